// Yielding, suspending and terminating threads, and atomic sections. tests/model/stopping.pml
// checks how the first of these meet a fiber that is running or being split.
#include "sched/splitting.h"
#include "sched/target.h"

namespace briljit::sched {
namespace {

constexpr int atomic_section_spins = 64;

// A thread on another worker stops within microseconds, unless it is in an atomic section.
Stop retry_soon() {
  sched_yield();
  return Stop::retry;
}

// Locks the fiber of a thread that has started, so that it can be stopped without harm to any
// other. Null if the two first had to be parted; the target is then unlocked, and the caller must
// retry.
Fiber* lock_own_fiber(Worker& worker, Target& target) {
  Fiber& fiber = target.lock_fiber();
  std::unique_lock lock(fiber.lock, std::adopt_lock);
  const bool is_own = &fiber == &running_fiber(worker);
  const bool runs_elsewhere = !is_own && fiber.running_on != nullptr;
  // Its worker splits a running fiber before it stops the outermost thread.
  if (target.state() == Thread::started &&
      (runs_elsewhere || (is_own ? worker.calls : fiber.calls) == nullptr)) {
    lock.release();
    return &fiber;
  }
  std::vector<Fiber*> joiners;
  if (runs_elsewhere) {
    fiber.must_split = true;
    Timer::interrupt(*fiber.running_on, interrupt::stop);
  } else {
    joiners = split(worker, fiber);
  }
  lock.unlock();
  target.unlock();
  if (runs_elsewhere)
    sched_yield();
  else
    schedule_joiners(worker, joiners);
  return nullptr;
}

// A split hands the records of the caller's own fiber to other workers.
void prepare_to_split(Worker& worker, Handle handle) {
  if (Thread::state_of(handle) != Thread::ready)
    publish(worker);
}

void note_suspension(Worker& worker, Fiber& fiber) {
  worker.suspensions += 1;
  worker.runtime.report(worker, fiber, Change::suspended);
}

}  // namespace

Stop yield(Worker& worker) {
  running_fiber(worker).yields_after_atomic = worker.atomic_depth != 0;
  return worker.atomic_depth == 0 ? Stop::yielded : Stop::none;
}

// A worker that is alone runs one thread at a time anyway.
Stop make_way(Worker& worker) {
  const Runtime& runtime = worker.runtime;
  if (runtime.activity.active_workers() == 1 || !runtime.preemption.is_on())
    return Stop::none;
  running_fiber(worker).makes_way_after_atomic = worker.atomic_depth != 0;
  return worker.atomic_depth == 0 ? Stop::makes_way : Stop::none;
}

Stop yield_to(Worker& worker, Handle handle) {
  Target target(worker, handle, "yield to");
  target.require_alive();
  Fiber* started = target.start();
  if (target.state() == Thread::called)
    return yield(worker);
  Fiber& fiber = target.lock_fiber();
  if (const std::lock_guard lock(fiber.lock, std::adopt_lock); fiber.suspended)
    target.refuse("is suspended");
  target.unlock();
  Scheduler& scheduler = worker.runtime.scheduler();
  if (started != nullptr || scheduler.withdraw(fiber))
    scheduler.hand_off(worker, fiber);
  return yield(worker);
}

Stop suspend(Worker& worker, Handle handle) {
  Fiber& own = running_fiber(worker);
  prepare_to_split(worker, handle);
  Target target(worker, handle, "suspend of");
  const bool first_try = !own.awaits_stop;
  if (first_try)
    target.require_alive();
  if (target.over()) {
    own.awaits_stop = false;
    return Stop::none;
  }
  if (target.thread.doomed)
    return Stop::retry;
  const Fiber* started = target.start();
  Fiber* fiber = lock_own_fiber(worker, target);
  if (fiber == nullptr)
    return Stop::retry;
  std::unique_lock lock(fiber->lock, std::adopt_lock);
  if (fiber == &own) {
    if (std::exchange(own.suspends_itself, true))
      target.refuse("is already suspended");
    return Stop::none;
  }
  if (first_try && std::exchange(fiber->suspended, true))
    target.refuse("is already suspended");
  if (first_try)
    note_suspension(worker, *fiber);
  fiber->held |= started != nullptr;
  own.awaits_stop = fiber->running_on != nullptr && fiber->suspended;
  if (!own.awaits_stop)
    return Stop::none;
  Timer::interrupt(*fiber->running_on, interrupt::stop);
  lock.unlock();
  target.unlock();
  return retry_soon();
}

Stop checkpoint(Worker& worker) {
  Fiber& fiber = running_fiber(worker);
  if (worker.atomic_depth != 0)
    return Stop::none;
  const bool yields = std::exchange(fiber.yields_after_atomic, false);
  const bool makes_way = std::exchange(fiber.makes_way_after_atomic, false);
  if (!std::exchange(fiber.suspends_itself, false))
    return yields ? Stop::yielded : makes_way ? Stop::makes_way : Stop::none;
  const std::lock_guard lock(fiber.lock);
  fiber.suspended = true;
  note_suspension(worker, fiber);
  return Stop::paused;
}

void resume(Worker& worker, Handle handle) {
  Target target(worker, handle, "resume of");
  if (target.state() != Thread::started || target.thread.doomed)
    target.refuse("is not suspended");
  Fiber& fiber = target.lock_fiber();
  std::unique_lock lock(fiber.lock, std::adopt_lock);
  if (!std::exchange(fiber.suspended, false))
    target.refuse("is not suspended");
  const bool held = std::exchange(fiber.held, false);
  worker.runtime.report(worker, fiber, Change::resumed);
  lock.unlock();
  target.unlock();
  if (!held)
    return;
  worker.runtime.scheduler().enqueue(worker, fiber);
  if (worker.atomic_depth != 0)
    make_way(worker);
}

Stop terminate(Worker& worker, Handle handle, const Value& value, bool consume) {
  prepare_to_split(worker, handle);
  Target target(worker, handle, "terminate of");
  // A thread that has not started has no waiters, since each would have started it.
  if (target.state() == Thread::ready) {
    std::copy(value.begin(), value.end(), target.thread.words());
    target.thread.word += Thread::ended;
  }
  if (target.state() == Thread::ended && (consume || target.thread.detached))
    worker.runtime.records.release_locked(worker, target.thread);
  if (target.over())
    return Stop::none;
  Fiber* fiber = lock_own_fiber(worker, target);
  if (fiber == nullptr)
    return Stop::retry;
  std::unique_lock lock(fiber->lock, std::adopt_lock);
  target.thread.detached |= consume;
  const bool already_doomed = std::exchange(target.thread.doomed, true);
  if (fiber == &running_fiber(worker)) {
    fiber->value = value;
    if (std::exchange(worker.atomic_depth, 0) != 0)
      worker.runtime.in_atomic_section = false;
    return Stop::ended;
  }
  target.unlock();
  if (!already_doomed) {
    fiber->last_value = value;
    // Its own worker ends it if it is running, or has just left it at its natural end.
    if (fiber->running_on == nullptr && !fiber->doomed) {
      destroy(worker, *fiber, std::move(lock));
      return Stop::none;
    }
    fiber->doomed = true;
  }
  // A worker that is only just starting the fiber drops an interrupt, so each try sends one.
  if (fiber->running_on != nullptr)
    Timer::interrupt(*fiber->running_on, interrupt::stop);
  lock.unlock();
  return retry_soon();
}

Stop enter_atomic(Worker& worker) {
  std::atomic<bool>& taken = worker.runtime.in_atomic_section;
  for (int spins = 0; worker.atomic_depth == 0 && (taken || taken.exchange(true)); ++spins) {
    if (spins == atomic_section_spins)
      return retry_soon();
    processor::relax();
  }
  ++worker.atomic_depth;
  return Stop::none;
}

Stop leave_atomic(Worker& worker, uint32_t depth) {
  if (std::exchange(worker.atomic_depth, depth) == 0 || depth != 0)
    return Stop::none;
  BRILJIT_ASSERT(worker.runtime.in_atomic_section);
  // The suspension must be visible before another section can begin. The release pairs with the
  // exchange in enter_atomic().
  const Stop stop = checkpoint(worker);
  worker.runtime.in_atomic_section.store(false, std::memory_order_release);
  return stop;
}

}  // namespace briljit::sched
