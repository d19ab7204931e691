#include "sched/dispatch.h"

#include <algorithm>

#include "sched/hiding.h"
#include "sched/mvar.h"
#include "sched/splitting.h"

namespace briljit::sched {
namespace {

inline void lock_self(Worker& worker, Fiber& fiber) {
  // The acquire pairs with the release by the worker that ran it last. Only one worker can have
  // dequeued it, so the store need not be ordered.
  for (Backoff backoff; fiber.on_worker.load(std::memory_order_acquire); backoff.pause())
    worker.runtime.activity.heed_end();
  fiber.on_worker.store(true, std::memory_order_relaxed);
  BRILJIT_ASSERT(fiber.queue == nullptr);
  worker.dispatches += 1;
}

inline void arrive(Worker& worker, Fiber& fiber) {
  BRILJIT_ASSERT(fiber.thread != nullptr);
  worker.calls = fiber.calls;
  // Only this worker's signal handler reads `fiber`, so program order is enough.
  worker.fiber.store(&fiber, std::memory_order_relaxed);
  std::atomic_signal_fence(std::memory_order_seq_cst);
}

// A fiber that is not running hides nothing, or its threads could wait unseen for ever.
inline void depart(Worker& worker, Fiber& fiber, Stop stop) {
  BRILJIT_ASSERT(stop != Stop::none && stop != Stop::retry && stop != Stop::calls);
  BRILJIT_ASSERT(worker.atomic_depth == 0 && worker.is_mid_join == 0 && held_ranks() == 0);
  publish(worker);
  fiber.calls = worker.calls;
  if (stop == Stop::blocked || stop == Stop::paused) {
    fiber.has_blocked = true;
    worker.parks += 1;
  }
}

// Handles an interrupt that came between two fibers, or that the last one blocked before seeing.
void start_slice(Worker& worker) {
  Runtime& runtime = worker.runtime;
  worker.interrupts = 0;
  runtime.activity.end_solo(worker);
  worker.slice_ended |= runtime.preemption.is_on();
  worker.timer.disarm();
  if (runtime.options.scheduler->shares_workers)
    runtime.preemption.ensure_timer(worker);
}

// Handles a yield or an interrupt. True if the fiber has gone back to the scheduler.
bool gives_way(Worker& worker, Fiber& fiber, Stop stop) {
  Runtime& runtime = worker.runtime;
  if (stop == Stop::makes_way && runtime.scheduler().make_way(worker, fiber))
    return true;
  const bool interrupted = (worker.interrupts.exchange(0) & interrupt::stop) != 0;
  runtime.activity.end_solo(worker);
  if (interrupted)
    worker.timer.disarm();
  const bool preempts = interrupted && runtime.preemption.is_on();
  worker.slice_ended |= preempts;
  const bool queued = (stop == Stop::yielded || preempts) &&
                      runtime.scheduler().enqueue_self(worker, fiber, stop == Stop::yielded);
  if (queued && stop != Stop::yielded)
    worker.preemptions += 1;
  // While preemption is switched off the timer keeps running, in case it is switched on again.
  if (interrupted && !preempts && runtime.options.scheduler->shares_workers)
    runtime.preemption.ensure_timer(worker);
  // With more workers than cores, the thread that this one is waiting for may need the core.
  if (!queued && stop == Stop::yielded)
    sched_yield();
  return queued;
}

// False if the fiber may not run. It has then been recycled, or is held until it is resumed.
bool admit(Worker& worker, Fiber& fiber) {
  std::unique_lock lock(fiber.lock);
  if (fiber.dead) {
    lock.unlock();
    worker.runtime.scheduler().retire(worker, fiber);
    worker.runtime.fibers.recycle(worker, fiber);
    return false;
  }
  fiber.held = fiber.suspended;
  if (fiber.held)
    fiber.on_worker = false;
  else
    fiber.running_on = &worker;
  return !fiber.held;
}

void leave(Worker& worker, Fiber& fiber, Stop stop) {
  std::unique_lock lock(fiber.lock);
  fiber.running_on = nullptr;
  const bool must_split = std::exchange(fiber.must_split, false) || fiber.suspended || fiber.doomed;
  if (must_split && fiber.calls != nullptr) {
    const std::vector<Fiber*> joiners = split(worker, fiber);
    lock.unlock();
    return schedule_joiners(worker, joiners);
  }
  if (fiber.doomed && stop != Stop::ended)
    return destroy(worker, fiber, std::move(lock));
  if (fiber.doomed)
    fiber.value = fiber.last_value;
  // A `terminate` that comes now must leave the thread to this worker.
  fiber.doomed = stop == Stop::ended;
}

// `word` is what the record held before it was claimed.
Fiber& give_fiber(Worker& worker, uint64_t word) {
  Thread& thread = Thread::of(word);
  Fiber& fiber = worker.runtime.fibers.acquire(worker);
  BRILJIT_ASSERT(fiber.thread == nullptr && fiber.fresh && fiber.queue == nullptr);
  fiber.thread = &thread;
  thread.fiber = &fiber;
  // The release pairs with the exchange that sets `watched`.
  thread.word.store(word + Thread::started, std::memory_order_release);
  worker.threads_started += 1;
  return fiber;
}

}  // namespace

Fiber* start_thread(Worker& worker, Handle handle) {
  Thread& thread = Thread::of(handle);
  uint64_t word = handle;
  if (thread.word.compare_exchange_strong(word, handle + Thread::starting))
    return &give_fiber(worker, handle);
  if (word != handle + Thread::watched)
    return nullptr;
  const std::lock_guard lock(worker.runtime.lock_of(thread.waiters));
  return start_thread_locked(worker, handle);
}

Fiber* start_thread_locked(Worker& worker, Handle handle) {
  Thread& thread = Thread::of(handle);
  BRILJIT_ASSERT(worker.runtime.lock_of(thread.waiters).is_held_by_caller());
  uint64_t word = handle + (thread.word & Thread::watched);
  return thread.word.compare_exchange_strong(word, word + Thread::starting)
             ? &give_fiber(worker, word)
             : nullptr;
}

void dispatch(Worker& worker, Fiber& first) {
  Runtime& runtime = worker.runtime;
  Fiber* fiber = &first;
  lock_self(worker, first);
  while (!runtime.options.stops_threads || admit(worker, *fiber)) {
    runtime.activity.heed_pause(worker);
    arrive(worker, *fiber);
    if ((worker.interrupts & interrupt::stop) != 0)
      start_slice(worker);
    const Stop stop = runtime.host.run(worker, *fiber);
    fiber = worker.fiber.load(std::memory_order_relaxed);
    if (fiber == nullptr)
      return;
    worker.fiber.store(nullptr, std::memory_order_relaxed);
    depart(worker, *fiber, stop);
    if (runtime.options.stops_threads)
      leave(worker, *fiber, stop);
    if (stop == Stop::ended) {
      runtime.scheduler().retire(worker, *fiber);
      end_thread(worker, *fiber->thread, fiber->value, true);
      return runtime.fibers.recycle(worker, *fiber);
    }
    if (stop == Stop::blocked || gives_way(worker, *fiber, stop))
      return fiber->on_worker.store(false, std::memory_order_release);
  }
}

Fiber* switch_from(Worker& worker, Fiber& fiber) {
  Runtime& runtime = worker.runtime;
  constexpr uint64_t dispatches_between_tries = 64;
  // The acquire pairs with the release in Scheduler::hand_off(). The other load is only a hint.
  Fiber* next = worker.next.load(std::memory_order_acquire);
  if (!runtime.options.switches_directly || next == nullptr || worker.slice_ended ||
      worker.interrupts.load(std::memory_order_relaxed) != 0 ||
      worker.dispatches % Preemption::cooperative_slice == Preemption::cooperative_slice - 1 ||
      !worker.swap_if<Fiber*>(worker.next, next, nullptr))
    return &fiber;
  if (!worker.is_solo && worker.dispatches % dispatches_between_tries == 0)
    runtime.activity.try_solo(worker);
  // No other worker can be stopping a soloist's threads, so their fibers need no locks.
  const bool needs_locks =
      runtime.options.stops_threads && (!worker.is_solo || fiber.suspended || fiber.doomed ||
                                        fiber.must_split || next->suspended || next->dead);
  depart(worker, fiber, Stop::blocked);
  if (needs_locks) {
    worker.fiber.store(nullptr, std::memory_order_relaxed);
    leave(worker, fiber, Stop::blocked);
  } else if (runtime.options.stops_threads) {
    next->running_on = std::exchange(fiber.running_on, nullptr);
  }
  fiber.on_worker.store(false, std::memory_order_release);
  lock_self(worker, *next);
  if (needs_locks && !admit(worker, *next))
    return nullptr;
  arrive(worker, *next);
  return next;
}

void destroy(Worker& worker, Fiber& fiber, std::unique_lock<FiberLock> lock) {
  Runtime& runtime = worker.runtime;
  BRILJIT_ASSERT(fiber.lock.is_held_by_caller() && fiber.running_on == nullptr && !fiber.dead);
  runtime.report(worker, fiber, Change::terminated);
  // Unless this worker takes it out of its queue, it may be recycled as soon as it is unlocked.
  fiber.dead = true;
  Thread& thread = *fiber.thread;
  const Value value = fiber.last_value;
  bool unqueued = std::exchange(fiber.held, false) ||
                  (fiber.waiting_on != nullptr ? MVar::withdraw_sole_taker(fiber)
                                               : runtime.scheduler().withdraw(fiber));
  lock.unlock();
  if (FiberQueue* list = fiber.waiting_on; list != nullptr && !unqueued) {
    const std::lock_guard list_lock(runtime.lock_of(*list));
    unqueued = fiber.queue == list && fiber.dead;
    if (unqueued)
      list->remove(fiber);
  }
  end_thread(worker, thread, value, false);
  // A worker that has yet to leave the fiber may be this one, so that is left to a dequeue.
  if (unqueued && fiber.on_worker) {
    runtime.scheduler().enqueue(worker, fiber);
  } else if (unqueued) {
    runtime.scheduler().retire(worker, fiber);
    runtime.fibers.recycle(worker, fiber);
  }
}

void end_thread(Worker& worker, Thread& thread, const Value& value, bool worker_is_free) {
  Runtime& runtime = worker.runtime;
  std::copy(value.begin(), value.end(), thread.words());
  const Handle handle = thread.handle();
  if (uint64_t unwatched = handle + Thread::started;
      thread.word.compare_exchange_strong(unwatched, handle + Thread::ended))
    return;
  FiberQueue woken;
  Worker& spawner = runtime.spawner_of(thread.key);
  {
    const std::lock_guard lock(runtime.lock_of(thread.waiters));
    BRILJIT_ASSERT(thread.state() == Thread::called || thread.state() == Thread::started);
    while (Fiber* waiter = thread.waiters.pop())
      woken.push(*waiter);
    thread.doomed = false;
    // The release pairs with the exchange of a join that takes no lock.
    if (thread.detached)
      runtime.records.release_locked(worker, thread);
    else
      thread.word.store(handle + Thread::ended, std::memory_order_release);
  }
  while (Fiber* waiter = woken.pop()) {
    runtime.report(worker, *waiter, Change::woken);
    if (worker_is_free && woken.empty())
      runtime.scheduler().hand_back(worker, *waiter, spawner);
    else
      runtime.scheduler().enqueue(worker, *waiter);
  }
}

}  // namespace briljit::sched
