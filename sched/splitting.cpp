#include "sched/splitting.h"

#include "sched/dispatch.h"

namespace briljit::sched {

Handle identify_call(Worker& worker, Fiber& fiber, Call& call) {
  if (!Unnamed::is_in(call.thread))
    return call.thread;
  const Unnamed unnamed = Unnamed::decode(call.thread);
  call.thread =
      worker.runtime.records.create(worker, unnamed.function, nullptr, 0, unnamed.spawn_index);
  Thread& thread = Thread::of(call.thread);
  thread.fiber = &fiber;
  // Nobody else has the handle yet.
  thread.word.store(call.thread + Thread::called, std::memory_order_relaxed);
  return call.thread;
}

std::vector<Fiber*> split(Worker& worker, Fiber& fiber) {
  BRILJIT_ASSERT(fiber.lock.is_held_by_caller());
  Call*& calls = worker.fiber == &fiber ? worker.calls : fiber.calls;
  BRILJIT_ASSERT(calls != nullptr && !fiber.dead && !fiber.held);
  std::vector<Fiber*> joiners;
  Thread& outermost = *fiber.thread;
  Fiber* upper = &fiber;
  for (Call* call = std::exchange(calls, nullptr); call != nullptr;
       call = std::exchange(call->previous, nullptr)) {
    Thread& thread = Thread::of(identify_call(worker, fiber, *call));
    Fiber& lower = *joiners.emplace_back(&worker.runtime.fibers.acquire(worker));
    lower.fresh = false;
    lower.thread = &outermost;
    upper->thread = &thread;
    upper->stack.split(reinterpret_cast<char*>(call), lower.stack,
                       worker.runtime.options.max_stack);
    worker.runtime.host.split(worker, *upper, lower, *call);
    // From here on, other workers can reach `upper`.
    thread.fiber_ref() = upper;
    thread.word += Thread::started - Thread::called;
    worker.threads_started += 1;
    upper = &lower;
  }
  // Whatever had been asked of the fiber was meant for its outermost thread.
  // No other worker can be acting on `upper` yet, but a profile may look at this flag.
  std::atomic_ref(upper->suspended) = std::exchange(fiber.suspended, false);
  upper->doomed = std::exchange(fiber.doomed, false);
  upper->last_value = fiber.last_value;
  outermost.fiber_ref() = upper;
  return joiners;
}

void schedule_joiners(Worker& worker, const std::vector<Fiber*>& joiners) {
  Fiber& outermost = *joiners.back();
  if (std::unique_lock lock(outermost.lock); outermost.doomed)
    destroy(worker, outermost, std::move(lock));
  for (Fiber* joiner : joiners)
    worker.runtime.scheduler().enqueue(worker, *joiner);
}

}  // namespace briljit::sched
