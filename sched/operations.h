// What a thread can do to threads. Each function acts for the fiber that `worker` is running, and
// throws Misuse when its rules are broken. They are the same under every scheduler.
#pragma once

#include "sched/runtime.h"

namespace briljit::sched {

// `spawner` is the address of the spawning frame.
Handle spawn(Worker& worker, uint32_t function, const uint64_t* arguments, size_t count,
             uintptr_t spawner = 0, uint8_t spawn_index = 0);
Handle spawn_suspended(Worker& worker, uint32_t function, const uint64_t* arguments, size_t count,
                       uint8_t spawn_index = 0);

Stop join(Worker& worker, Handle handle, Value& result);
// The same, if it has ended and nobody else is looking at it. The words are those of a Value.
bool join_ended(Worker& worker, Handle handle, uint64_t* result);
Stop wait(Worker& worker, Handle handle);
// For a compiled join of a thread that it could not claim alone. Makes the thread `called` if it
// `keeps_record`, and otherwise makes the handle stale. False if it is not there to be claimed.
bool claim(Worker& worker, Handle handle, bool keeps_record);
// Ends a thread that has returned to its `join`, which `consumes` it, or to its `wait`. If the two
// were split, the thread has ended already, and `value` becomes what it ended with.
void end_call(Worker& worker, Handle handle, Value& value, bool consumes);
// What the joiner does after such a split.
Stop await_call(Worker& worker, Handle handle);
Handle identify(Worker& worker);
bool finished(Worker& worker, Handle handle);
Value result(Worker& worker, Handle handle);
void detach(Worker& worker, Handle handle);

// The rest is in control.cpp.
Stop yield(Worker& worker);
// For a thread that has woken another, and has probably handed it a lock. If the waker went on, it
// would soon want the lock again and join the queue, behind an owner that is not running. Such a
// *convoy* runs one thread at a time for good. Letting each new owner run at once empties the
// queue.
Stop make_way(Worker& worker);
Stop yield_to(Worker& worker, Handle handle);
// A thread that suspends itself stops at its next checkpoint outside an atomic section.
Stop suspend(Worker& worker, Handle handle);
Stop checkpoint(Worker& worker);
void resume(Worker& worker, Handle handle);
Stop terminate(Worker& worker, Handle handle, const Value& value, bool consume);

Stop enter_atomic(Worker& worker);
// Leaves nested sections until `depth` remain.
Stop leave_atomic(Worker& worker, uint32_t depth);

inline Fiber& running_fiber(Worker& worker) {
  return *worker.fiber.load(std::memory_order_relaxed);
}
void require_blocking_allowed(const Worker& worker);
// Puts the running fiber on a wait list, whose lock the caller holds.
Stop block_on(Worker& worker, FiberQueue& wait_list);

}  // namespace briljit::sched
