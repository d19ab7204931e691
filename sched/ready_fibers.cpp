#include "sched/ready_fibers.h"

namespace briljit::sched {
namespace {

// Each fiber that moves is a cache miss, during which the victim cannot use its queue.
constexpr size_t most_moved = 32;

}  // namespace

bool ReadyFibers::remove(Fiber& fiber) {
  const std::lock_guard lock(lock_);
  FiberQueue* const queue = fiber.queue;
  if (queue != &woken_ && queue != &spent_)
    return false;
  queue->remove(fiber);
  size_ += -1;
  return true;
}

// A fiber is in no queue while it moves, as it is just before it runs. tests/model/sharing.pml
// checks that it can still be terminated.
Fiber* ReadyFibers::share_with(ReadyFibers& thief) {
  if (woken_.empty())
    return pop_spent();
  std::array<Fiber*, most_moved> loot{};
  size_t count = 0;
  std::unique_lock lock(lock_);
  for (const size_t half = std::min((size_ + 1) / 2, most_moved); count < half && !woken_.empty();)
    loot[count++] = woken_.pop();
  size_ += -count;
  lock.unlock();
  for (size_t i = 1; i < count; ++i)
    thief.push(*loot[i], Place::last_woken);
  return loot[0];
}

}  // namespace briljit::sched
