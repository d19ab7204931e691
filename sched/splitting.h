// A thread that runs as a call shares its joiner's fiber. When one of them is to be suspended or
// terminated, the fiber is split at every Call. No frame moves: each new fiber takes over a piece
// of the stack, and waits for the thread that it was calling.
//
//     main -> join -> f -> join -> g        becomes        main, waiting for f
//                                                          f, waiting for g
//                                                          g, on the old fiber and in its queue
#pragma once

#include "sched/runtime.h"

namespace briljit::sched {

// The handle of the thread that runs as this call on `fiber`. It gets a record if it has none.
Handle identify_call(Worker& worker, Fiber& fiber, Call& call);
// Gives each thread on a locked fiber one of its own. The fiber is not running, or is the worker's.
// The caller must pass the result to schedule_joiners() once it holds no lock.
std::vector<Fiber*> split(Worker& worker, Fiber& fiber);
void schedule_joiners(Worker& worker, const std::vector<Fiber*>& joiners);

}  // namespace briljit::sched
