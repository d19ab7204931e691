// What a thread can do to threads. Each function acts for the fiber that `worker` is running, and
// throws Misuse when its rules are broken. They are the same under every scheduler.
#pragma once

#include "sched/runtime.h"

namespace briljit::sched {

Handle spawn(Worker& worker, uint32_t function, const uint64_t* arguments, size_t count);
Handle spawn_suspended(Worker& worker, uint32_t function, const uint64_t* arguments, size_t count);

Stop join(Worker& worker, Handle handle, Value& result);
Stop wait(Worker& worker, Handle handle);
bool finished(Worker& worker, Handle handle);
Value result(Worker& worker, Handle handle);
void detach(Worker& worker, Handle handle);

Stop yield(Worker& worker);
Stop yield_to(Worker& worker, Handle handle);
// A thread that suspends itself stops at its next checkpoint outside an atomic section.
Stop suspend(Worker& worker, Handle handle);
Stop checkpoint(Worker& worker);
void resume(Worker& worker, Handle handle);
Stop terminate(Worker& worker, Handle handle, const Value& value, bool consume);

Stop enter_atomic(Worker& worker);
// Leaves nested sections until `depth` remain.
Stop leave_atomic(Worker& worker, uint32_t depth);

// Puts the running fiber on a wait list, whose lock the caller holds.
Stop block_on(Worker& worker, FiberQueue& wait_list);

}  // namespace briljit::sched
