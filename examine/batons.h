// A cheap way to see that the sections under one lock are ordered, where the order that the lock
// gives to all else is skipped.
//
// A lock has a *baton*. A thread takes it with the lock, and gives it back with the lock. If the
// last holder has not done so, the next gets a new baton. So the holders of one baton follow each
// other, even if the cell is no lock at all, and strands that ran with it cannot race.
#pragma once

#include "examine/ordering.h"

namespace briljit::examine {

// Both operations must be on one cell, and such that a giving back is ordered before the next take.
class Batons {
 public:
  explicit Batons(Ordering& ordering) : ordering_(ordering), locks_(ordering.budget) {}

  void take(Timeline& thread, Cells lock);
  // By the running thread. False if it does not hold that lock's baton.
  bool give_back(Cells lock);
  bool is_used_again(Cells lock) {
    const ShadowCell* cell = locks_.find(lock);
    return cell != nullptr && (cell->reads & used_again) != 0;
  }
  void forget(Cells locks, size_t bytes) { locks_.clear(locks, bytes); }

 private:
  static constexpr uint64_t given_back = 1;
  static constexpr uint64_t used_again = 2;

  Ordering& ordering_;
  Shadow locks_;  // Each holds its baton, and those flags of it.
};

}  // namespace briljit::examine
