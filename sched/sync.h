// Locks, sleeping and counters for the scheduler.
#pragma once

#include <sched.h>

#include <atomic>
#include <cstdint>
#include <ctime>

#include "base/assertion.h"
#include "base/backoff.h"

namespace briljit::sched {

// The order of the scheduler's locks. A worker that holds one may take only those that an arrow
// leads to:
//
//     wait list --> fiber --> the mutex of Records or of Fibers --> SegmentPool's mutex
//     a scheduler's mutex --> Runtime's mutex
//     queue: a deque's, a ready queue's, or the global one. Nothing is taken under these.
//
// A thread's record shares the lock of its own wait list. Debug builds check the spin locks' order.
enum class LockRank : uint8_t { wait_list, fiber, queue };

// A bit for each rank that the calling worker holds, in builds that make assertions.
inline unsigned& held_ranks() {
  thread_local unsigned ranks = 0;
  return ranks;
}

template <LockRank rank>
class SpinLock {
 public:
  void lock() {
    BRILJIT_ASSERT(held_ranks() < rank_bit);
    // The acquire pairs with the release in unlock(). The relaxed load only saves bus traffic.
    for (Backoff backoff; held_.exchange(true, std::memory_order_acquire);)
      while (held_.load(std::memory_order_relaxed))
        backoff.pause();
    if constexpr (makes_assertions)
      held_ranks() |= rank_bit;
  }
  void unlock() {
    BRILJIT_ASSERT(is_held_by_caller());
    if constexpr (makes_assertions)
      held_ranks() &= ~rank_bit;
    held_.store(false, std::memory_order_release);
  }
  // For assertions.
  bool is_held_by_caller() const { return held_ && (held_ranks() & rank_bit) != 0; }

 private:
  static constexpr unsigned rank_bit = 1U << static_cast<int>(rank);

  std::atomic<bool> held_ = false;
};

using WaitListLock = SpinLock<LockRank::wait_list>;
using FiberLock = SpinLock<LockRank::fiber>;

// A statistic with one writer at a time. Others may read it, and it orders nothing.
class Counter {
 public:
  void operator+=(uint64_t amount) { value_.store(*this + amount, std::memory_order_relaxed); }
  operator uint64_t() const { return value_.load(std::memory_order_relaxed); }

 private:
  std::atomic<uint64_t> value_ = 0;
};

struct QueueLock : SpinLock<LockRank::queue> {
  void lock() {
    SpinLock::lock();
    times_taken += 1;
  }

  Counter times_taken;
};

// Lets one worker sleep until another posts. A post that comes first is remembered.
class Event {
 public:
  void post();
  // Until the time given, it spins, and a post then needs no system call.
  void wait(int64_t spins_until = 0);
  // False if the time ran out.
  bool wait_for(int64_t nanoseconds);

 private:
  enum State : uint32_t { quiet, posted, awaited };
  bool sleep(const timespec* timeout);

  std::atomic<State> state_ = quiet;
};

int64_t now_nanoseconds();

}  // namespace briljit::sched
