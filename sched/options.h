// How a run's threads are to be scheduled.
#pragma once

#include <cstddef>
#include <cstdint>

#include "sched/scheduler.h"

namespace briljit::sched {

struct Options {
  static constexpr uint32_t max_workers = 256;
  static constexpr int64_t default_timeslice = 10'000'000;

  const SchedulerType* scheduler = scheduler_types().data();
  uint32_t workers = 1;
  uint32_t cores = max_workers;  // More workers than this run only when work has waited long.
  bool pins_workers = false;
  int64_t timeslice = default_timeslice;  // In nanoseconds; zero for cooperative scheduling.
  size_t max_stack = size_t{1} << 30;
  size_t max_memory = SIZE_MAX;   // For thread records and fibers together.
  uint32_t argument_words = 0;    // The most that any thread takes.
  bool stops_threads = false;     // Whether threads may be suspended or terminated.
  bool calls_threads = false;     // Whether the host accepts Stop::calls.
  bool switches_directly = true;  // Whether switch_from() may pass by Host::run().
  // Whether the host wants Host::note_change() for the ends of fibers, and for all other changes.
  bool reports_ends = false, reports_waits = false;
  bool has_roomy_stacks = true;  // Off for many short runs, in which each mapping would count.
};

}  // namespace briljit::sched
