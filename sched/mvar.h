// A box that is empty or full. Takers wait in arrival order, and a put hands its value straight on.
#pragma once

#include "sched/runtime.h"

namespace briljit::sched {

// Compiled code does the uncontended take and put itself.
struct MVar {
  // Whoever moves the state to `busy` owns the value. It enters and leaves `awaited` only under the
  // lock of `takers`, which may be empty if a taker was terminated. Any other state is the address
  // of the only taker's fiber, which then waits, and is served, without the lock.
  enum State : uint64_t { empty, full, busy, awaited };

  std::atomic<uint64_t> state = empty;
  Value value{};
  FiberQueue takers;

  // The words are those of a Value.
  Stop take(Worker& worker, uint64_t* taken);
  // Both throw Misuse.
  Stop put(Worker& worker, const uint64_t* given);
  void prepare_to_free(Worker& worker);
  // For a fiber that is locked and waiting. False unless it was the only taker of an MVar.
  static bool withdraw_sole_taker(Fiber& fiber);

 private:
  Fiber* pop_taker(Worker& worker);
};

}  // namespace briljit::sched
