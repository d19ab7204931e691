// Interrupts an operating-system thread now and then, and says how much processor time it has used.
#pragma once

#include <array>
#include <atomic>
#include <csignal>
#include <ctime>
#include <random>

#include "base/processor.h"

namespace briljit::vm {

// A timer on the thread's own processor time would do, but the kernel looks at those only at its
// ticks, which can be 10 ms apart. So a thread that has been running without a break gets a timer
// on the wall clock. One that has slept gets the other kind, which never wakes it.
class CpuTimer {
 public:
  CpuTimer() = default;
  CpuTimer(const CpuTimer&) = delete;
  CpuTimer& operator=(const CpuTimer&) = delete;
  virtual ~CpuTimer() = default;

  // Both are called on the thread. Throws std::runtime_error if the system has no timer to give.
  void start(int64_t period);
  void stop();

 private:
  friend class Chore;

  // Runs in the signal handler. The thread has used so many nanoseconds since the last call.
  // Returns the period from now on.
  virtual int64_t on_sample(int64_t nanoseconds, void* signal_context) = 0;

  BRILJIT_SIGNAL_HANDLER static void on_signal(int signal, siginfo_t* info, void* context);
  void tick(void* signal_context);
  void arm(int64_t nanoseconds);

  enum Clock : uint8_t { wall, cpu };
  std::array<timer_t, 2> timers_{};
  size_t timer_count_ = 0;
  Clock clock_ = wall;  // The one that is armed.
  int64_t period_ = 0;
  int64_t armed_at_ = 0, cpu_when_armed_ = 0;
  std::atomic<int64_t> counted_until_ = 0;  // In processor time. Atomic for the signal handler.
  std::minstd_rand random_{static_cast<uint32_t>(reinterpret_cast<uintptr_t>(this) >> 4)};
};

int64_t thread_cpu_nanoseconds();

// While it lives, the calling thread does work of the VM's own. That is timed exactly and added to
// `total`, and the thread's CpuTimer leaves it out. With a null `total` it does nothing.
class Chore {
 public:
  explicit Chore(std::atomic<int64_t>* total);
  Chore(const Chore&) = delete;
  Chore& operator=(const Chore&) = delete;
  ~Chore();

 private:
  std::atomic<int64_t>* total_;  // Null if it is inside another.
  int64_t start_ = 0;
};

}  // namespace briljit::vm
