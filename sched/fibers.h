// Where fibers come from, and how they are reused.
#pragma once

#include <memory>
#include <mutex>

#include "sched/worker.h"

namespace briljit::sched {

class Fibers {
 public:
  explicit Fibers(Runtime& runtime) : runtime_(runtime) {}

  // Throws std::bad_alloc or Misuse.
  Fiber& acquire(Worker& worker);
  // The fiber is in no queue, and no other worker is on it.
  void recycle(Worker& worker, Fiber& fiber);
  // Those in use have a thread. No other worker may be running.
  const std::vector<std::unique_ptr<Fiber>>& all() const { return all_; }
  // As Records::pick().
  size_t pick(size_t& cursor, size_t most, std::vector<Fiber*>& some);

  // Threads that multiply without end must get an error before the system kills the process. This
  // throws Misuse if they, with their records, take too much.
  void require_room_for_threads();
  // What stacks have grown by. Their first segments are left out, since those are mostly untouched.
  size_t grown_stack_bytes();
  size_t peak_stack_bytes() { return segments_.peak_bytes(); }

 private:
  size_t first_segment_bytes() const;
  Fiber& find_unused(Worker& worker);

  Runtime& runtime_;
  SegmentPool segments_;
  std::atomic<size_t> count_ = 0;
  std::atomic<size_t> first_segments_ = 0;  // In bytes.

  std::mutex mutex_;  // Protects the rest.
  std::vector<std::unique_ptr<Fiber>> all_;
  std::vector<Fiber*> spare_;
};

}  // namespace briljit::sched
