// A thread that runs as a call shares its joiner's fiber. When one of them is to be suspended or
// terminated, the fiber is split at every Call. No frame moves: each new fiber takes over a piece
// of the stack, and waits for the thread that it was calling.
//
//     main -> join -> f -> join -> g        becomes        main, waiting for f
//                                                          f, waiting for g
//                                                          g, on the old fiber and in its queue
#include "sched/runtime.h"

namespace briljit::sched {

Handle Runtime::identify(Worker& worker, Fiber& fiber, Call& call) {
  if (!Unnamed::is_in(call.thread))
    return call.thread;
  call.thread = create(worker, Unnamed::decode(call.thread).function, nullptr, 0);
  Thread& thread = Thread::of(call.thread);
  thread.fiber = &fiber;
  // Nobody else has the handle yet.
  thread.word.store(call.thread + Thread::called, std::memory_order_relaxed);
  return call.thread;
}

std::vector<Fiber*> Runtime::split(Worker& worker, Fiber& fiber) {
  BRILJIT_ASSERT(fiber.lock.is_held_by_caller());
  Call*& calls = worker.fiber == &fiber ? worker.calls : fiber.calls;
  BRILJIT_ASSERT(calls != nullptr && !fiber.dead && !fiber.held);
  std::vector<Fiber*> joiners;
  Thread& outermost = *fiber.thread;
  Fiber* upper = &fiber;
  for (Call* call = std::exchange(calls, nullptr); call != nullptr;
       call = std::exchange(call->previous, nullptr)) {
    Thread& thread = Thread::of(identify(worker, fiber, *call));
    Fiber& lower = *joiners.emplace_back(&acquire_fiber(worker));
    lower.fresh = false;
    lower.thread = &outermost;
    upper->thread = &thread;
    upper->stack.split(reinterpret_cast<char*>(call), lower.stack, options_.max_stack);
    host_.split(worker, *upper, lower, *call);
    // From here on, other workers can reach `upper`.
    thread.fiber_ref() = upper;
    thread.word += Thread::started - Thread::called;
    worker.threads_started += 1;
    upper = &lower;
  }
  // Whatever had been asked of the fiber was meant for its outermost thread.
  upper->suspended = std::exchange(fiber.suspended, false);
  upper->doomed = std::exchange(fiber.doomed, false);
  upper->last_value = fiber.last_value;
  outermost.fiber_ref() = upper;
  return joiners;
}

void Runtime::schedule_joiners(Worker& worker, const std::vector<Fiber*>& joiners) {
  Fiber& outermost = *joiners.back();
  outermost.lock.lock();
  if (outermost.doomed)
    destroy(worker, outermost);
  else
    outermost.lock.unlock();
  for (Fiber* joiner : joiners)
    scheduler_->enqueue(worker, *joiner);
}

}  // namespace briljit::sched
