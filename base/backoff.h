// Waiting for another worker without a lock.
#pragma once

#include <sched.h>

#include "base/processor.h"

namespace briljit {

// Spins briefly, then lets the kernel run whichever worker is being waited for.
class Backoff {
 public:
  void pause() {
    if (++rounds_ < spins)
      processor::relax();
    else
      sched_yield();
  }

 private:
  static constexpr unsigned spins = 64;

  unsigned rounds_ = 0;
};

}  // namespace briljit
