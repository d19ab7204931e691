// The timeline that --trace writes.
#pragma once

#include <deque>
#include <mutex>
#include <string>
#include <vector>

#include "sched/sync.h"

namespace briljit::vm {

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

}  // namespace briljit::vm
