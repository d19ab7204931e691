#include "vm/profiling/sampler.h"

#include "vm/compiled/helpers.h"
#include "vm/machine.h"
#include "vm/services/services.h"

namespace briljit::vm {
namespace {

// In a virtual machine a timer and its signal can take 30 µs, which is 1.5% of this.
constexpr int64_t usual_period = 2'000'000;
// Under --tier-seed, so that tests meet every place in the code.
constexpr int64_t testing_period = 30'000;
// The period grows so that sampling takes at most this part of the time, and by the usual period
// for each so many bytes of stacks. Memory then grows only with the root of the run's length.
constexpr int64_t period_by_cost = 100;
constexpr size_t bytes_for_a_period = size_t{16} << 20;
// One look takes in so many. Each stands for those that it leaves out.
constexpr size_t fibers_in_a_look = 24;
constexpr size_t records_in_a_look = 48;
constexpr size_t max_latent = 2000;

// ThreadSanitizer runs a signal's handler later, when the stack is no longer as the signal found
// it.
#ifdef __SANITIZE_THREAD__
constexpr bool walks_in_handler = false;
#else
constexpr bool walks_in_handler = true;
#endif

// The stack is between two segments while it shrinks.
uint64_t help_and_sample(jit::Context& context, jit::Helper helper) {
  const uint64_t result = run_helper(context, helper);
  if (helper != jit::Helper::shrink_stack)
    Runner::of(context).sampler->take_pending();
  return result;
}

}  // namespace

WorkerSampler::WorkerSampler(Sampler& shared, Runner& runner)
    : shared_(shared), runner_(runner), walker_(runner.machine.tiering.compiler()) {
  runner.context.service = serve_and_sample;
  runner.context.helper = help_and_sample;
}

int64_t WorkerSampler::on_sample(int64_t nanoseconds, void* signal_context) {
  const target::Interrupted place = target::read_signal_context(signal_context);
  const jit::CodeSpace& space = runner_.machine.tiering.compiler().space();
  if (runner_.context.worker.fiber == nullptr) {
    shared_.scheduling += nanoseconds;
  } else {
    pending_ += nanoseconds;
    if (walks_in_handler && space.contains(reinterpret_cast<uintptr_t>(place.address)))
      take(place);
    else
      runner_.dispatch_table.divert();
  }
  return runner_.machine.settings.tier_seed
             ? testing_period + last_cost_
             : std::max(shared_.period(), period_by_cost * last_cost_);
}

// An error may have left the stack half built.
void WorkerSampler::take_parked() {
  if (!runner_.pending_exception)
    take(StackPlace::parked(runner_.context.stack, runner_.context.frame));
}

bytecode::Location WorkerSampler::parked_at() {
  bytecode::Location innermost{};
  walker_.walk(StackPlace::parked(runner_.context.stack, runner_.context.frame),
               [&](const WalkedCall& call) {
                 innermost = call.location;
                 return false;
               });
  return innermost;
}

// Its callers cannot pass on an exception. Without memory, the sample is lost.
template <class Place>
void WorkerSampler::take(const Place& place) try {
  const int64_t start = thread_cpu_nanoseconds();
  const sched::Worker& worker = runner_.context.worker;
  const int64_t time = pending_.exchange(0);
  StackTable::Adder stacks(shared_.stacks_, Doing::running, time);
  bool has_calls = false;
  walker_.walk(place, [&](const WalkedCall& call) {
    has_calls = true;
    return stacks.add(call);
  });
  if (!has_calls) {
    pending_ += time;
    return;
  }
  stacks.end_thread(worker.fiber.load()->thread->spawn_index);
  // Only their own worker can see the spawns that are latent.
  size_t count = 0;
  for (const sched::Latent* spawn = worker.latent; spawn != nullptr && ++count <= max_latent;
       spawn = spawn->previous) {
    const sched::Unnamed thread = sched::Unnamed::decode(spawn->thread);
    shared_.stacks_.add_unstarted(FunctionId(thread.function), thread.spawn_index, time);
  }
  shared_.look_at_waiting_threads();
  last_cost_ = thread_cpu_nanoseconds() - start;
} catch (const std::bad_alloc&) {
}

void WorkerSampler::settle(Fiber& fiber) {
  const Sampler::Owed owed = shared_.take_owed(fiber);
  const std::pair<Doing, int64_t> waits[] = {
      {fiber.repeating ? waiting_in(fiber.service) : Doing::ready, owed.blocked},
      {Doing::suspend, owed.suspended},
      {Doing::ready, owed.ready}};
  for (const auto& [doing, time] : waits) {
    if (time == 0)
      continue;
    StackTable::Adder stacks(shared_.stacks_, doing, time);
    walker_.walk(fiber, runner_.machine.module,
                 [&](const WalkedCall& call) { return stacks.add(call); });
    stacks.end_thread(fiber.thread->spawn_index);
  }
}

Sampler::Sampler(Machine& machine, sched::Runtime& runtime)
    : machine_(machine), runtime_(runtime), stacks_(machine.program, machine.module) {}

int64_t Sampler::period() const {
  return usual_period * static_cast<int64_t>(1 + stacks_.bytes() / bytes_for_a_period);
}

void Sampler::look_at_waiting_threads() {
  const std::unique_lock lock(looking_mutex_, std::try_to_lock);
  const int64_t now = sched::now_nanoseconds();
  if (!lock.owns_lock() || machine_.module.spawned.empty() ||
      (now - last_look_ < usual_period / 2 && !machine_.settings.tier_seed))
    return;
  const int64_t time = now - std::exchange(last_look_, now);
  const auto share = [&](size_t all, size_t picked) {
    return time * static_cast<int64_t>(all) / static_cast<int64_t>(picked);
  };
  const size_t fibers = runtime_.fibers.pick(next_fiber_, fibers_in_a_look, fibers_);
  for (sched::Fiber* fiber : fibers_)
    look_at(static_cast<Fiber&>(*fiber), share(fibers, fibers_.size()));
  const size_t records = runtime_.records.pick(next_record_, records_in_a_look, records_);
  for (const sched::Thread* thread : records_)
    if (thread->state() == sched::Thread::ready)
      stacks_.add_unstarted(FunctionId(thread->function), thread->spawn_index,
                            share(records, records_.size()));
}

// The fiber may begin to run at any moment. The time then goes to its next wait.
void Sampler::look_at(Fiber& fiber, int64_t nanoseconds) {
  if (!fiber.is_in_use || fiber.on_worker || fiber.dead)
    return;
  bool is_suspended = false;
  if (runtime_.options.stops_threads) {
    const std::lock_guard lock(fiber.lock);
    is_suspended = std::atomic_ref(fiber.suspended);
  }
  const std::lock_guard lock(owed_mutex_);
  Owed& owed = owed_[&fiber];
  (fiber.waiting_on != nullptr ? owed.blocked
   : is_suspended              ? owed.suspended
                               : owed.ready) += nanoseconds;
  fiber.is_owed = true;
}

Sampler::Owed Sampler::take_owed(Fiber& fiber) {
  const std::lock_guard lock(owed_mutex_);
  fiber.is_owed = false;
  const auto entry = owed_.extract(&fiber);
  return entry ? entry.mapped() : Owed();
}

Samples Sampler::finish() const {
  Samples samples = stacks_.describe();
  const std::pair<const char*, int64_t> chores[] = {{"[loading]", loading_},
                                                    {"[compiling]", compiling},
                                                    {"[collecting]", collecting},
                                                    {"[scheduling]", scheduling}};
  for (const auto& [name, time] : chores) {
    if (time <= 0)
      continue;
    samples.stacks.push_back({{static_cast<uint32_t>(samples.places.size())}, "", time});
    samples.places.push_back({name});
  }
  samples.period = usual_period;
  samples.duration = sched::now_nanoseconds() - start_;
  return samples;
}

}  // namespace briljit::vm
