// Stacks that grow by segments. They have no guard pages: code compares against limit() instead.
#pragma once

#include <cstddef>
#include <mutex>
#include <vector>

namespace briljit::sched {

// Lies at the top of its own memory; frames grow down from it.
struct alignas(16) Segment {
  Segment* previous = nullptr;
  Segment* spare = nullptr;  // The next segment, kept so that a call on the boundary stays cheap.
  size_t bytes = 0;          // A power of two.
  size_t below = 0;          // The size of all earlier segments.

  char* top() { return reinterpret_cast<char*>(this); }
  char* bottom() { return reinterpret_cast<char*>(this + 1) - bytes; }
};

// Carves segments from large reservations, since Linux allows only some 65,000 mappings.
class SegmentPool {
 public:
  SegmentPool() = default;
  SegmentPool(const SegmentPool&) = delete;
  SegmentPool& operator=(const SegmentPool&) = delete;
  ~SegmentPool();

  // Throws std::bad_alloc.
  Segment* acquire(size_t bytes);
  // Releases its spares too.
  void release(Segment* segment);
  size_t peak_bytes();

 private:
  struct SizeClass {
    Segment* free = nullptr;
    char* next = nullptr;
    size_t left = 0;
    size_t reservations = 0;
  };

  std::mutex mutex_;  // Protects everything below.
  SizeClass classes_[65];
  std::vector<std::pair<void*, size_t>> reservations_;
  size_t used_bytes_ = 0;
  size_t peak_bytes_ = 0;
};

class Stack {
 public:
  // Usable below limit(), for return addresses and the small frames that skip the check.
  static constexpr size_t reserve = 128;

  Stack(SegmentPool& pool, size_t bytes) : pool_(pool), current_(pool.acquire(bytes)) {}
  Stack(const Stack&) = delete;
  Stack& operator=(const Stack&) = delete;
  ~Stack();

  // Empties it for a new thread, which may use `allowance` bytes.
  void reset(size_t allowance);
  void allow(size_t allowance);
  size_t allowance() const { return allowance_; }

  char* top() const { return current_->top(); }
  char* limit() const { return limit_; }
  bool holds(const void* address) const {
    return address <= current_->top() && address >= current_->bottom();
  }
  // Roughly how much is in use at and above `address`, in any segment.
  size_t depth_at(const void* address) const;

  // Moves to a new segment with room for `bytes`. False if that would exceed the allowance.
  bool grow(size_t bytes);
  void shrink();
  void unwind_to(const void* address) {
    while (!holds(address))
      shrink();
  }

 private:
  SegmentPool& pool_;
  Segment* current_;
  char* limit_ = nullptr;
  size_t allowance_ = 0;
};

}  // namespace briljit::sched
