// The timeline that --trace writes.
#pragma once

#include <deque>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "sched/sync.h"

namespace briljit::vm {

// Which events --trace keeps.
struct TraceChoice {
  bool keeps_last = false;  // Otherwise the first.
  bool only_measured = false;
};

// The strings that it is given must outlive it.
class Trace {
 public:
  enum class Kind : uint8_t { run, compile, steal, block, collect, measure };
  static constexpr size_t max_events = 250'000;

  // A thread, and where it was.
  struct Actor {
    uint64_t thread = 0;
    const std::string* thread_function = nullptr;  // Null if there is no such thread.
    const std::string* function = nullptr;
    const std::string* file = nullptr;
    uint32_t line = 0;
  };

  explicit Trace(TraceChoice choice = {}) : choice_(choice) {}

  // An instant ends when it starts.
  void add(uint32_t worker, Kind kind, std::string_view name, int64_t start, int64_t end,
           uint64_t detail = 0);
  // A thread has waited in `operation` until `woken`, and then for a worker until `end`.
  void add_block(uint32_t worker, std::string_view operation, int64_t start, int64_t woken,
                 int64_t end, const Actor& thread, const Actor& waker);
  // A slice that is still open is closed when the trace is written.
  void open(uint32_t worker, std::string_view name, uint64_t thread);
  void close(uint32_t worker);
  void enter_measured_call();
  void leave_measured_call(std::string_view name, int64_t start, int64_t end);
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
    Actor thread{}, waker{};

    std::string fields() const;
  };

  void keep(const Event& event);
  std::string describe_steps() const;
  std::string describe_measured_calls() const;

  const TraceChoice choice_;
  const int64_t origin_ = sched::now_nanoseconds();
  std::mutex mutex_;  // Protects the rest.
  std::deque<Event> events_;
  std::deque<Step> steps_;
  std::vector<std::optional<Event>> open_;
  uint64_t dropped_ = 0;
  int64_t full_since_ = INT64_MAX;
  uint64_t open_measured_calls_ = 0;
  int64_t measured_until_ = 0;  // When the last measured call ended.
};

}  // namespace briljit::vm
