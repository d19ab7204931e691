// The dispatch loop, and how a fiber enters and leaves a worker.
#include "sched/runtime.h"

#include <algorithm>

#include "sched/mvar.h"

namespace briljit::sched {
namespace {
constexpr uint32_t max_os_threads = 1U << 15;
static_assert(max_os_threads <= Worker::key_step);
}  // namespace

Runtime::Runtime(Host& host, const Options& options)
    : host_(host),
      options_(options),
      record_bytes_((sizeof(Thread) +
                     std::max<size_t>(options.argument_words * sizeof(uint64_t), sizeof(Value)) +
                     63) /
                    64 * 64),
      preemptive_(options.timeslice != 0),
      own_scheduler_(options.scheduler_of_host != nullptr         ? nullptr
                     : options.scheduler == SchedulerKind::steal  ? make_steal_scheduler(*this)
                     : options.scheduler == SchedulerKind::global ? make_global_scheduler(*this)
                                                                  : make_os_scheduler(*this)),
      scheduler_(own_scheduler_ != nullptr ? own_scheduler_.get() : options.scheduler_of_host),
      workers_(std::make_unique_for_overwrite<Worker*[]>(
          options.scheduler == SchedulerKind::os ? max_os_threads : options.workers)) {
  if (options.pins_workers)
    sched_getaffinity(0, sizeof allowed_cores_, &allowed_cores_);
}

Runtime::~Runtime() = default;

Worker& Runtime::add_worker() {
  const std::lock_guard lock(mutex_);
  const uint32_t index = worker_count_;
  if (index == max_os_threads)
    throw Misuse("the system refused a thread: --sched=os runs at most 32768 at once");
  workers_[index] = &host_.make_worker(*this, index);
  ++worker_count_;
  return *workers_[index];
}

std::vector<Fiber*> Runtime::run(uint32_t function, const uint64_t* arguments, size_t count) {
  Worker& first = add_worker();
  scheduler_->hand_off(first, *start(first, create(first, function, arguments, count)));
  work(first);
  scheduler_->shut_down();
  std::vector<Fiber*> stuck;
  for (const auto& fiber : fibers_)
    if (fiber->thread != nullptr)
      stuck.push_back(fiber.get());
  return stuck;
}

// Workers take the allowed cores in turn. If the system refuses, the worker stays free to move.
void Runtime::pin(const Worker& worker) const {
  int skipped = static_cast<int>(worker.index) % std::max(CPU_COUNT(&allowed_cores_), 1);
  for (int core = 0; core < CPU_SETSIZE; ++core) {
    if (!CPU_ISSET(core, &allowed_cores_) || skipped-- != 0)
      continue;
    cpu_set_t only{};
    CPU_SET(core, &only);
    sched_setaffinity(0, sizeof only, &only);
  }
}

void Runtime::work(Worker& worker) {
  try {
    if (options_.pins_workers)
      pin(worker);
    worker.timer.attach(worker);
    step_in(worker);
    while (Fiber* fiber = scheduler_->dequeue(worker))
      dispatch(worker, *fiber);
    worker.timer.detach();
  } catch (...) {
    host_.give_up();
  }
}

inline void Runtime::lock_self(Worker& worker, Fiber& fiber) {
  // The acquire pairs with the release by the worker that ran it last. Only one worker can have
  // dequeued it, so the store need not be ordered.
  for (Backoff backoff; fiber.on_worker.load(std::memory_order_acquire);)
    backoff.pause();
  fiber.on_worker.store(true, std::memory_order_relaxed);
  BRILJIT_ASSERT(fiber.queue == nullptr);
  worker.dispatches += 1;
}

inline void Runtime::arrive(Worker& worker, Fiber& fiber) {
  BRILJIT_ASSERT(fiber.thread != nullptr);
  worker.calls = fiber.calls;
  // Only this worker's signal handler reads `fiber`, so program order is enough.
  worker.fiber.store(&fiber, std::memory_order_relaxed);
  std::atomic_signal_fence(std::memory_order_seq_cst);
}

// A fiber that is not running hides nothing, or its threads could wait unseen for ever.
inline void Runtime::depart(Worker& worker, Fiber& fiber, Stop stop) {
  BRILJIT_ASSERT(stop != Stop::none && stop != Stop::retry && stop != Stop::calls);
  BRILJIT_ASSERT(worker.atomic_depth == 0 && worker.is_mid_join == 0 && held_ranks() == 0);
  publish(worker);
  fiber.calls = worker.calls;
  if (stop == Stop::blocked)
    worker.parks += 1;
}

void Runtime::dispatch(Worker& worker, Fiber& first) {
  Fiber* fiber = &first;
  lock_self(worker, first);
  while (!options_.stops_threads || admit(worker, *fiber)) {
    heed_pause(worker);
    arrive(worker, *fiber);
    if ((worker.interrupts & interrupt::stop) != 0)
      start_slice(worker);
    const Stop stop = host_.run(worker, *fiber);
    fiber = worker.fiber.load(std::memory_order_relaxed);
    if (fiber == nullptr)
      return;
    worker.fiber.store(nullptr, std::memory_order_relaxed);
    depart(worker, *fiber, stop);
    if (options_.stops_threads)
      leave(worker, *fiber, stop);
    if (stop == Stop::ended) {
      scheduler_->retire(worker, *fiber);
      terminate(worker, *fiber->thread, fiber->value, true);
      return recycle(worker, *fiber);
    }
    if (stop == Stop::blocked || gives_way(worker, *fiber, stop))
      return fiber->on_worker.store(false, std::memory_order_release);
  }
}

Fiber* Runtime::switch_from(Worker& worker, Fiber& fiber) {
  constexpr uint64_t dispatches_between_tries = 64;
  // The acquire pairs with the release in Scheduler::hand_off(). The other load is only a hint.
  Fiber* next = worker.next.load(std::memory_order_acquire);
  if (!options_.switches_directly || next == nullptr || worker.slice_ended ||
      worker.interrupts.load(std::memory_order_relaxed) != 0 ||
      worker.dispatches % cooperative_slice == cooperative_slice - 1 ||
      !worker.swap_if<Fiber*>(worker.next, next, nullptr))
    return &fiber;
  if (!worker.is_solo && worker.dispatches % dispatches_between_tries == 0)
    try_solo(worker);
  // No other worker can be stopping a soloist's threads, so their fibers need no locks.
  const bool needs_locks =
      options_.stops_threads && (!worker.is_solo || fiber.suspended || fiber.doomed ||
                                 fiber.must_split || next->suspended || next->dead);
  depart(worker, fiber, Stop::blocked);
  if (needs_locks) {
    worker.fiber.store(nullptr, std::memory_order_relaxed);
    leave(worker, fiber, Stop::blocked);
  } else if (options_.stops_threads) {
    next->running_on = std::exchange(fiber.running_on, nullptr);
  }
  fiber.on_worker.store(false, std::memory_order_release);
  lock_self(worker, *next);
  if (needs_locks && !admit(worker, *next))
    return nullptr;
  arrive(worker, *next);
  return next;
}

// Handles an interrupt that came between two fibers, or that the last one blocked before seeing.
void Runtime::start_slice(Worker& worker) {
  worker.interrupts = 0;
  end_solo(worker);
  worker.slice_ended |= preemptive_;
  worker.timer.disarm();
  if (options_.scheduler != SchedulerKind::os)
    ensure_timer(worker);
}

// Handles a yield or an interrupt. True if the fiber has gone back to the scheduler.
bool Runtime::gives_way(Worker& worker, Fiber& fiber, Stop stop) {
  const bool interrupted = (worker.interrupts.exchange(0) & interrupt::stop) != 0;
  end_solo(worker);
  if (interrupted)
    worker.timer.disarm();
  const bool preempts = interrupted && preemptive_;
  worker.slice_ended |= preempts;
  const bool queued = (stop == Stop::yielded || preempts) &&
                      scheduler_->enqueue_self(worker, fiber, stop == Stop::yielded);
  if (queued && stop != Stop::yielded)
    worker.preemptions += 1;
  // While preemption is switched off the timer keeps running, in case it is switched on again.
  if (interrupted && !preempts && options_.scheduler != SchedulerKind::os)
    ensure_timer(worker);
  // With more workers than cores, the thread that this one is waiting for may need the core.
  if (!queued && stop == Stop::yielded)
    sched_yield();
  return queued;
}

// Compiled code must ask the runtime at its next join of a published thread, so that it is noted.
bool Runtime::allows_early_start(Worker& worker, bool is_crowded) {
  worker.unaided_claims = 0;
  const size_t first_segments = first_segment_bytes_;
  const size_t grown_stacks = segments_.used_bytes() - first_segments;
  return worker.pacer.allows_start(is_crowded, host_.used_bytes() + grown_stacks);
}

void Runtime::set_preemptive(bool preemptive) {
  if (preemptive_.exchange(preemptive) || !preemptive || options_.timeslice != 0)
    return;
  // No timer was running. Each worker starts its own when it is interrupted.
  for (uint32_t i = 0; i < worker_count(); ++i)
    Timer::interrupt(worker(i), interrupt::stop);
}

// False if the fiber may not run. It has then been recycled, or is held until it is resumed.
bool Runtime::admit(Worker& worker, Fiber& fiber) {
  std::unique_lock lock(fiber.lock);
  if (fiber.dead) {
    lock.unlock();
    scheduler_->retire(worker, fiber);
    recycle(worker, fiber);
    return false;
  }
  fiber.held = fiber.suspended;
  if (fiber.held)
    fiber.on_worker = false;
  else
    fiber.running_on = &worker;
  return !fiber.held;
}

void Runtime::leave(Worker& worker, Fiber& fiber, Stop stop) {
  fiber.lock.lock();
  fiber.running_on = nullptr;
  const bool must_split = std::exchange(fiber.must_split, false) || fiber.suspended || fiber.doomed;
  if (must_split && fiber.calls != nullptr) {
    const std::vector<Fiber*> joiners = split(worker, fiber);
    fiber.lock.unlock();
    return schedule_joiners(worker, joiners);
  }
  if (fiber.doomed && stop != Stop::ended)
    return destroy(worker, fiber);
  if (fiber.doomed)
    fiber.value = fiber.last_value;
  // A `terminate` that comes now must leave the thread to this worker.
  fiber.doomed = stop == Stop::ended;
  fiber.lock.unlock();
}

void Runtime::destroy(Worker& worker, Fiber& fiber) {
  BRILJIT_ASSERT(fiber.lock.is_held_by_caller() && fiber.running_on == nullptr && !fiber.dead);
  // Unless this worker takes it out of its queue, it may be recycled as soon as it is unlocked.
  fiber.dead = true;
  Thread& thread = *fiber.thread;
  const Value value = fiber.last_value;
  bool unqueued = std::exchange(fiber.held, false) ||
                  (fiber.waiting_on != nullptr ? MVar::withdraw_sole_taker(fiber)
                                               : scheduler_->withdraw(fiber));
  fiber.lock.unlock();
  if (FiberQueue* list = fiber.waiting_on; list != nullptr && !unqueued) {
    const std::lock_guard lock(lock_of(*list));
    unqueued = fiber.queue == list && fiber.dead;
    if (unqueued)
      list->remove(fiber);
  }
  terminate(worker, thread, value, false);
  // A worker that has yet to leave the fiber may be this one, so that is left to a dequeue.
  if (unqueued && fiber.on_worker) {
    scheduler_->enqueue(worker, fiber);
  } else if (unqueued) {
    scheduler_->retire(worker, fiber);
    recycle(worker, fiber);
  }
}

void Runtime::terminate(Worker& worker, Thread& thread, const Value& value, bool worker_is_free) {
  std::copy(value.begin(), value.end(), thread.words());
  const Handle handle = thread.handle();
  if (uint64_t unwatched = handle + Thread::started;
      thread.word.compare_exchange_strong(unwatched, handle + Thread::ended))
    return;
  FiberQueue woken;
  Worker& spawner = spawner_of(thread.key);
  {
    const std::lock_guard lock(lock_of(thread.waiters));
    BRILJIT_ASSERT(thread.state() == Thread::called || thread.state() == Thread::started);
    while (Fiber* waiter = thread.waiters.pop())
      woken.push(*waiter);
    thread.doomed = false;
    // The release pairs with the exchange of a join that takes no lock.
    if (thread.detached)
      release_locked(worker, thread);
    else
      thread.word.store(handle + Thread::ended, std::memory_order_release);
  }
  while (Fiber* waiter = woken.pop()) {
    if (worker_is_free && woken.empty())
      scheduler_->hand_back(worker, *waiter, spawner);
    else
      scheduler_->enqueue(worker, *waiter);
  }
}

}  // namespace briljit::sched
