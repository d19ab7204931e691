// Stacks that grow by segments. They have no guard pages: code compares against limit() instead.
#pragma once

#include <atomic>
#include <cstddef>
#include <map>
#include <mutex>
#include <vector>

#include "base/mapping.h"

namespace briljit::sched {

// Lies at the top of its own memory, unless it is a Piece; frames grow down from there.
struct alignas(16) Segment {
  Segment* previous = nullptr;
  Segment* spare = nullptr;  // The next segment, kept so that a call on the boundary stays cheap.
  size_t bytes = 0;          // A power of two, or zero for a Piece.
  size_t below = 0;          // The size of all earlier segments.
  // How often it has been entered, and how many frames may still move into it; see keeps_segment().
  uint32_t entries = 0, moves_left = 0;

  bool is_piece() const { return bytes == 0; }
  char* top();
  char* bottom();
  bool holds(const void* address) { return address <= top() && address >= bottom(); }
};

// One stack's part of a segment that was split. The last piece to go releases the whole.
struct Piece : Segment {
  struct Whole {
    Segment* segment;
    std::atomic<size_t> pieces;
  };

  Whole* whole;
  char* start;
  char* end;
};

inline char* Segment::top() {
  return is_piece() ? static_cast<Piece*>(this)->end : reinterpret_cast<char*>(this);
}
inline char* Segment::bottom() {
  return is_piece() ? static_cast<Piece*>(this)->start : reinterpret_cast<char*>(this + 1) - bytes;
}

// Carves segments from large reservations, since Linux allows only some 65,000 mappings.
class SegmentPool {
 public:
  // Throws std::bad_alloc.
  Segment* acquire(size_t bytes);
  // Releases its spares too.
  void release(Segment* segment);
  size_t used_bytes();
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
  std::vector<Mapping> reservations_;
  std::map<const char*, Mapping> large_segments_;  // By their starts.
  size_t used_bytes_ = 0;
  size_t peak_bytes_ = 0;
};

class Stack {
 public:
  // Usable below limit(), for return addresses and the small frames that skip the check.
  static constexpr size_t reserve = 128;

  Stack(SegmentPool& pool, size_t bytes)
      : pool_(pool), current_(pool.acquire(bytes)), first_bytes_(bytes) {}
  Stack(const Stack&) = delete;
  Stack& operator=(const Stack&) = delete;
  ~Stack();

  // Empties it for a new thread, which may use `allowance` bytes.
  void reset(size_t allowance);
  void allow(size_t allowance);
  size_t allowance() const { return allowance_; }

  char* top() const { return current_->top(); }
  char* limit() const { return limit_; }
  // The top of the segment in use that holds `address`; null if none does.
  char* top_above(const void* address) const;
  // Roughly how much is in use at and above `address`, in any segment.
  size_t depth_at(const void* address) const;

  // Moves to a new segment with room for `bytes`. False if that would exceed the allowance.
  bool grow(size_t bytes);
  void shrink();
  // For a call that is returning from the current segment: whether its caller's frame, of so many
  // bytes, should move here instead. That shifts the boundary one frame down. A few such moves
  // bring it below the loop that keeps crossing it. They are allowed only in proportion to the
  // crossings, so a deep recursion that is just unwinding does not drag the boundary along.
  bool keeps_segment(size_t bytes);
  void unwind_to(const void* address) {
    while (!current_->holds(address))
      shrink();
  }

  // Gives everything at and above `address` to `lower`, which is empty, and allows the rest
  // `allowance` bytes. The `reserve` below `address` is in both. So before `lower` is used, the
  // frames there must have returned or been abandoned.
  void split(char* address, Stack& lower, size_t allowance);
  // Takes back the rest of a segment whose other pieces have gone. False if there is none.
  bool reclaim();

 private:
  Segment* first() const;

  SegmentPool& pool_;
  Segment* current_;
  Segment* set_aside_ = nullptr;  // Its own first segment, while it has those of another stack.
  size_t first_bytes_;
  char* limit_ = nullptr;
  size_t allowance_ = 0;
};

}  // namespace briljit::sched
