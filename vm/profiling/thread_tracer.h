// Follows fibers for --trace: numbers their threads, and notes where and how long each waits, and
// who wakes it.
#pragma once

#include <unordered_map>

#include "sched/host.h"
#include "vm/call_walker.h"
#include "vm/reports/trace.h"

namespace briljit::vm {

class Machine;

// A wait goes into the trace when its fiber is about to run again, or has ended. Only then is all
// of it known, and may the fiber be walked.
class ThreadTracer {
 public:
  ThreadTracer(Machine& machine, Trace& trace);

  // These two come before and after a fiber's turn on the worker.
  void arrive(const sched::Worker& worker, const Fiber& fiber);
  void leave(const sched::Worker& worker, const Fiber& fiber, sched::Stop stop);
  void note_change(sched::Worker& worker, const Fiber& fiber, sched::Change change);
  // See sched::Host::split().
  void split(const Fiber& upper, const Fiber& lower);
  // For a fiber that has been left waiting when the run is over.
  void finish(const Fiber& fiber);

 private:
  struct Wait {
    int64_t start = 0, woken = 0;  // Zero until it happens.
    uint32_t worker = 0;           // On whose track it goes.
    Trace::Actor waker{};
  };
  struct State {
    uint64_t number;
    Wait blocked{}, suspended{};
  };

  State& state_of(const Fiber& fiber);
  Trace::Actor actor_on(sched::Worker& worker);
  template <class Walk>
  Trace::Actor actor(const Fiber& fiber, Walk walk);
  void add_waits(const Fiber& fiber);

  Machine& machine_;
  Trace& trace_;
  std::mutex mutex_;  // Protects the rest.
  CallWalker walker_;
  std::unordered_map<const Fiber*, State> states_;
  std::unordered_map<uint32_t, Trace::Actor> last_threads_;  // To have left each worker.
  uint64_t next_number_ = 0;
};

}  // namespace briljit::vm
