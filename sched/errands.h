// Lends out the workers that have nothing to do: those that search for threads, and those that are
// paused. An *errand* is a function that any number of them may run at once, beside the worker that
// offers it. It must return soon once there is nothing left to do.
#pragma once

#include <functional>

#include "sched/worker.h"

namespace briljit::sched {

class Errands {
 public:
  // An errand is on offer while this exists, unless another is already. Its destructor waits for
  // the workers that have taken it up.
  class Offer {
   public:
    Offer(Errands& errands, std::function<void()> errand);
    Offer(const Offer&) = delete;
    Offer& operator=(const Offer&) = delete;
    ~Offer();

   private:
    Errands& errands_;
    const std::function<void()> errand_;
    const bool is_first_;
  };

  explicit Errands(Runtime& runtime) : runtime_(runtime) {}

  // Runs `part` on each number below `count`, with whatever help there is.
  void share(size_t count, const std::function<void(size_t)>& part);
  // For a worker with nothing to do: runs the errand that is on offer, unless it already has.
  void help(Worker& worker) {
    if (errand_ != nullptr && worker.last_errand != serial_)
      take_up(worker);
  }

 private:
  void take_up(Worker& worker);

  Runtime& runtime_;
  alignas(64) std::atomic<const std::function<void()>*> errand_ = nullptr;
  std::atomic<uint64_t> serial_ = 0;
  std::atomic<uint32_t> helpers_ = 0;
  std::atomic<bool> has_offer_ = false;  // Until its last helper has left.
};

}  // namespace briljit::sched
