// Locks, sleeping and counters for the scheduler.
#pragma once

#include <sched.h>

#include <atomic>
#include <cstdint>

#include "sched/machine.h"

namespace briljit::sched {

// Spins briefly, then lets the kernel run whichever worker is being waited for.
class Backoff {
 public:
  void pause() {
    if (++rounds_ < 64)
      relax();
    else
      sched_yield();
  }

 private:
  unsigned rounds_ = 0;
};

class SpinLock {
 public:
  void lock() {
    // The acquire pairs with the release in unlock(). The relaxed load only saves bus traffic.
    for (Backoff backoff; held_.exchange(true, std::memory_order_acquire);)
      while (held_.load(std::memory_order_relaxed))
        backoff.pause();
  }
  void unlock() { held_.store(false, std::memory_order_release); }

 private:
  std::atomic<bool> held_ = false;
};

// Lets one worker sleep until another posts. A post that comes first is remembered.
class Event {
 public:
  void post();
  void wait();
  // False if the time ran out.
  bool wait_for(int64_t nanoseconds);

 private:
  std::atomic<uint32_t> posted_ = 0;
};

// A statistic with one writer at a time. Others may read it, and it orders nothing.
class Counter {
 public:
  void operator+=(uint64_t amount) { value_.store(*this + amount, std::memory_order_relaxed); }
  operator uint64_t() const { return value_.load(std::memory_order_relaxed); }

 private:
  std::atomic<uint64_t> value_ = 0;
};

// A memory barrier on every running worker, so that their own fast paths need none. The first call
// must be prepare_barrier(), which says whether the kernel has one.
bool prepare_barrier();
void barrier_on_all_workers();

int64_t now_nanoseconds();

// The cores that this process may use, given its affinity and its control group's quota.
unsigned available_cores();

}  // namespace briljit::sched
