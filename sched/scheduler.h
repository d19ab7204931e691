// What decides which thread runs where. With Runtime's `create`, `lock_self`, `dispatch` and
// `terminate` this is the interface of Fisher and Reppy; all blocking is written over it.
#pragma once

#include <functional>
#include <memory>

#include "sched/worker.h"

namespace briljit::sched {

// Each operation is called by the worker that it is given.
class Scheduler {
 public:
  virtual ~Scheduler() = default;

  // The worker has published threads in its deque.
  virtual void published(Worker& worker) = 0;
  // Makes a fiber ready while the worker goes on with its own.
  virtual void enqueue(Worker& worker, Fiber& fiber) = 0;
  // The same when the worker's own fiber is about to stop, so no other worker need be woken.
  virtual void hand_off(Worker& worker, Fiber& fiber) = 0;
  // The same for the joiner of a thread that `spawner` spawned.
  virtual void hand_back(Worker& worker, Fiber& fiber, Worker& /*spawner*/) {
    hand_off(worker, fiber);
  }
  // Puts the running fiber behind the others. False if there are none, so that it keeps running.
  virtual bool enqueue_self(Worker& worker, Fiber& fiber, bool voluntary) = 0;
  // Takes a ready fiber out of the queues; false if it is not in one.
  virtual bool withdraw(Fiber& fiber) = 0;
  // Waits for a fiber. Null once no thread can ever run again.
  virtual Fiber* dequeue(Worker& worker) = 0;
  // Runs `part` on each number below `count`, with the help of any workers that are idle.
  virtual void share(size_t count, const std::function<void(size_t)>& part) {
    for (size_t i = 0; i < count; ++i)
      part(i);
  }
  // Wakes a few idle workers although there is no thread for them, if there are cores to spare.
  virtual void recruit() {}
  virtual uint32_t peak_searchers() const { return 0; }
  // The fiber's thread has ended.
  virtual void retire(Worker& /*worker*/, Fiber& /*fiber*/) {}
  // Called by the first worker when its dequeue has given null. Waits for the others.
  virtual void shut_down() = 0;
};

std::unique_ptr<Scheduler> make_steal_scheduler(Runtime& runtime);
std::unique_ptr<Scheduler> make_global_scheduler(Runtime& runtime);
std::unique_ptr<Scheduler> make_os_scheduler(Runtime& runtime);

}  // namespace briljit::sched
