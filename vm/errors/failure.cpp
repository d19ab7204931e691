#include "vm/errors/failure.h"

#include <algorithm>

#include "base/strings.h"
#include "vm/examining/examiner.h"
#include "vm/machine.h"

namespace briljit::vm {
namespace {

using jit::Fault;

constexpr size_t max_deadlock_lines = 20;

std::string name_of_thread(const Machine& machine, FunctionId function) {
  return function == 0 ? "the main thread"
                       : "a thread running @" + printable(machine.name_of(function));
}

[[noreturn]] void fail_at(Runner& runner, Backtrace start, std::string message,
                          bool was_freed = false) {
  Machine& machine = runner.machine;
  const Backtrace trace =
      walk_stack(machine, runner.context.stack, runner.context.frame, std::move(start));
  BRILJIT_ASSERT(!trace.calls.empty());
  throw Failure{
      diagnose(machine.program, machine.module, trace.calls[0], std::move(message)),
      describe(machine, trace) + (was_freed ? "  --races says where it was freed\n" : "")};
}

}  // namespace

Diagnostic diagnose(const Program& program, const bytecode::Module& module, Backtrace::Call call,
                    std::string message) {
  return program.diagnose(program.definitions[module.functions[call.function].definition],
                          call.origin, std::move(message));
}

std::string place_of(const Program& program, const bytecode::Module& module, Backtrace::Call call) {
  const Definition& function = program.definitions[module.functions[call.function].definition];
  const std::string name = "@" + program.names[function.name];
  const std::string place = program.place(function, call.origin);
  return printable(place.starts_with(name) ? place : fmt::format("{} at {}", name, place));
}

std::string describe(const Machine& machine, const Backtrace& trace) {
  std::string text;
  for (const Backtrace::Call& call : trace.calls)
    text += fmt::format("{}{}\n", text.empty() ? "  in " : "  called from ",
                        place_of(machine.program, machine.module, call));
  text += trace.is_cut ? "  ...\n" : "";
  if (trace.thread.valid())
    text +=
        fmt::format("  on {}{}\n", name_of_thread(machine, trace.thread),
                    trace.spawn.function.valid()
                        ? ", spawned in " + place_of(machine.program, machine.module, trace.spawn)
                        : "");
  return text;
}

std::string describe(const Machine& machine, Fault fault, int64_t detail, int64_t left,
                     int64_t right) {
  const std::string_view access = fault == Fault::bad_load    ? "load from"
                                  : fault == Fault::bad_store ? "store to"
                                                              : "length of";
  switch (fault) {
    case Fault::complaint:
      return machine.module.complaints[detail].about(machine.program.types, TypeId(left));
    case Fault::assertion:
      return machine.module.complaints[detail].subject;
    case Fault::bad_float2int: {
      const auto number = std::bit_cast<double>(left);
      return std::isnan(number)
                 ? "float2int of NaN, which is not a number"
                 : fmt::format("float2int of {}, which does not fit in 64 bits", number);
    }
    case Fault::division_by_zero:
      return "division by zero";
    case Fault::bad_char:
      return fmt::format("int2char of {}, which is not a Unicode character", left + detail);
    case Fault::bad_load:
    case Fault::bad_store:
    case Fault::bad_length:
      if (right == 0)
        return fmt::format("{} an allocation that was freed", access);
      return fmt::format("out of bounds: {} offset {} of an allocation of length {}",
                         fault == Fault::bad_length ? "length from" : access, left, right);
    case Fault::uninitialized:
      return fmt::format("load from an uninitialized cell, at offset {}", left + detail);
    case Fault::double_free:
      return "double free: the allocation was already freed";
    case Fault::free_offset:
      return fmt::format(
          "free of a pointer at offset {}; it must point to the start of its allocation", left);
    case Fault::stack_overflow:
      return fmt::format("stack overflow: the thread needs more than {} (--max-stack)",
                         describe_size(machine.settings.sched.max_stack));
  }
  BRILJIT_UNREACHABLE("a fault has no message");
}

std::string describe_size(size_t bytes) {
  constexpr std::string_view units[] = {" bytes", " KiB", " MiB", " GiB"};
  size_t unit = 0;
  for (; unit + 1 < std::size(units) && (bytes % 1024 == 0 || bytes > 100'000); ++unit)
    bytes /= 1024;
  return fmt::format("{}{}", bytes, units[unit]);
}

void fail(Runner& runner, std::string message) {
  fail_at(runner, {}, std::move(message));
}

void fail_check(Runner& runner, Fault fault, int64_t detail, uint64_t left, uint64_t right) {
  const bool is_access =
      fault == Fault::bad_load || fault == Fault::bad_store || fault == Fault::bad_length;
  fail_at(runner, {},
          describe(runner.machine, fault, detail, static_cast<int64_t>(left),
                   static_cast<int64_t>(right)),
          fault == Fault::double_free || (is_access && right == 0));
}

void fail_with_freed_mvar(Runner& runner) {
  fail_at(runner, {}, std::string(freed_mvar_message), true);
}

void fail_with_overflow(Runner& runner, FunctionId callee) {
  Backtrace start;
  if (callee.valid())
    start.add(runner.machine.module, {callee, runner.machine.module.functions[callee].origins[0]});
  fail_at(runner, start, describe(runner.machine, Fault::stack_overflow));
}

std::exception_ptr located_exception(Runner& runner) noexcept {
  try {
    try {
      throw;
    } catch (const sched::Misuse& misuse) {
      fail(runner, misuse.what());
    }
  } catch (...) {
    return std::current_exception();
  }
}

void fail_with_deadlock(Machine& machine, const std::vector<sched::Fiber*>& stuck) {
  struct Waiting {
    uint32_t thread;
    Backtrace::Call call;
    std::string_view state;
    auto key() const { return std::tuple(thread, uint32_t{call.function}, call.origin, state); }
    bool operator<(const Waiting& other) const { return key() < other.key(); }
  };
  std::map<Waiting, size_t> groups;
  for (sched::Fiber* base : stuck) {
    const Fiber& fiber = *static_cast<Fiber*>(base);
    const FunctionId first(fiber.thread->function);
    // A fiber that was stopped between two instructions has no position to give.
    if (fiber.fresh || fiber.has_snapshot) {
      ++groups[{first,
                {first, machine.module.functions[first].origins[0]},
                fiber.fresh ? "was created and never resumed" : "is suspended"}];
      continue;
    }
    const std::string_view state = fiber.suspended ? "is suspended"
                                   : fiber.service == bytecode::Service::take
                                       ? "waits to take from an mvar"
                                       : "waits for a thread to end";
    for (const Backtrace& trace : walk_all_threads(machine, fiber))
      ++groups[{trace.thread, trace.calls[0],
                trace.is_joiner ? "waits for a thread to end" : state}];
  }
  std::string details;
  size_t total = 0;
  size_t lines = 0;
  for (const auto& [waiting, count] : groups) {
    total += count;
    if (++lines <= max_deadlock_lines)
      details +=
          fmt::format("  {} {}, in {}{}\n", name_of_thread(machine, FunctionId(waiting.thread)),
                      waiting.state, place_of(machine.program, machine.module, waiting.call),
                      count > 1 ? fmt::format(" ({} such threads)", count) : "");
  }
  if (lines > max_deadlock_lines)
    details += "  ...\n";
  throw Failure{diagnose(machine.program, machine.module, groups.begin()->first.call,
                         fmt::format("deadlock: {} can never run again", counted(total, "thread"))),
                details};
}

void require_no_leaks(Machine& machine) {
  std::map<uint64_t, std::pair<uint64_t, uint64_t>> by_tag;
  uint64_t total = 0;
  machine.heap.for_each_allocation([&](const heap::Allocation& leak) {
    if (machine.is_data(leak.ref))
      return;
    ++total;
    ++by_tag[leak.kind.tag].first;
    by_tag[leak.kind.tag].second += leak.length;
  });
  if (total == 0)
    return;
  std::string details;
  for (const auto& [tag, amount] : by_tag) {
    if (tag == type::mvar_cell)
      details += fmt::format("  {}\n", counted(amount.first, "mvar"));
    else
      details += fmt::format("  {} of {}, {} in all\n", counted(amount.first, "allocation"),
                             printable(machine.program.types.name(TypeId(tag))),
                             counted(amount.second, "cell"));
  }
  details += machine.settings.examining.finds_races ? machine.examiner->memory.describe_leaks()
                                                    : "  --races says where each was allocated\n";
  const Definition& main = machine.definition_of(FunctionId(0));
  throw Failure{machine.program.diagnose(
                    main, main.instructions.size(),
                    fmt::format("memory leak: {}{} not freed by the end of the program",
                                counted(total, "allocation"), total == 1 ? " was" : " were")),
                details + "  with --gc, memory need not be freed\n"};
}

}  // namespace briljit::vm
