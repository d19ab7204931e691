// The compilations that have been asked for, and a thread that does them, hottest first.
#pragma once

#include <atomic>
#include <condition_variable>
#include <mutex>
#include <optional>
#include <vector>

#include "base/system_thread.h"

namespace briljit::vm {

// The counts of a function or a loop. Workers share them without ordering, as they do a profile.
struct Heat {
  std::atomic<uint32_t> count = 0;        // Calls or iterations that have been interpreted.
  std::atomic<uint32_t> inner_count = 0;  // Iterations of the loops that wait for its code.
  std::atomic<uint32_t> threshold = 0;    // From this count on, the interpreter asks for code.
  std::atomic<uint32_t> misses = 0;       // Failures of its code's guards that have been let pass.
  std::atomic<uint32_t> failures = 0;     // How often its code was given up.
  std::atomic<uint32_t> saving = 0;       // The nanoseconds that one run of its code saves.
  std::atomic<int64_t> last_asked = 0;    // When it last asked for code, if it is large.
  // Whoever sets this may make a job. It is cleared when that is done or dropped.
  std::atomic<bool> is_requested = false;

  uint32_t total() const { return count + inner_count; }
  void end_request() {
    is_requested = false;
    is_requested.notify_all();
  }
};

class CompileQueue {
 public:
  // Compiles and installs code. It is given the track for its slice in a trace.
  using Work = std::function<void(uint32_t track)>;

  explicit CompileQueue(uint32_t track) : track_(track) {}
  CompileQueue(const CompileQueue&) = delete;
  CompileQueue& operator=(const CompileQueue&) = delete;
  ~CompileQueue() { stop(); }

  void add(Heat& heat, Work work);
  // Has the thread do all that is waiting. False if the system has refused the thread.
  bool serve();
  // Removes a job that has not been begun, for the caller to do.
  std::optional<Work> take(const Heat& heat);
  // Returns when the thread has ended. What is waiting is never done.
  void stop();

 private:
  struct Job {
    Heat* heat;
    Work work;
    uint32_t last_count;  // When the thread last chose.
    bool is_new = true;
  };

  void run_thread();
  std::optional<Work> take_hottest();

  const uint32_t track_;
  std::mutex mutex_;  // Protects everything below.
  std::condition_variable wakes_;
  std::vector<Job> jobs_;
  bool is_wanted_ = false, has_stopped_ = false;
  std::unique_ptr<SystemThread> thread_;
};

}  // namespace briljit::vm
