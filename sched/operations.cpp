#include "sched/operations.h"

#include <algorithm>
#include <string>

namespace briljit::sched {
namespace {

constexpr int atomic_section_spins = 64;

// A thread's record, locked.
class Target {
 public:
  Target(Worker& worker, Handle handle, const char* operation)
      : thread(Thread::of(handle)),
        worker_(worker),
        handle_(handle),
        operation_(operation),
        lock_(worker.runtime.lock_of(thread.waiters)) {}

  // `unused` if the handle is stale.
  uint64_t state() const { return std::min<uint64_t>(thread.word - handle_, Thread::unused); }
  bool over() const { return state() >= Thread::ended; }

  [[noreturn]] void refuse(const char* what) const {
    throw Misuse(std::string(operation_) + " a thread that " + what);
  }

  void require_joinable() const {
    // The message does not say which, since that would depend on whether the thread has ended yet.
    if (state() == Thread::unused || thread.detached)
      refuse("was already joined, killed or detached");
  }

  void require_alive() const {
    if (over() || thread.doomed)
      refuse("has ended");
  }

  // Gives the thread a fiber if it has none. The caller must enqueue the result.
  Fiber* start() const {
    return state() == Thread::ready ? worker_.runtime.start_locked(worker_, handle_) : nullptr;
  }

  Value value() const { return {thread.words()[0], thread.words()[1], thread.words()[2]}; }
  void unlock() { lock_.unlock(); }

  // Blocks until the thread ends. If it has not started, it runs next on this worker.
  Stop await() {
    Fiber* started = start();
    require_joinable();
    block_on(worker_, thread.waiters);
    unlock();
    if (started != nullptr)
      worker_.runtime.scheduler().hand_off(worker_, *started);
    return Stop::blocked;
  }

  Thread& thread;

