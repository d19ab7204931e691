#include "vm/machine.h"

#include <algorithm>
#include <cstring>

#include "base/strings.h"
#include "sched/mvar.h"
#include "vm/errors/failure.h"
#include "vm/examining/examiner.h"
#include "vm/examining/span_report.h"
#include "vm/services/services.h"

namespace briljit::vm {
namespace {

std::vector<heap::CellKind> cell_kinds(const Program& program, const bytecode::Module& module) {
  std::vector<heap::CellKind> kinds;
  std::vector<TypeId> tags = module.cell_types;
  if ((module.traits & trait::abandons_calls) != 0)
    tags.push_back(type::any);  // Machine::kind_of_boxes().
  kinds.reserve(tags.size());
  for (const TypeId tag : tags)
    kinds.push_back({tag,
                     tag == type::mvar_cell ? uint32_t{sizeof(sched::MVar)}
                     : tag == type::any     ? heap::tagged_cell_bytes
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
  options.stops_threads = (module.traits & (trait::stops | trait::holds_back_fibers)) != 0;
  options.calls_threads = examiner == nullptr;
  if (examiner != nullptr) {
    options.scheduler = &examiner->scheduler_type();
    options.has_roomy_stacks = false;
    options.workers = 1;
  }
  options.switches_directly = settings.trace.empty() && options.scheduler->shares_workers;
  return options;
}

Outcome failure(Diagnostic error, std::string details = "") {
  return {Outcome::Ending::failed, std::move(error), std::move(details)};
}

// For a catch block.
Outcome outcome_of_exception() {
  try {
    throw;
  } catch (const Failure& thrown) {
    return failure(thrown.error, thrown.details);
  } catch (const UnconfirmedRace&) {
    return {Outcome::Ending::abandoned};
  } catch (const OutputError& thrown) {
    if (thrown.error == EPIPE)
      return {Outcome::Ending::output_closed};
    return failure({"", fmt::format("cannot write the output: {}", std::strerror(thrown.error))});
  } catch (const std::bad_alloc& refusal) {
    return failure({"", describe_refusal(refusal)});
  } catch (const std::logic_error& bug) {
    return failure({"", fmt::format("internal error, please report it: {}", bug.what())});
  } catch (const std::exception& refusal) {
    return failure({"", refusal.what()});
  }
}

}  // namespace

Machine::Machine(const Subject& subject, const Settings& settings, OutputSink& sink, Trace* trace,
                 const Trial* trial)
    : program(subject.program),
      module(subject.module),
      arguments(subject.arguments),
      settings(settings),
      heap(cell_kinds(program, module), settings.max_heap),
      tiering(program, module, settings, trace,
              [this] { return runtime_.activity.active_workers(); }),
      output(sink, !module.spawned.empty() && trial == nullptr),
      examiner(trial == nullptr ? nullptr : std::make_unique<Examiner>(*this, *trial, trace)),
      trace_(trial == nullptr ? trace : nullptr),
      runtime_(*this, scheduling(module, settings, examiner.get())),
      reclaimer_(*this, runtime_, trace_) {
  BRILJIT_ASSERT(arguments.words.size() == module.functions[0].parameter_words);
  BRILJIT_ASSERT(module.is_examined == (trial != nullptr));
  if (!module.spawned.empty() && runtime_.options.workers > 1)
    heap.share_work(std::bind_front(&sched::Errands::share, &runtime_.errands));
}

Machine::~Machine() = default;

sched::Worker& Machine::make_worker(sched::Runtime& runtime, uint32_t index) {
  return runners_.emplace_back(std::make_unique<Runner>(*this, runtime, index))->context.worker;
}

std::unique_ptr<sched::Fiber> Machine::make_fiber(sched::SegmentPool& pool, size_t stack_bytes) {
  return std::make_unique<Fiber>(pool, stack_bytes);
}

sched::Stop Machine::run(sched::Worker& worker, sched::Fiber& fiber) {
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

Outcome Machine::run_to_end() {
  const std::vector<sched::Fiber*> stuck =
      runtime_.run(0, arguments.words.data(), arguments.words.size());
  if (examiner != nullptr && examiner->was_given_up())
    return {Outcome::Ending::abandoned};
  if (!stuck.empty())
    fail_with_deadlock(*this, stuck);
  if (settings.jit.checks_memory && !settings.jit.collects)
    require_no_leaks(*this);
  Outcome outcome;
  for (size_t i = 0; module.counting != bytecode::Counting::off && i < runners_.size(); ++i)
    outcome.instruction_count += runners_[i]->context.instruction_count;
  if (examiner != nullptr && examiner->measures_span())
    outcome.span_report =
        describe_span(*this, outcome.instruction_count, examiner->longest_chain());
  return outcome;
}

Outcome Machine::run() {
  const int64_t start = sched::now_nanoseconds();
  Outcome outcome;
  try {
    outcome = run_to_end();
  } catch (...) {
    outcome = outcome_of_exception();
  }
  tiering.stop();
  try {
    output.drain();
  } catch (...) {
    // A run that has done all its work stays complete, even if nobody reads the last of its lines.
    if (Outcome late = outcome_of_exception();
        late.ending == Outcome::Ending::failed && outcome.ending != Outcome::Ending::failed)
      outcome = std::move(late);
  }
  if (examiner != nullptr && outcome.ending == Outcome::Ending::failed)
    outcome.details += examiner->last_switches();
  if (examiner != nullptr)
    outcome.replay_line = examiner->last_line();
  if (settings.wants_reports()) {
    outcome.statistics = statistics();
    outcome.statistics.run_time = sched::now_nanoseconds() - start;
  }
  return outcome;
}

Statistics Machine::statistics() {
  Statistics result;
  result.peak_heap_bytes = heap.peak_bytes();
  result.peak_searchers = runtime_.scheduler().peak_searchers();
  result.heap_locks = heap.times_locked();
  result.output_locks = output.times_locked();
  result.collections = reclaimer_.statistics();
  result.peak_stack_bytes = runtime_.fibers.peak_stack_bytes();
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
         worker.requests, worker.sleeps, worker.wake_ups,
         worker.deque.times_locked() + worker.ready.times_locked()});
  }
  return result;
}

}  // namespace briljit::vm
