// Interrupts a worker by signal, on an alternate stack, so that compiled loops need no poll.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <csignal>
#include <cstdint>
#include <ctime>
#include <memory>

#include "base/processor.h"

namespace briljit::sched {

struct Worker;

class Timer {
 public:
  // Both are called on the worker's own operating-system thread.
  void attach(Worker& worker);
  void detach();

  // The timer fires once. Throws std::runtime_error if the system has no timer to give.
  void arm(int64_t nanoseconds);
  void disarm();
  bool armed() const { return armed_; }

  // ThreadSanitizer delivers signals late, with all others blocked. If one delivery nests in
  // another, it leaves them blocked for good. So that build calls this at every poll.
  void undo_stray_blocking();

  // Called by another worker, with one of the reasons in worker.h.
  static void interrupt(Worker& worker, uint8_t reason);

 private:
  BRILJIT_SIGNAL_HANDLER static void on_signal(int signal, siginfo_t* info, void* context);
  bool create();
  void set(int64_t nanoseconds);

  std::unique_ptr<char[]> signal_stack_;
  stack_t previous_stack_{};
  // Zero unless it is attached. Unlike a pthread_t, an id may be used after its thread has ended.
  std::atomic<pid_t> thread_ = 0;
  timer_t timer_{};
  // These two are atomic for the signal handler.
  std::atomic<bool> created_ = false;
  std::atomic<int64_t> retries_ = 0;
  bool armed_ = false;
  uint8_t polls_ = 0;
};

}  // namespace briljit::sched
