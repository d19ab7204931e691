// The files and tables that describe a run: --stats and --trace.
#pragma once

#include <deque>
#include <mutex>

#include "vm/settings.h"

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
    uint64_t probes, signals, sleeps, wake_ups;
  };

  struct Collections {
    uint64_t count = 0, total_pause = 0, longest_pause = 0, reclaimed_bytes = 0;
  };

  uint64_t load_time = 0, run_time = 0;
  uint64_t peak_heap_bytes = 0, peak_stack_bytes = 0;
  uint64_t peak_searchers = 0, heap_locks = 0, output_locks = 0;
  Collections collections;
  std::vector<Function> functions;
  std::vector<Worker> workers;

  std::string json(int exit_status) const;
  std::string table() const;
};

class Trace {
 public:
  enum class Kind : uint8_t { run, compile, steal, block, collect };
  static constexpr size_t max_events = 250'000;

  // Each worker adds only to its own track. `name` must outlive the trace; an instant has no end.
  void add(uint32_t worker, Kind kind, std::string_view name, int64_t start, int64_t end,
           uint64_t detail = 0);
  // A slice that is still open is closed when the trace is written.
  void open(uint32_t worker, std::string_view name);
  void close(uint32_t worker);
  // What a thread of an examined run did at a switching point. Only the latest are kept.
  struct Step {
    uint64_t thread;
    std::string_view thread_function, operation, function;
    uint32_t line;
    uint64_t number;
  };
  void add_step(const Step& step);
  std::string json(uint32_t workers);

  // The track of compilations that no worker makes.
  static constexpr uint32_t background = 1'000'000;

 private:
  struct Event {
    uint32_t worker;
    Kind kind;
    std::string_view name;
    int64_t start, end;
    uint64_t detail;

    std::string fields() const;
  };

  std::string describe_steps() const;

  const int64_t origin_ = sched::now_nanoseconds();
  std::mutex mutex_;  // Protects the rest.
  std::deque<Event> events_;
  std::deque<Step> steps_;
  std::vector<Event*> open_;
  uint64_t dropped_ = 0;
};

class Reports {
 public:
  explicit Reports(const Settings& settings);

  // Creates or empties the files, so that a bad path fails before the program runs. Throws
  // LoadError, also for a file that is one of the `inputs` or standard input.
  void open(std::span<const std::string> inputs);
  // For a program that could not be loaded, whose inputs are therefore not all known. It leaves
  // alone any file that holds something other than an earlier report.
  void open_without_inputs();
  Trace* trace() { return trace_ ? &*trace_ : nullptr; }
  bool wanted() const { return settings_.stats || trace_; }
  // Returns the status to exit with, which is 2 if a file could not be written.
  int write(const Statistics& statistics, int exit_status);

 private:
  const Settings& settings_;
  int stats_file_ = -1;
  int trace_file_ = -1;
  bool has_opened_ = false;
  std::optional<Trace> trace_;
};

// Prints the diagnostic and `details` to standard error, in colour on a terminal.
void print_error(const Diagnostic& diagnostic, std::string_view details = {});

}  // namespace briljit::vm
