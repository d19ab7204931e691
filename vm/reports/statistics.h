// The counters that --stats shows.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace briljit::vm {

// Times are in nanoseconds. docs/profiling.md describes the keys that these become.
struct Statistics {
  struct Function {
    std::string name;
    std::string_view tier;
    uint64_t compilations = 0, compile_time = 0, code_bytes = 0, checks_in_loops = 0,
             failed_guards = 0;
  };
  struct Worker {
    uint64_t threads_spawned, threads_run, steals, parks, preemptions, idle_time, pages;
    uint64_t probes, signals, sleeps, wake_ups, queue_locks, suspensions;
  };
  struct Measured {
    std::string name;
    uint64_t calls, first, least, median, percentile_99, most, total;
  };
  struct Collections {
    uint64_t count = 0, total_pause = 0, longest_pause = 0, reclaimed_bytes = 0;
  };

  uint64_t load_time = 0, run_time = 0;
  uint64_t runs = 1;  // More if --races had to repeat it. The other counters are of the last.
  uint64_t peak_heap_bytes = 0, peak_stack_bytes = 0;
  uint64_t peak_searchers = 0, heap_locks = 0, output_locks = 0;
  Collections collections;
  std::vector<Function> functions;
  std::vector<Worker> workers;
  std::vector<Measured> measured;

  std::string json(int exit_status) const;
  std::string table() const;
  std::string measured_table() const;
};

}  // namespace briljit::vm
