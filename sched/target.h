// The thread that an operation is about, with its record locked and `watched`, so that its state
// changes only if its fiber is split.
#pragma once

#include <string>

#include "sched/dispatch.h"
#include "sched/hiding.h"
#include "sched/operations.h"

namespace briljit::sched {

class Target {
 public:
  Target(Worker& worker, Handle handle, const char* operation)
      : thread(Thread::of(handle)), worker_(worker), handle_(handle), operation_(operation) {
    if (state() != Thread::unused)
      expose(worker, thread);
    lock_ = std::unique_lock(worker.runtime.lock_of(thread.waiters));
    for (Backoff backoff;; backoff.pause()) {
      uint64_t word = thread.word;
      if (state() == Thread::unused ||
          ((word & Thread::state_mask) != Thread::starting &&
           thread.word.compare_exchange_strong(word, word | Thread::watched)))
        return;
      worker.runtime.activity.heed_end();
    }
  }
  Target(const Target&) = delete;
  Target& operator=(const Target&) = delete;
  ~Target() {
    if (lock_.owns_lock())
      unlock();
  }

  void unlock() {
    if (state() != Thread::unused && thread.waiters.empty() && !thread.detached && !thread.doomed)
      thread.word &= ~Thread::watched;
    lock_.unlock();
  }

  Thread::State state() const { return Thread::state_of(handle_); }
  bool over() const { return state() >= Thread::ended; }
  Value value() const { return {thread.words()[0], thread.words()[1], thread.words()[2]}; }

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

  // Gives the thread a fiber if it has not started. The caller must enqueue the result.
  Fiber* start() const {
    return state() == Thread::ready ? start_thread_locked(worker_, handle_) : nullptr;
  }

  // Locks the fiber that the thread runs on.
  Fiber& lock_fiber() const {
    for (;;) {
      Fiber* fiber = thread.fiber_ref();
      fiber->lock.lock();
      if (thread.fiber_ref() == fiber)
        return *fiber;
      fiber->lock.unlock();
    }
  }

  Thread& thread;

 private:
  Worker& worker_;
  Handle handle_;
  const char* operation_;
  std::unique_lock<WaitListLock> lock_;
};

}  // namespace briljit::sched
