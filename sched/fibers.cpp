#include "sched/fibers.h"

#include "sched/runtime.h"

namespace briljit::sched {
namespace {

constexpr uint32_t fibers_kept_by_worker = 64;
constexpr size_t tiny_stack = 512;
// A fiber with a tiny stack takes about this much in all.
constexpr size_t least_fiber_bytes = 2 * tiny_stack;

}  // namespace

// The first fibers get stacks so roomy that ordinary code never meets a boundary; only what is
// touched costs memory. A program with very many blocked threads gets tiny ones, packed together.
size_t Fibers::first_segment_bytes() const {
  const Options& options = runtime_.options;
  // Under `ulimit -v`, address space that is never touched counts too.
  if (options.has_roomy_stacks && count_ < 8 + size_t{2} * options.workers &&
      (count_ == 0 || address_space_limit() == SIZE_MAX))
    return size_t{8} << 20;
  return count_ < 1024 ? size_t{64} << 10 : tiny_stack;
}

// Many threads fill stacks and the heap too, so those count once the threads are an eighth.
void Fibers::require_room_for_threads() {
  const size_t own = count_ * least_fiber_bytes + runtime_.records.bytes_with_entries();
  const size_t most = runtime_.options.max_memory;
  if (own > most || (own > most / 8 &&
                     (own + segments_.used_bytes() + runtime_.host.used_bytes()) / 7 > most / 6))
    throw Misuse("out of memory: the threads need more than the machine has");
}

size_t Fibers::grown_stack_bytes() {
  const size_t first = first_segments_;
  const size_t used = segments_.used_bytes();
  return used - std::min(used, first);
}

size_t Fibers::pick(size_t& cursor, size_t most, std::vector<Fiber*>& some) {
  const std::lock_guard lock(mutex_);
  some.clear();
  while (some.size() < std::min(most, all_.size()))
    some.push_back(all_[cursor++ % all_.size()].get());
  return all_.size();
}

Fiber& Fibers::acquire(Worker& worker) {
  Fiber& fiber = find_unused(worker);
  fiber.is_in_use.store(true, std::memory_order_relaxed);
  return fiber;
}

inline Fiber& Fibers::find_unused(Worker& worker) {
  if (worker.unused_fiber_count != 0) {
    Fiber*& list = worker.unused_fibers[worker.unused_fibers[1] != nullptr ? 1 : 0];
    --worker.unused_fiber_count;
    return *std::exchange(list, list->next);
  }
  const std::lock_guard lock(mutex_);
  if (!spare_.empty()) {
    Fiber* fiber = spare_.back();
    spare_.pop_back();
    return *fiber;
  }
  require_room_for_threads();
  const size_t bytes = first_segment_bytes();
  Fiber& fiber = *all_.emplace_back(runtime_.host.make_fiber(segments_, bytes));
  count_ = all_.size();
  first_segments_ += bytes;
  fiber.roomy = bytes != tiny_stack;
  fiber.stack.reset(runtime_.options.max_stack);
  return fiber;
}

void Fibers::recycle(Worker& worker, Fiber& fiber) {
  const Options& options = runtime_.options;
  BRILJIT_ASSERT(fiber.queue == nullptr);
  runtime_.report(worker, fiber, Change::ended);
  fiber.is_in_use.store(false, std::memory_order_relaxed);
  fiber.stack.reset(options.max_stack);
  fiber.thread = nullptr;
  fiber.home = nullptr;
  fiber.fresh = true;
  fiber.calls = nullptr;
  fiber.repeating = fiber.yields_after_atomic = fiber.suspends_itself = fiber.awaits_stop = false;
  fiber.has_blocked = fiber.makes_way_after_atomic = false;
  if (options.stops_threads) {
    const std::lock_guard lock(fiber.lock);
    fiber.suspended = fiber.doomed = fiber.dead = false;
  }
  // It reaches its next worker through a lock, or stays on this one.
  fiber.on_worker.store(false, std::memory_order_relaxed);
  // A worker that runs only one fiber ends threads but seldom starts any.
  if (worker.unused_fiber_count < fibers_kept_by_worker && options.scheduler->shares_workers) {
    ++worker.unused_fiber_count;
    fiber.next = std::exchange(worker.unused_fibers[fiber.roomy ? 1 : 0], &fiber);
    return;
  }
  const std::lock_guard lock(mutex_);
  spare_.push_back(&fiber);
}

}  // namespace briljit::sched
