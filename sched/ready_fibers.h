// A worker's fibers that could run, in two first-in, first-out queues. A fiber is *woken* if what
// it waited for has happened, and *spent* if it has yielded or used up a time slice. Any worker may
// take from them.
#pragma once

#include <mutex>

#include "sched/thread.h"

namespace briljit::sched {

class ReadyFibers {
 public:
  enum class Place : uint8_t { first_woken, last_woken, last_spent };

  // These are hints, which order nothing.
  bool has_spent() const { return !spent_.empty(); }
  bool empty() const { return woken_.empty() && spent_.empty(); }
  uint64_t size() const { return size_; }
  uint64_t times_locked() const { return lock_.times_taken; }

  void push(Fiber& fiber, Place place) {
    const std::lock_guard lock(lock_);
    (place == Place::last_spent ? spent_ : woken_).push(fiber, place == Place::first_woken);
    size_ += 1;
  }
  Fiber* pop_woken() { return pop(woken_); }
  Fiber* pop_spent() { return pop(spent_); }
  // False if the fiber is not here.
  bool remove(Fiber& fiber);
  // Gives the fiber that should run first. If that is a woken one, the rest of the older half of
  // those move to the thief's queue.
  Fiber* share_with(ReadyFibers& thief);

 private:
  Fiber* pop(FiberQueue& queue) {
    if (queue.empty())
      return nullptr;
    const std::lock_guard lock(lock_);
    Fiber* fiber = queue.pop();
    size_ += fiber == nullptr ? 0 : -1;
    return fiber;
  }

  QueueLock lock_;  // Protects the rest.
  FiberQueue woken_, spent_;
  Counter size_;
};

}  // namespace briljit::sched