 private:
  Worker& worker_;
  Handle handle_;
  const char* operation_;
  std::unique_lock<WaitListLock> lock_;
};

Fiber& self(Worker& worker) {
  return *worker.fiber.load(std::memory_order_relaxed);
}

// A thread on another worker stops within microseconds, unless it is in an atomic section.
Stop retry_soon() {
  sched_yield();
  return Stop::retry;
}

}  // namespace

Stop block_on(Worker& worker, FiberQueue& wait_list) {
  BRILJIT_ASSERT(worker.runtime.lock_of(wait_list).is_held_by_caller());
  if (worker.atomic_depth != 0)
    throw Misuse("a thread may not block inside an atomic section");
  wait_list.push(self(worker));
  // The list's lock orders this for whoever acts on it.
  self(worker).waiting_on.store(&wait_list, std::memory_order_relaxed);
  return Stop::blocked;
}

Handle spawn(Worker& worker, uint32_t function, const uint64_t* arguments, size_t count) {
  const Handle handle = worker.runtime.create(worker, function, arguments, count);
  if (worker.deque.push(handle))
    worker.runtime.scheduler().spawned(worker);
  return handle;
}

Handle spawn_suspended(Worker& worker, uint32_t function, const uint64_t* arguments, size_t count) {
  const Handle handle = worker.runtime.create(worker, function, arguments, count);
  Fiber& fiber = *worker.runtime.start(worker, handle);
  const std::lock_guard lock(fiber.lock);
  fiber.suspended = fiber.held = true;
  worker.threads_created += 1;
  return handle;
}

Stop join(Worker& worker, Handle handle, Value& result) {
  Target target(worker, handle, "join of");
  target.require_joinable();
  if (target.state() != Thread::ended)
    return target.await();
  result = target.value();
  worker.runtime.release_locked(worker, target.thread);
  return Stop::none;
}

Stop wait(Worker& worker, Handle handle) {
  // A joiner that woke with this thread may already have consumed the handle.
  if (self(worker).repeating)
    return Stop::none;
  Target target(worker, handle, "wait of");
  target.require_joinable();
  return target.over() ? Stop::none : target.await();
}

bool finished(Worker& worker, Handle handle) {
  const Target target(worker, handle, "finished of");
  target.require_joinable();
  return target.over();
}

Value result(Worker& worker, Handle handle) {
  const Target target(worker, handle, "result of");
  target.require_joinable();
  if (!target.over())
    target.refuse("has not ended");
  return target.value();
}

void detach(Worker& worker, Handle handle) {
  const Target target(worker, handle, "detach of");
  target.require_joinable();

  if (target.over())
    worker.runtime.release_locked(worker, target.thread);
  else
    target.thread.detached = true;
}

Stop yield(Worker& worker) {
  self(worker).yields_after_atomic = worker.atomic_depth != 0;
  return worker.atomic_depth == 0 ? Stop::yielded : Stop::none;
}

Stop yield_to(Worker& worker, Handle handle) {
  Target target(worker, handle, "yield to");
  target.require_alive();
  Fiber* started = target.start();
  Fiber& fiber = *target.thread.fiber;
  if (const std::lock_guard lock(fiber.lock); fiber.suspended)
    target.refuse("is suspended");
  target.unlock();
  Scheduler& scheduler = worker.runtime.scheduler();
  if (started != nullptr || scheduler.withdraw(fiber))
    scheduler.hand_off(worker, fiber);
  return yield(worker);
}

Stop suspend(Worker& worker, Handle handle) {
  Target target(worker, handle, "suspend of");
  const bool first_try = !self(worker).repeating;
  if (first_try)
    target.require_alive();
  if (target.over())
    return Stop::none;
  if (target.thread.doomed)
    return Stop::retry;
  Fiber* started = target.start();
  Fiber& fiber = *target.thread.fiber;
  std::unique_lock lock(fiber.lock);
  if (&fiber == &self(worker)) {
    if (std::exchange(fiber.suspends_itself, true))
      target.refuse("is already suspended");
    return Stop::none;
  }
  if (first_try && std::exchange(fiber.suspended, true))
    target.refuse("is already suspended");
  fiber.held |= started != nullptr;
  if (fiber.running_on == nullptr || !fiber.suspended)
    return Stop::none;
  Timer::interrupt(*fiber.running_on);
  lock.unlock();
  target.unlock();
  return retry_soon();
}

Stop checkpoint(Worker& worker) {
  Fiber& fiber = self(worker);
  if (worker.atomic_depth != 0)
    return Stop::none;
  const bool yields = std::exchange(fiber.yields_after_atomic, false);
  if (!std::exchange(fiber.suspends_itself, false))
    return yields ? Stop::yielded : Stop::none;
  const std::lock_guard lock(fiber.lock);
  fiber.suspended = true;
  return Stop::paused;
}

void resume(Worker& worker, Handle handle) {
  Target target(worker, handle, "resume of");
  if (target.state() != Thread::started || target.thread.doomed)
    target.refuse("is not suspended");
  Fiber& fiber = *target.thread.fiber;
  std::unique_lock lock(fiber.lock);
  if (!std::exchange(fiber.suspended, false))
    target.refuse("is not suspended");
  const bool held = std::exchange(fiber.held, false);
  lock.unlock();
  target.unlock();
  if (held)
    worker.runtime.scheduler().enqueue(worker, fiber);
}

Stop terminate(Worker& worker, Handle handle, const Value& value, bool consume) {
  Target target(worker, handle, "terminate of");
  if (consume && target.state() == Thread::ended)
    worker.runtime.release_locked(worker, target.thread);
  if (target.over())
    return Stop::none;
  Fiber* started = target.start();
  Fiber& fiber = *target.thread.fiber;
  target.thread.detached |= consume;
  const bool already_doomed = std::exchange(target.thread.doomed, true);
  if (&target.thread == self(worker).thread) {
    fiber.value = value;
    if (std::exchange(worker.atomic_depth, 0) != 0)
      worker.runtime.in_atomic_section = false;
    return Stop::ended;
  }
  if (already_doomed) {
    target.unlock();
    return retry_soon();
  }
  fiber.lock.lock();
  target.unlock();
  fiber.last_value = value;
  fiber.held |= started != nullptr;
  // Its own worker ends it if it is running, or has just left it at its natural end.
  if (fiber.running_on == nullptr && !fiber.doomed) {
    worker.runtime.destroy(worker, fiber);
    return Stop::none;
  }
  fiber.doomed = true;
  if (fiber.running_on != nullptr)
    Timer::interrupt(*fiber.running_on);
  fiber.lock.unlock();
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
