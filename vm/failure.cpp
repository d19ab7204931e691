#include "vm/failure.h"

#include <algorithm>

#include "frontend/strings.h"
#include "vm/backtrace.h"
#include "vm/machine.h"

namespace briljit::vm {
namespace {

using jit::Fault;

constexpr size_t max_deadlock_lines = 20;

Diagnostic diagnose(const Machine& machine, Backtrace::Call call, std::string message) {
  return machine.program.diagnose(
      machine.program.definitions[machine.module.functions[call.function].definition], call.origin,
      std::move(message));
}

std::string place_of(const Machine& machine, Backtrace::Call call) {
  const std::string name = "@" + machine.name_of(call.function);
  const std::string place = diagnose(machine, call, "").place;
  return printable(place.starts_with(name) ? place : cat(name, " at ", place));
}

std::string name_of_thread(const Machine& machine, FunctionId function) {
  return function == 0 ? "the main thread"
                       : "a thread running @" + printable(machine.name_of(function));
}

[[noreturn]] void fail_at(Runner& runner, Backtrace start, std::string message) {
  Machine& machine = runner.machine;
  const Backtrace trace =
      walk_stack(machine, runner.context.stack, runner.context.frame, std::move(start));
  std::string details;
  for (const Backtrace::Call& call : trace.calls)
    details += cat(details.empty() ? "  in " : "  called from ", place_of(machine, call), '\n');
  details +=
      cat(trace.is_cut ? "  ...\n" : "", "  on ", name_of_thread(machine, trace.thread), '\n');
  machine.exit_with(diagnose(machine, trace.calls[0], std::move(message)), details);
}

std::string describe(const Machine& machine, Fault fault, int64_t detail, int64_t left,
                     int64_t right) {
  const std::string_view access = fault == Fault::bad_load ? "load from" : "store to";
  switch (fault) {
    case Fault::complaint:
      return machine.module.complaints[detail].about(machine.program.types, TypeId(left));
    case Fault::division_by_zero:
      return "division by zero";
    case Fault::bad_char:
      return cat("int2char of ", left + detail, ", which is not a Unicode character");
    case Fault::bad_load:
    case Fault::bad_store:
      if (right == 0)
        return cat(access, " an allocation that was freed");
      return cat("out of bounds: ", access, " offset ", left, " of an allocation of length ",
                 right);
    case Fault::uninitialized:
      return cat("load from an uninitialized cell, at offset ", detail);
    case Fault::double_free:
      return "double free: the allocation was already freed";
    case Fault::free_offset:
      return cat("free of a pointer at offset ", left,
                 "; it must point to the start of its allocation");
    default:
      return cat("stack overflow: the thread needs more than ",
                 describe_size(machine.settings.sched.max_stack), " (--max-stack)");
  }
}

}  // namespace

std::string describe_size(size_t bytes) {
  constexpr std::string_view units[] = {" bytes", " KiB", " MiB", " GiB"};
  size_t unit = 0;
  for (; unit + 1 < std::size(units) && (bytes % 1024 == 0 || bytes > 100'000); ++unit)
    bytes /= 1024;
  return cat(bytes, units[unit]);
}

void fail(Runner& runner, std::string message) {
  fail_at(runner, {}, std::move(message));
}

void fail_check(Runner& runner, Fault fault, int64_t detail, uint64_t left, uint64_t right) {
  fail(runner, describe(runner.machine, fault, detail, static_cast<int64_t>(left),
                        static_cast<int64_t>(right)));
}

void fail_with_overflow(Runner& runner, FunctionId callee) {
  Backtrace start;
  if (callee.valid())
    start.add({callee, runner.machine.module.functions[callee].origins[0]});
  fail_at(runner, start, describe(runner.machine, Fault::stack_overflow, 0, 0, 0));
}

void fail_with_exception(Runner& runner) {
  try {
    throw;
  } catch (const sched::Misuse& misuse) {
    fail(runner, misuse.what());
  } catch (...) {
    runner.machine.give_up();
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
    for (const Backtrace& trace : walk_all_threads(machine, fiber.stack_pointer, fiber.frame))
      ++groups[{trace.thread, trace.calls[0],
                trace.is_joiner ? "waits for a thread to end" : state}];
  }
  std::string details;
  size_t total = 0;
  size_t lines = 0;
  for (const auto& [waiting, count] : groups) {
    total += count;
    if (++lines <= max_deadlock_lines)
      details += cat("  ", name_of_thread(machine, FunctionId(waiting.thread)), ' ', waiting.state,
                     ", in ", place_of(machine, waiting.call),
                     count > 1 ? cat(" (", count, " such threads)") : "", '\n');
  }
  if (lines > max_deadlock_lines)
    details += "  ...\n";
  machine.exit_with(diagnose(machine, groups.begin()->first.call,
                             cat("deadlock: ", counted(total, "thread"), " can never run again")),
                    details);
}

}  // namespace briljit::vm
