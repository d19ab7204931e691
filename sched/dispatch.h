// How a thread gets a fiber, how that enters and leaves a worker, and how the thread ends.
// sched/thread.h draws the states.
#pragma once

#include "sched/runtime.h"

namespace briljit::sched {

// Gives the thread a fiber. Null if someone else has claimed it.
Fiber* start_thread(Worker& worker, Handle handle);
// Starts the oldest or the newest thread in `owner`'s deque that nobody has claimed. Null if none.
inline Fiber* start_from_deque(Worker& worker, Worker& owner, bool oldest) {
  while (const Handle handle = oldest ? owner.deque.take_oldest() : owner.deque.take_newest())
    if (Fiber* fiber = start_thread(worker, handle))
      return fiber;
  return nullptr;
}
// The same while the lock of its `waiters` is held.
Fiber* start_thread_locked(Worker& worker, Handle handle);

// Runs a fiber that the scheduler has given the worker, until it stops.
void dispatch(Worker& worker, Fiber& first);
// For a host whose fiber has just blocked, and been saved: goes on to the worker's next fiber
// without leaving dispatch(). Returns `fiber` if it cannot, and null if Host::run() must return
// with no fiber at all.
Fiber* switch_from(Worker& worker, Fiber& fiber);

// Gives the thread its value, and wakes those that wait for it. If the `worker_is_free`, its own
// fiber has stopped.
void end_thread(Worker& worker, Thread& thread, const Value& value, bool worker_is_free);
// Ends the thread of a fiber that is not running. It takes over the fiber's lock.
void destroy(Worker& worker, Fiber& fiber, std::unique_lock<FiberLock> lock);

}  // namespace briljit::sched
