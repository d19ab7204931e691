#include "vm/machine.h"

#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstring>

#include "base/strings.h"
#include "sched/mvar.h"
#include "vm/examining/examiner.h"
#include "vm/examining/span_report.h"
#include "vm/failure.h"
#include "vm/services.h"

namespace briljit::vm {
namespace {

std::vector<heap::CellKind> cell_kinds(const Program& program, const bytecode::Module& module) {
  std::vector<heap::CellKind> kinds;
  std::vector<TypeId> tags = module.cell_types;
  if ((module.traits & trait::cuts) != 0)
    tags.push_back(type::any);  // Machine::kind_of_boxes().
  kinds.reserve(tags.size());
  for (const TypeId tag : tags)
    kinds.push_back({tag,
                     tag == type::mvar_cell ? uint32_t{sizeof(sched::MVar)}
                                            : cell_bytes(program.types.shape(tag)),
                     tag == type::any, tracing_of(program, module, tag)});
  return kinds;
}

sched::Options scheduling(const bytecode::Module& module, const Settings& settings,
                          Examiner* examiner) {
  sched::Options options = settings.sched;
  options.argument_words = module.functions[0].parameter_words;
  for (const FunctionId id : module.spawned)
    options.argument_words = std::max(options.argument_words, module.functions[id].parameter_words);
  options.stops_threads = (module.traits & (trait::stops | trait::holds)) != 0;
  options.calls_threads = examiner == nullptr;
  if (examiner != nullptr) {
    options.scheduler_of_host = &examiner->scheduler();
    options.workers = 1;
  }
  options.switches_directly =
      settings.trace.empty() && options.scheduler != sched::SchedulerKind::os;
  return options;
}

// Without the memory checks, a faulty program can make the processor object instead.
BRILJIT_SIGNAL_HANDLER void on_memory_fault(int /*signal*/) {
  Output::flush_in_signal_handler();
  write_fully(STDERR_FILENO, "error: invalid memory access; run without --unchecked to find it\n");
  _exit(2);
}

void catch_memory_faults() {
  struct sigaction action {};
  action.sa_flags = SA_ONSTACK;
  action.sa_handler = on_memory_fault;
  sigaction(SIGSEGV, &action, nullptr);
  sigaction(SIGBUS, &action, nullptr);
}

}  // namespace

Machine::Machine(const Program& program, const bytecode::Module& module, const Settings& settings,
                 Reports& reports, int64_t started, const Trial* trial)
    : program(program),
      module(module),
      settings(settings),
      heap(cell_kinds(program, module), settings.max_heap),
      tiering(program, module, settings, reports.trace()),
      output(!module.spawned.empty() && trial == nullptr),
      examiner(trial == nullptr ? nullptr
                                : std::make_unique<Examiner>(*this, *trial, reports.trace())),
      reports_(reports),
      trace_(trial == nullptr ? reports.trace() : nullptr),
      started_(started),
      runtime_(*this, scheduling(module, settings, examiner.get())),
      reclaimer_(*this, runtime_, trace_) {
  if (!module.spawned.empty() && runtime_.options().workers > 1)
    heap.share_work(std::bind_front(&sched::Scheduler::share, &runtime_.scheduler()));
  if (!settings.jit.checks_memory)
    catch_memory_faults();
}

Machine::~Machine() = default;

sched::Worker& Machine::make_worker(sched::Runtime& runtime, uint32_t index) {
  return runners_.emplace_back(std::make_unique<Runner>(*this, runtime, index))->context.worker;
}

std::unique_ptr<sched::Fiber> Machine::make_fiber(sched::SegmentPool& pool, size_t stack_bytes) {
  return std::make_unique<Fiber>(pool, stack_bytes);
}

sched::Stop Machine::run(sched::Worker& worker, sched::Fiber& fiber) try {
  auto& own = static_cast<Fiber&>(fiber);
  if (trace_ == nullptr)
    return Runner::of(worker).run(own);
  trace_->open(worker.index, name_of(FunctionId(fiber.thread->function)));
  const sched::Stop stop = Runner::of(worker).run(own);
  if (stop == sched::Stop::blocked)
    trace_->add(worker.index, Trace::Kind::block, bytecode::name_of(own.service),
                sched::now_nanoseconds(), 0);
  trace_->close(worker.index);
  return stop;
} catch (const Doubt&) {
  return examiner->abandon(worker);
}

Machine::Interruption Machine::interrupt(sched::Worker& worker, uintptr_t& address) {
  const jit::CodeSpace& space = tiering.compiler().space();
  if (!space.contains(address))
    return Interruption::will_poll;
  Runner& runner = Runner::of(worker);
  const bool is_safe = !space.is_unsafe(address);
  if (is_safe && (runner.can_stop() || (runner.interrupts() & ~sched::interrupt::stop) != 0))
    runner.context.snapshot.address =
        std::exchange(address, reinterpret_cast<uintptr_t>(target::interrupt_address()));
  return worker.atomic_depth != 0       ? Interruption::will_poll
         : is_safe && runner.can_stop() ? Interruption::diverted
                                        : Interruption::unsafe;
}

void Machine::split(sched::Worker& worker, sched::Fiber& upper, sched::Fiber& lower,
                    sched::Call& call) {
  split_fiber(Runner::of(worker), static_cast<Fiber&>(upper), static_cast<Fiber&>(lower), call);
}

void Machine::note_records(sched::Worker& worker) {
  reclaimer_.note_records(worker);
}

void Machine::note_steal(sched::Worker& thief, const sched::Worker& victim) {
  if (trace_ != nullptr)
    trace_->add(thief.index, Trace::Kind::steal, "", sched::now_nanoseconds(), 0, victim.index);
}

size_t Machine::keep_foreign_value(const BoundValue& bound) {
  const std::lock_guard lock(foreign_mutex_);
  foreign_values_.push_back(bound);
  return foreign_values_.size() - 1;
}

BoundValue Machine::foreign_value(size_t index) {
  const std::lock_guard lock(foreign_mutex_);
  return foreign_values_.at(index);
}

void Machine::run_program(const std::vector<uint64_t>& arguments) {
  loaded_ = sched::now_nanoseconds();
  const std::vector<sched::Fiber*> stuck = runtime_.run(0, arguments.data(), arguments.size());
  if (examiner != nullptr && examiner->was_given_up())
    return;
  if (!stuck.empty())
    fail_with_deadlock(*this, stuck);
  if (settings.jit.checks_memory && !settings.jit.collects)
    check_leaks();
}

void Machine::check_leaks() {
  std::map<uint64_t, std::pair<uint64_t, uint64_t>> by_tag;
  uint64_t total = 0;
  heap.for_each_allocation([&](const heap::Allocation& leak) {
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
      details +=
          fmt::format("  {} of {}, {} in all\n", counted(amount.first, "allocation"),
                      printable(program.types.name(TypeId(tag))), counted(amount.second, "cell"));
  }
  details += settings.examining.finds_races ? examiner->memory.describe_leaks()
                                            : "  --races says where each was allocated\n";
  const Definition& main = definition_of(FunctionId(0));
  exit_with(
      program.diagnose(main, main.instructions.size(),
                       fmt::format("memory leak: {}{} not freed by the end of the program",
                                   counted(total, "allocation"), total == 1 ? " was" : " were")),
      details + "  with --gc, memory need not be freed\n");
}

void Machine::exit_with(const Diagnostic& error, const std::string& details) {
  if (examiner != nullptr && examiner->trial.on_failure)
    examiner->trial.on_failure();
  finish(&error, examiner != nullptr ? details + examiner->last_switches() : details);
}

void Machine::give_up() noexcept {
  try {
    throw;
  } catch (const OutputError& failure) {
    // Whoever closed the pipe has read all that they want.
    if (failure.error == EPIPE)
      finish(nullptr, "cut short");
    exit_with({"", fmt::format("cannot write the output: {}", std::strerror(failure.error))});
  } catch (const std::bad_alloc& refusal) {
    exit_with({"", describe_refusal(refusal)});
  } catch (const std::logic_error& bug) {
    exit_with({"", fmt::format("internal error, please report it: {}", bug.what())});
  } catch (const std::exception& refusal) {
    exit_with({"", refusal.what()});
  }
}

// Without an error, any `details` mean that the program did not reach its end.
void Machine::finish(const Diagnostic* error, const std::string& details) try {
  while (finishing_.exchange(true))
    pause();
  Diagnostic unwritable;
  try {
    output.close();
  } catch (const OutputError& failure) {
    unwritable.message = fmt::format("cannot write the output: {}", std::strerror(failure.error));
    if (error == nullptr && failure.error != EPIPE)
      error = &unwritable;
  }
  if (error != nullptr)
    print_error(*error, details);
  else if (details.empty())
    print_counts();
  int status = error != nullptr ? 2 : 0;
  if (reports_.wanted())
    status = reports_.write(statistics(), status);
  if (examiner != nullptr)
    write_fully(STDERR_FILENO, examiner->last_line());
  // Other workers may still be running, and freeing memory piece by piece would only take time.
  _exit(status);
} catch (...) {
  // Nobody else can finish now.
  std::terminate();
}

void Machine::print_counts() {
  uint64_t count = 0;
  for (size_t i = 0; module.counting != bytecode::Counting::off && i < runners_.size(); ++i)
    count += runners_[i]->context.instruction_count;
  if (settings.counts)
    write_fully(STDERR_FILENO, fmt::format("total_dyn_inst: {}\n", count));
  if (settings.examining.measures_span)
    write_fully(STDERR_FILENO, describe_span(*this, count, examiner->longest_chain()));
}

Statistics Machine::statistics() {
  Statistics result;
  result.load_time = loaded_ - started_;
  result.run_time = sched::now_nanoseconds() - loaded_;
  result.peak_heap_bytes = heap.peak_bytes();
  result.peak_searchers = runtime_.scheduler().peak_searchers();
  result.heap_locks = heap.times_locked();
  result.output_locks = output.times_locked();
  result.collections = reclaimer_.statistics();
  result.peak_stack_bytes = runtime_.peak_stack_bytes();
  for (uint32_t id = 0; id < module.functions.size(); ++id) {
    const FunctionState& function = tiering.function(id);
    const std::string_view tier = function.entry != nullptr    ? "jit"
                                  : function.compilations != 0 ? "loops"
                                                               : "interp";
    result.functions.push_back({name_of(FunctionId(id)), tier, function.compilations,
                                function.compile_time, function.code_bytes,
                                function.checks_in_loops, function.failed_guards});
  }
  for (uint32_t index = 0; index < runtime_.worker_count(); ++index) {
    sched::Worker& worker = runtime_.worker(index);
    result.workers.push_back(
        {worker.deque.total_pushed() + worker.threads_created - worker.promotions,
         worker.threads_started, worker.steals, worker.parks, worker.preemptions,
         worker.idle_nanoseconds, Runner::of(worker).context.heap.page_count(), worker.probes,
         worker.requests, worker.sleeps, worker.wake_ups});
  }
  return result;
}

}  // namespace briljit::vm
