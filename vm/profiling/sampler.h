// --sample: finds where threads run and where they wait, by looking about every 2 ms.
//
// A signal that finds a worker in compiled code walks its stack at once. That code holds no lock,
// so the handler may take locks and allocate. Anywhere else the stack may be half built. The time
// is then left *pending* until the interpreter's next instruction, or the end of the service or
// helper.
//
// Nothing is done when a thread blocks or is woken, since that can happen every 30 ns. Instead each
// sample looks at a few of the fibers that are not running, and notes that they are *owed* the time
// since the last look. Only a fiber's own worker may walk it, so that is done when it next runs.
// It is still where it waited.
#pragma once

#include "vm/profiling/cpu_timer.h"
#include "vm/profiling/stack_table.h"

namespace briljit::vm {

class Machine;
class Runner;
class Sampler;

// One worker's part.
class WorkerSampler final : public CpuTimer {
 public:
  WorkerSampler(Sampler& shared, Runner& runner);

  // For these two, the worker's fiber is parked.
  void take_pending() {
    if (pending_.load(std::memory_order_relaxed) != 0)
      take_parked();
  }
  bytecode::Location parked_at();
  // Adds what a fiber is owed. The worker is about to run it, or it will never run again.
  void settle(Fiber& fiber);

 private:
  int64_t on_sample(int64_t nanoseconds, void* signal_context) override;
  void take_parked();
  template <class Place>
  void take(const Place& place);

  Sampler& shared_;
  Runner& runner_;
  CallWalker walker_;
  // These two are atomic for the signal handler.
  std::atomic<int64_t> pending_ = 0;
  std::atomic<int64_t> last_cost_ = 0;  // Of taking a sample.
};

class Sampler {
 public:
  Sampler(Machine& machine, sched::Runtime& runtime);

  int64_t period() const;
  // Once every worker has stopped.
  Samples finish() const;

  // Processor time that belongs to no thread.
  std::atomic<int64_t> compiling = 0, collecting = 0, scheduling = 0;

 private:
  friend class WorkerSampler;

  struct Owed {
    int64_t blocked = 0, suspended = 0, ready = 0;
  };

  void look_at_waiting_threads();
  void look_at(Fiber& fiber, int64_t nanoseconds);
  Owed take_owed(Fiber& fiber);

  Machine& machine_;
  sched::Runtime& runtime_;
  const int64_t start_ = sched::now_nanoseconds();
  const int64_t loading_ = thread_cpu_nanoseconds();
  StackTable stacks_;

  std::mutex looking_mutex_;  // Protects this group. Whoever finds it taken need not look.
  int64_t last_look_ = start_;
  size_t next_fiber_ = 0, next_record_ = 0;
  std::vector<sched::Fiber*> fibers_;
  std::vector<const sched::Thread*> records_;

  std::mutex owed_mutex_;  // Protects the map.
  std::unordered_map<const Fiber*, Owed> owed_;
};

}  // namespace briljit::vm
