// Starts workers as they are needed, and puts them to sleep when there is nothing to do.
//
// A worker is busy, searching or idle. Whoever publishes work calls notify(), which wakes one idle
// worker unless one is already searching. A searcher that finds work does the same, or wakes two if
// it saw more, so wake-ups spread in a tree as far as there is work. At most a quarter of the cores
// search at once. The last searcher to give up must not miss work published meanwhile:
//
//     sleeper                                  publisher
//     becomes idle, watches every deque        stores the work
//     looks for work once more, then sleeps    loads its deque's limit, or the idle count
//                                              notifies if it saw the sleeper
//
// Each side stores and then loads. The publisher has no fence, so that a spawn pays nothing, and so
// both can read old values. That is rare, and one idle worker, the *sentry*, mends it: it looks
// again from time to time. No busy core is interrupted. tests/model/wake_up.pml checks this
// protocol, and shows that it fails without the sentry.
//
// Workers beyond the cores would only take turns with the others, so notify() leaves them asleep.
// The sentry joins in if work has waited a whole slice without anyone searching.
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

  WorkerPool(Runtime& runtime, PullingScheduler& scheduler, Source& source);

  void notify() {
    std::atomic_signal_fence(std::memory_order_seq_cst);
    if (searching_ == 0 && may_wake())
      wake(1);
  }
  // Null once every worker is idle.
  Fiber* search(Worker& worker);
  void recruit();
  void wake_all();
  void join_workers();
  uint32_t peak_searchers() const { return peak_searchers_; }

 private:
  uint32_t awake() const { return size_ - idle_; }
  bool may_wake() const { return idle_ != 0 && (awake() < cores_ || sentry_ == nullptr); }
  bool others_are_busy() const { return idle_ + searching_ < size_; }
  void count_searcher(Worker& worker);
  void hold_back(Worker& worker);
  Fiber* spin(Worker& worker);
  bool sleep(Worker& worker);
  bool stand_sentry(Worker& worker);
  void rouse(Worker& sleeper);
  // Wakes workers until so many are searching.
  void wake(uint32_t searchers);
  Worker* launch();

  Runtime& runtime_;
  PullingScheduler& scheduler_;
  Source& source_;
  const uint32_t cores_;
  const uint32_t max_searchers_;
  // Workers that have not been launched count as idle.
  alignas(64) std::atomic<uint32_t> idle_;
  std::atomic<uint32_t> size_;  // It shrinks if the system refuses a thread.
  std::atomic<uint32_t> searching_ = 0;
  std::atomic<uint32_t> peak_searchers_ = 0;
  std::atomic<uint64_t> searches_ = 0;
  std::atomic<Worker*> sentry_ = nullptr;

  // Protects the rest, and changes to `size_`, `idle_` and `sentry_`.
  alignas(64) std::mutex mutex_;
  std::vector<Worker*> sleepers_;
  bool done_ = false;
  std::vector<std::unique_ptr<SystemThread>> threads_;
};

}  // namespace briljit::sched
