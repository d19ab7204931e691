// Threads that take turns through MVars stay on one worker, while the others sleep or nap. Most of
// the time of a turn would then go to atomic operations that guard against nobody. So a worker that
// finds itself the only active one goes *solo*, and uses plain stores for MVars and for its own
// next fiber. Another worker that wakes asks it to publish, which ends that, and waits until it
// has.
//
// Each side stores and then loads, with sequential consistency, so one of them sees the other.
#include "sched/runtime.h"

namespace briljit::sched {

void Runtime::try_solo(Worker& worker) {
  if (active_workers_ != 1)
    return;
  soloist_ = &worker;
  worker.is_solo = true;
  if (active_workers_ != 1)
    end_solo(worker);
}

void Runtime::step_aside(Worker& worker) {
  worker.is_active = false;
  --active_workers_;
}

void Runtime::step_in(Worker& worker) {
  for (++active_workers_; is_pausing_; ++active_workers_) {
    --active_workers_;
    wait_out_pause();
  }
  worker.is_active = true;
  if (Worker* soloist = soloist_)
    ask_until(worker, *soloist, [&] { return soloist_ == nullptr; });
}

}  // namespace briljit::sched
