// The order that MVars give: a `put` comes before the `take` of its value.
//
// An MVar that a thread takes and puts back is a lock. Threads that meet at many of those learn
// ragged sets, as they do from a table of atomic cells, so that order may be skipped too.
#pragma once

#include "examine/batons.h"

namespace briljit::examine {

// An MVar is named by its address.
class MVars {
 public:
  explicit MVars(Ordering& ordering) : ordering_(ordering), batons_(ordering) {}

  // By the running thread.
  void put(uintptr_t mvar);
  // By that, or by the blocked thread that its `put` has woken.
  void take(Timeline& thread, uintptr_t mvar);
  void forget(uintptr_t mvar);

  // For a collection.
  void list_sets(std::vector<NumberSet*>& sets);

 private:
  static constexpr size_t most_locks = 64;
  static constexpr int shift = 4;

  bool skips_lock(uintptr_t mvar);

  Ordering& ordering_;
  Batons batons_;
  WordMap<Past> full_;
  WordMap<bool> locks_;  // Until there are too many.
  bool has_many_locks_ = false;
};

}  // namespace briljit::examine
