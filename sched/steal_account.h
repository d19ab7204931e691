// Tells a worker whether taking work from others pays. This is the scheduler's only rule for that.
//
// Stealing is a loss if what is stolen ends or blocks at once, and it slows the victim too. So each
// worker keeps an account. It earns the time for which it is busy, and pays for each attempt to
// steal and for each turn that it gives a fiber, which may have had to cross between cores. While
// it is in debt, it waits before each attempt, for a multiple of the debt. Waiting does not pay the
// debt off, so a thief that keeps losing tries less and less often, and one good steal ends that.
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
    uint64_t turns = 0;
    uint64_t first_turns = 0;  // Those in which a thread started.
  };

  // The worker is busy from now on.
  void note_steal(const Reading& now) {
    last_ = now;
    add(-cost::move);
  }
  // The victim ran the work before the thief could take it.
  void note_miss() { add(-cost::move); }
  // The worker has been busy since the last reading. A turn touches about a third of a fiber's
  // cache lines. A thread that starts has only its record, which costs half as much.
  void settle(const Reading& now) {
    const uint64_t half_turns =
        2 * (now.turns - last_.turns) - (now.first_turns - last_.first_turns);
    add(now.time - last_.time - static_cast<int64_t>(half_turns) * (cost::move / 6));
    last_ = now;
  }
  // A fiber that it stole would otherwise have waited at least this long.
  void note_wait_saved(int64_t time) { balance_ = std::max(balance_, time); }
  // There has been no work at all for a while, so the next may be of another kind.
  void forgive() { note_wait_saved(0); }

  bool is_in_debt() const { return balance_ < 0; }
  int64_t wait_before_stealing() const { return is_in_debt() ? -balance_ * patience : 0; }

 private:
  // A thief in debt then costs its victims at most one part in so many of their time.
  static constexpr int64_t patience = 32;

  // The limit keeps old history from counting, and the longest wait below a time slice.
  void add(int64_t gain) { balance_ = std::clamp(balance_ + gain, -cost::sleep, cost::sleep); }

  int64_t balance_ = cost::sleep;
  Reading last_;
};

}  // namespace briljit::sched
