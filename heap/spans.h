// The memory of large allocations.
//
// A *span* is the address range of one large allocation at a time. Its header's address must never
// hold anything else, or a stale reference could pass for a live one. So a span is used again only
// for its own kind of cell and class of size. Its memory can go back to the system, and so can all
// of its addresses after the first system page.
//
// The caller provides the lock.
#pragma once

#include <list>
#include <map>
#include <vector>

#include "heap/layout.h"
#include "heap/regions.h"

namespace briljit::heap {

// Whoever has acquired a span owns all of its fields that can change.
struct Span {
  // The cells start within this many bytes.
  static constexpr size_t prefix = 4096;
  // How far an allocation of so many bytes reaches into its span, at most.
  static size_t needed_for(size_t cell_bytes) { return prefix + cell_bytes; }
  static size_t size_for(size_t needed);

  bool can_hold(size_t needed) const {
    return resident >= needed && memory.bytes() >= needed + readable_slack;
  }
  // Ends its allocation.
  void vacate();

  Mapping memory;  // Shorter than `size` if addresses are scarce.
  const size_t size;
  const uint32_t kind;
  size_t granule;  // As in a Regions::Piece.
  // Of the current allocation, or of the next one. Null if the span is never to be used again.
  Ref ref;
  uint64_t length = 0;  // Zero while it is vacant.
  size_t touched = 0;   // What its allocations have needed since it was last given back.
  size_t resident = 0;  // An upper bound, which is what counts against the heap's limit.
  bool is_new = true;   // It has had no allocation yet.
  uint8_t mark = 0;     // For the collector.
  std::list<Span*>::iterator place_in_cache{};
};

class Spans {
 public:
  explicit Spans(Regions& regions) : regions_(regions) {}

  // The first allocation of a new span gets `generation`. Throws std::bad_alloc.
  Span& acquire(uint32_t kind, size_t needed, uint64_t generation);
  // Vacant spans stay resident, or *cached*, up to a total, for programs that allocate in a loop.
  void release(Span& span, size_t max_cached_bytes);
  // It may be read without the lock.
  size_t cached_bytes() const { return cached_bytes_; }
  // Gives back the memory of the span that was cached first, and returns how much that was.
  size_t drop_cached();
  // Gives back what a span has beyond its first `needed` bytes, and returns how much of that was
  // resident.
  size_t trim(Span& span, size_t needed, bool gives_addresses);

  // Null if the address is in none.
  const Span* containing(const char* address) const;
  std::map<const char*, Span>& all() { return spans_; }

 private:
  Span* reuse(uint32_t kind, size_t size, size_t mapped);
  void give_back_all(Span& span);

  Regions& regions_;
  std::map<const char*, Span> spans_;
  std::map<std::pair<uint32_t, size_t>, std::vector<Span*>> vacant_;  // By kind and size.
  std::list<Span*> cache_;
  std::atomic<size_t> cached_bytes_ = 0;
};

}  // namespace briljit::heap
