// One run's workers, and the parts of the scheduler that they share. Each part has its own header:
//
//     records.h      the records of threads          activity.h    pauses, and going solo
//     fibers.h       fibers and their stacks         errands.h     lending out idle workers
//     preemption.h   time slices                     scheduler.h   which thread runs where
//
// What acts on those is in dispatch.h, hiding.h, splitting.h and operations.h.
#pragma once

#include <exception>

#include "base/word_map.h"
#include "sched/activity.h"
#include "sched/errands.h"
#include "sched/fibers.h"
#include "sched/host.h"
#include "sched/options.h"
#include "sched/preemption.h"
#include "sched/records.h"

namespace briljit::sched {

class Runtime {
 public:
  Runtime(Host& host, const Options& options);
  Runtime(const Runtime&) = delete;
  Runtime& operator=(const Runtime&) = delete;
  ~Runtime();

  // Runs a thread for `function` until no thread can run, and returns the fibers of those that are
  // stuck: none, unless there is a deadlock. An exception on any worker ends the run, and the first
  // is thrown here. Either way, every worker has stopped.
  std::vector<Fiber*> run(uint32_t function, const uint64_t* arguments, size_t count);

  Scheduler& scheduler() const { return *scheduler_; }
  uint32_t worker_count() const { return worker_count_; }
  Worker& worker(uint32_t index) const { return *workers_[index]; }
  // The worker whose key this is.
  Worker& spawner_of(uint64_t key) const { return worker(key % Worker::key_step); }
  WaitListLock& lock_of(const FiberQueue& wait_list) {
    return stripes_[std::bit_cast<uint64_t>(&wait_list) * golden_step >> (64 - stripe_bits)].lock;
  }
  void report(Worker& worker, Fiber& fiber, Change change) {
    const bool is_an_end = change == Change::terminated || change == Change::ended;
    if (is_an_end ? options.reports_ends : options.reports_waits) [[unlikely]]
      host.note_change(worker, fiber, change);
  }

  // For schedulers.
  Worker& add_worker();
  // Between these two, the calling operating-system thread is the worker.
  void attach(Worker& worker);
  void detach(Worker& worker);
  // Runs what a worker does, which may step in, and leaves the worker inactive. If that throws, it
  // ends the run.
  void perform(Worker& worker, const std::function<void()>& work) noexcept;

  Host& host;
  const Options options;
  Records records{*this};
  Fibers fibers{*this};
  Activity activity{*this};
  Errands errands{*this};
  Preemption preemption{*this};
  alignas(64) std::atomic<bool> in_atomic_section = false;

 private:
  static constexpr int stripe_bits = 8;
  struct alignas(64) Stripe {
    WaitListLock lock;
  };

  Stripe stripes_[1 << stripe_bits];
  cpu_set_t allowed_cores_{};
  std::unique_ptr<Scheduler> scheduler_;
  // Entries below the count never change.
  std::unique_ptr<Worker*[]> workers_;
  std::atomic<uint32_t> worker_count_ = 0;

  std::mutex mutex_;  // Protects the rest, and adding a worker.
  std::exception_ptr first_exception_;
};

}  // namespace briljit::sched
