// Which workers are *active*: they may touch fibers, MVars and the heap. A worker steps aside
// before it sleeps, and steps in afterwards. Three things are built on that.
//
// A *pause* stops every worker but one, so that memory can be reclaimed. An inactive worker is as
// good as paused. An active one is interrupted, and steps aside at its next safe point. That may be
// inside an atomic section: it keeps its fiber, and nothing else runs.
//
//     the worker that pauses the others          any other
//     announces the pause                        counts itself as active
//     waits until it alone is active             steps aside again if there is a pause
//
// Each side stores and then loads, with sequential consistency, so one of them sees the other.
// tests/model/pausing.pml checks this protocol.
//
// The *end* of a run after an error is a pause that is never over. Each worker that heeds it is
// unwound by RunEnded.
//
// A worker goes *solo* when it finds itself the only active one, as it does while threads take
// turns through MVars. Most of the time of a turn would go to atomic operations that guard against
// nobody, so it uses plain stores for MVars and for its own next fiber. A worker that steps in asks
// it to publish, which ends that, and waits until it has. Here too each side stores and then loads.
#pragma once

#include <functional>

#include "sched/host.h"

namespace briljit::sched {

class Activity {
 public:
  explicit Activity(Runtime& runtime) : runtime_(runtime) {}

  // It waits out a pause. Throws RunEnded.
  void step_in(Worker& worker);
  void step_aside(Worker& worker);
  uint32_t active_workers() const { return active_workers_; }

  // Runs `action` while no other worker is active. False if it sat out another's pause instead.
  bool pause_others(Worker& worker, const std::function<void()>& action);
  // Every active worker must come here soon after it has been interrupted for a pause.
  void heed_pause(Worker& worker) {
    if (halts_ != 0)
      sit_out(worker);
  }
  // Has the paused workers look for an errand.
  void stir_paused();

  // Makes every worker's next safe point throw RunEnded.
  void announce_end();
  // Then returns once no worker is active. The caller has stepped aside.
  void await_end(Worker& worker);
  // A loop that waits for another worker must call this, since that one may have been unwound.
  void heed_end() const {
    if ((halts_ & ending) != 0)
      throw RunEnded();
  }

  void try_solo(Worker& worker);
  // It must precede anything long that does not answer a request to publish.
  void end_solo(Worker& worker) {
    if (std::exchange(worker.is_solo, false))
      soloist_ = nullptr;
  }

 private:
  enum Halt : uint8_t { pausing = 1, ending = 2 };

  void interrupt_others_until(Worker& worker, const std::function<bool()>& is_done);
  void sit_out(Worker& worker);
  void wait_out_pause(Worker& worker);

  Runtime& runtime_;
  std::atomic<uint8_t> halts_ = 0;
  alignas(64) std::atomic<uint32_t> active_workers_ = 0;
  std::atomic<Worker*> soloist_ = nullptr;
  std::atomic<uint32_t> pause_events_ = 0;  // Counts errands and ends.
};

}  // namespace briljit::sched
