// Tells a thief when to hold back. This is the scheduler's only rule for that.
//
// Stealing is a loss if what is stolen ends or blocks at once, and it slows the victim too. So a
// thief keeps an account. It earns the time for which its loot keeps it busy, and pays for each
// attempt and for each thread and turn that has had to cross between cores. While it is in debt, it
// waits before each attempt, for a multiple of the debt. Waiting does not pay the debt off, so a
// thief that keeps losing tries less and less often, and one good steal ends that.
//
// Credit is kept too. In an unbalanced tree most steals bring a leaf, and the rest pay for them.
#pragma once

#include <algorithm>

#include "sched/costs.h"

namespace briljit::sched {

class StealAccount {
 public:
  // The worker's clock and counters.
  struct Reading {
    int64_t time = 0;
    uint64_t threads_started = 0, parks = 0;
  };

  void note_steal(const Reading& now) { at_steal_ = now; }
  // The victim ran the work before the thief could take it.
  void note_miss() { add(-cost::move); }
  // The worker has run out of work.
  void settle(const Reading& now) {
    if (at_steal_.time == 0)
      return;
    // Of a fiber's cache lines, a thread that has not started has only its record.
    const auto threads = static_cast<int64_t>(now.threads_started - at_steal_.threads_started);
    const auto turns = static_cast<int64_t>(now.parks - at_steal_.parks);
    add(now.time - at_steal_.time - cost::move - threads * (cost::move / 6) -
        turns * (cost::move / 3));
    at_steal_ = {};
  }
  // There has been no work at all for a while, so the next may be of another kind.
  void forgive() { balance_ = std::max<int64_t>(balance_, 0); }

  int64_t wait_before_stealing() const { return std::max<int64_t>(-balance_, 0) * patience; }

 private:
  // A thief in debt then costs its victims at most one part in so many of their time.
  static constexpr int64_t patience = 32;

  // The limit keeps old history from counting, and the longest wait below a time slice.
  void add(int64_t gain) { balance_ = std::clamp(balance_ + gain, -cost::sleep, cost::sleep); }

  int64_t balance_ = cost::sleep;
  Reading at_steal_;
};

}  // namespace briljit::sched
