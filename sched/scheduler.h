// What decides which thread runs where. With Records::create(), dispatch() and end_thread() this is
// the interface of Fisher and Reppy; all blocking is written over it.
#pragma once

#include <functional>
#include <memory>
#include <span>
#include <string_view>

#include "sched/worker.h"

namespace briljit::sched {

// Each operation is called by the worker that it is given.
class Scheduler {
 public:
  virtual ~Scheduler() = default;

  // Dispatches fibers until no thread can ever run again, or until the run is ended. It returns
  // once every worker has stopped. The main thread has been handed off to `first`.
  virtual void run(Worker& first) = 0;
  // The run has been ended, so every worker that waits for work must stop waiting.
  virtual void wake_all() {}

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
  // Puts it behind the fiber that it has just woken. False if it is to keep running.
  virtual bool make_way(Worker& /*worker*/, Fiber& /*fiber*/) { return false; }
  // Takes a ready fiber out of the queues; false if it is not in one.
  virtual bool withdraw(Fiber& fiber) = 0;
  // The running fiber is about to block until another worker's thread ends. The scheduler may wait
  // a moment for that instead.
  virtual void linger(Worker& /*worker*/, Handle /*awaited*/) {}
  // The fiber's thread has ended.
  virtual void retire(Worker& /*worker*/, Fiber& /*fiber*/) {}
  // Has a few idle workers call Errands::help(), if there are cores to spare.
  virtual void recruit() {}
  virtual uint32_t peak_searchers() const { return 0; }
};

// A scheduler whose workers each ask it for their next fiber, in a loop.
class PullingScheduler : public Scheduler {
 public:
  void run(Worker& first) final;
  // The loop. It is the whole life of a worker's operating-system thread.
  void work(Worker& worker);

 private:
  // Waits for a fiber. Null once no thread can ever run again.
  virtual Fiber* dequeue(Worker& worker) = 0;
  // Waits for the threads of all workers but the first.
  virtual void join_workers() {}
};

// All that the rest of the VM may know about a kind of scheduler.
struct SchedulerType {
  std::string_view name;
  std::function<std::unique_ptr<Scheduler>(Runtime&)> make;
  // Whether workers may hide the threads that they spawn, since it asks for them when it needs
  // them. Otherwise it is told of every spawn at once.
  bool hides_threads = false;
  // Whether fibers take turns on a few workers. Otherwise each has a worker to itself.
  bool shares_workers = true;
};

// The first is the default.
std::span<const SchedulerType> scheduler_types();

}  // namespace briljit::sched
