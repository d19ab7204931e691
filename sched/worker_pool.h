// Starts workers as they are needed, and puts them to sleep when there is nothing to do.
//
// A worker is busy, searching or idle. Whoever publishes work calls notify(), which wakes one idle
// worker unless one is already searching. A searcher that finds work does the same, so wake-ups
// spread as far as there is work. A searcher that gives up must not miss work published meanwhile:
//
//     sleeper                                  publisher
//     becomes idle, watches every deque        stores the work
//     barrier on all workers                   loads its deque's limit, or the idle count
//     looks for work once more, then sleeps    notifies if it saw the sleeper
//
// Each side stores and then loads, so each needs a fence, or both can read old values and the work
// waits beside a sleeping worker. Looking before becoming idle fails in the same way. The sleeper's
// barrier is the kernel's membarrier, which is the publisher's fence too, so a spawn pays nothing.
// tests/model/wake_up.pml checks this protocol, and shows that those two variants fail.
//
// Only a busy worker publishes, and it looks at what it published before it searches. So when all
// workers are idle no thread can run: the program has ended or is deadlocked.
#pragma once

#include "base/system_thread.h"
#include "sched/runtime.h"

namespace briljit::sched {

class WorkerPool {
 public:
  // How a scheduler finds work that its worker does not have.
  class Source {
   public:
    virtual Fiber* find(Worker& worker) = 0;
    virtual bool has_work() = 0;

   protected:
    ~Source() = default;
  };

  WorkerPool(Runtime& runtime, Source& source);

  void notify() {
    std::atomic_signal_fence(std::memory_order_seq_cst);
    if (idle_ != 0 && searching_ == 0)
      wake_one();
  }
  // Null once every worker is idle.
  Fiber* search(Worker& worker);
  void shut_down();

 private:
  uint64_t count_dispatches() const;
  Fiber* spin(Worker& worker, uint64_t dispatches);
  bool sleep(Worker& worker);
  void wake_one();
  bool launch();

  Runtime& runtime_;
  Source& source_;
  std::atomic<uint32_t> size_;  // It shrinks if the system refuses a thread.
  // Workers that have not been launched count as idle.
  alignas(64) std::atomic<uint32_t> idle_;
  std::atomic<uint32_t> searching_ = 0;

  std::atomic<bool> has_barrier_ = false;

  std::mutex mutex_;  // Protects the rest, and changes to `size_` and `idle_`.
  std::vector<Worker*> sleepers_;
  bool done_ = false;
  std::vector<std::unique_ptr<SystemThread>> threads_;
};

}  // namespace briljit::sched
