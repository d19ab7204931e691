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
  options.reports_waits = examiner == nullptr && !settings.trace.empty();
  options.reports_ends = options.reports_waits || settings.sample || !module.measured.empty();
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
  if (!module.measured.empty())
    stopwatches.emplace(module, settings, trace_);
  if (settings.sample)
    tiering.count_time_in(sampler.emplace(*this, runtime_).compiling);
  if (trace_ != nullptr && runtime_.options.reports_waits)
    tracer_.emplace(*this, *trace_);
}

Machine::~Machine() = default;

sched::Worker& Machine::make_worker(sched::Runtime& runtime, uint32_t index) {
  Runner& runner = *runners_.emplace_back(std::make_unique<Runner>(*this, runtime, index));
  if (sampler)
    runner.sampler = std::make_unique<WorkerSampler>(*sampler, runner);
  return runner.context.worker;
}

void Machine::attach(sched::Worker& worker) {
  if (sampler)
    Runner::of(worker).sampler->start(sampler->period());
}

void Machine::detach(sched::Worker& worker) {
  if (sampler)
    Runner::of(worker).sampler->stop();
}

std::unique_ptr<sched::Fiber> Machine::make_fiber(sched::SegmentPool& pool, size_t stack_bytes) {
  return std::make_unique<Fiber>(pool, stack_bytes);
}

sched::Stop Machine::run(sched::Worker& worker, sched::Fiber& fiber) {
  auto& own = static_cast<Fiber&>(fiber);
  Runner& runner = Runner::of(worker);
  if (tracer_)
    tracer_->arrive(worker, own);
  const sched::Stop stop =
      settings.perf == PerfFormat::none ? runner.run(own) : runner.run_for_perf(own);
  if (tracer_)
    tracer_->leave(worker, own, stop);
  return stop;
}

void Machine::note_change(sched::Worker& worker, sched::Fiber& fiber, sched::Change change) {
  auto& own = static_cast<Fiber&>(fiber);
  if (tracer_)
    tracer_->note_change(worker, own, change);
  if (change == sched::Change::terminated && own.is_owed)
    Runner::of(worker).sampler->settle(own);
  if (change == sched::Change::ended && stopwatches && !own.fresh)
    stopwatches->abandon(own.continuation, nullptr);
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
  if (tracer_)
    tracer_->split(static_cast<Fiber&>(upper), static_cast<Fiber&>(lower));
}

void Machine::note_steal(sched::Worker& thief, const sched::Worker& victim) {
  if (trace_ == nullptr)
    return;
  const int64_t now = sched::now_nanoseconds();
  trace_->add(thief.index, Trace::Kind::steal, "", now, now, victim.index);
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
    const int64_t end = sched::now_nanoseconds();
    finish_reports(outcome);
    outcome.statistics.run_time = end - start;
  }
  return outcome;
}

void Machine::finish_reports(Outcome& outcome) {
  // After an error, a fiber that was running is in no state to be walked.
  for (const auto& each : runtime_.fibers.all()) {
    auto& fiber = static_cast<Fiber&>(*each);
    if (fiber.thread == nullptr || fiber.on_worker || fiber.dead)
      continue;
    if (tracer_)
      tracer_->finish(fiber);
    if (fiber.is_owed)
      runners_[0]->sampler->settle(fiber);
  }
  outcome.statistics = statistics();
  if (sampler)
    outcome.samples = sampler->finish();
}

Statistics Machine::statistics() {
  Statistics result;
  result.peak_heap_bytes = heap.peak_bytes();
  result.peak_searchers = runtime_.scheduler().peak_searchers();
  result.heap_locks = heap.times_locked();
  result.output_locks = output.times_locked();
  result.collections = reclaimer_.statistics();
  result.peak_stack_bytes = runtime_.fibers.peak_stack_bytes();
  if (stopwatches)
    result.measured = stopwatches->statistics();
  std::vector<size_t> rows(module.functions.size());
  for (uint32_t id = 0; id < module.functions.size(); ++id) {
    const FunctionState& function = tiering.function(id);
    const FunctionId original = function.source->original;
    if (original == id) {
      rows[id] = result.functions.size();
      result.functions.push_back({name_of(original), "interp"});
    }
    if (function.source->is_stopwatch)
      continue;
    Statistics::Function& row = result.functions[rows[original]];
    if (function.entry != nullptr)
      row.tier = "jit";
    else if (function.compilations != 0 && row.tier != "jit")
      row.tier = "loops";
    row.compilations += function.compilations;
    row.compile_time += function.compile_time;
    row.code_bytes += function.code_bytes;
    row.checks_in_loops += function.checks_in_loops;
    row.failed_guards += function.failed_guards;
  }
  for (uint32_t index = 0; index < runtime_.worker_count(); ++index) {
    sched::Worker& worker = runtime_.worker(index);
    result.workers.push_back(
        {worker.deque.total_pushed() + worker.threads_created - worker.promotions,
         worker.threads_started, worker.steals, worker.parks, worker.preemptions,
         worker.idle_nanoseconds, Runner::of(worker).context.heap.page_count(), worker.probes,
         worker.requests, worker.sleeps, worker.wake_ups,
         worker.deque.times_locked() + worker.ready.times_locked(), worker.suspensions});
  }
  return result;
}

}  // namespace briljit::vm
