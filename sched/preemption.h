// Time slices: whether they are in force, and when a worker's timer must run.
#pragma once

#include "sched/worker.h"

namespace briljit::sched {

class Preemption {
 public:
  // Without a timer, this many dispatches make a time slice.
  static constexpr uint64_t cooperative_slice = 4096;

  explicit Preemption(Runtime& runtime);

  // The program can change this with `preempt`.
  bool is_on() const { return is_on_; }
  void set(bool is_on);

  // Threads wait for this worker, so its timer must run.
  void ensure_timer(Worker& worker) {
    if (!worker.timer.armed() && (has_timeslice_ || is_on_))
      worker.timer.arm(timeslice_);
  }

  // The fiber that is about to run is to have a whole slice, if the timer is running.
  void restart_timer(Worker& worker) const {
    if (worker.timer.armed())
      worker.timer.arm(timeslice_);
  }

  // For a scheduler that is choosing the worker's next fiber: whether that begins a new slice.
  bool begins_slice(Worker& worker) const {
    return std::exchange(worker.slice_ended, false) ||
           (worker.dispatches % cooperative_slice == cooperative_slice - 1 && !is_on_);
  }
  // Whether that slice may go to a thread that has not started. See StartPacer.
  bool allows_early_start(Worker& worker, bool is_crowded);

 private:
  Runtime& runtime_;
  const bool has_timeslice_;
  const int64_t timeslice_;
  std::atomic<bool> is_on_;
};

}  // namespace briljit::sched
