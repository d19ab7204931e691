// The part of the heap that all workers share: address space, the pool of empty pages, large
// allocations, and the limit. Workers come here only to refill.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <stdexcept>
#include <unordered_map>
#include <vector>

#include "heap/cells.h"
#include "heap/layout.h"
#include "heap/page_map.h"

namespace briljit::heap {

struct CellKind {
  uint64_t tag;
  uint32_t bytes;
  bool is_tagged = false;
  Tracing tracing{};

  uint64_t first_free_generation() const {
    return whole_bit | (is_tagged ? tagged_bit : 0) | generation_mask;
  }
};

struct Allocation {
  Ref ref;
  uint64_t length;
  CellKind kind;
};

// The address range of one large allocation, kept for its successors of the same size and kind.
// Whoever has acquired it writes `ref` and the sizes after it.
struct Span {
  char* start;
  size_t bytes;
  uint32_t kind;
  Ref ref;  // Of the current allocation, or of the next one.
  uint64_t length = 0;
  size_t charged = 0;  // Against the heap's limit.
  size_t resident = 0;
  uint8_t mark = 0;  // For the collector.

  // Ends its allocation.
  void vacate();

  // What an allocation of so many bytes needs, and the size of the span that it gets.
  static size_t needed_for(size_t cell_bytes);
  static size_t size_for(size_t needed);
};

// The heap's own limit stands in the way. When the system refuses, that is another std::bad_alloc.
struct OverLimit : std::bad_alloc {};

class Collector;

// Bytes that a worker has been given, and those among them that were garbage.
struct Tally {
  size_t handed = 0;
  size_t reclaimed = 0;
};

class Heap {
 public:
  Heap(std::vector<CellKind> kinds, size_t max_bytes);
  Heap(const Heap&) = delete;
  Heap& operator=(const Heap&) = delete;
  ~Heap();

  // It must come before the first LocalHeap. The seed is the Collector's.
  void enable_collection(std::optional<uint64_t> seed = std::nullopt);
  Collector* collector() const { return collector_.get(); }

  const std::vector<CellKind>& kinds() const { return kinds_; }
  size_t used_bytes();
  size_t peak_bytes();

  size_t max_bytes() const { return max_bytes_; }
  uint64_t times_locked();

  // Both throw std::bad_alloc.
  Page* acquire_page(uint32_t bin);
  Span& acquire_span(uint32_t kind, size_t needed);
  void release_page(Page* page);
  // Freed large allocations stay resident up to a total, for programs that allocate in a loop.
  void release_span(Span& span, size_t max_cached_bytes = size_t{32} << 20);
  // Makes a new allocation in a span, and takes no lock.
  Ref allocate_in(Span& span, uint64_t length, bool is_whole) const;

  // Gives the heap a way to have other workers fill the parts of a very large allocation.
  using Sharer = std::function<void(size_t parts, const std::function<void(size_t)>& fill)>;
  void share_work(Sharer sharer) { sharer_ = std::move(sharer); }

  // A program may really store the `uninitialized` pattern. It notes the cell first, and a load
  // that finds the pattern asks. Cells never become uninitialized again, so notes need no removal,
  // and a whole allocation needs none.
  void note_pattern_stored(const char* cell);
  bool holds_stored_pattern(const char* cell);

  // The live allocation that `cell` lies in.
  Allocation containing(const char* cell);
  // No worker may be running.
  void for_each_allocation(const std::function<void(const Allocation&)>& visit);

 private:
  friend class Collector;

  struct Arena {
    char* next = nullptr;
    size_t left = 0;
  };
  struct EmptyPage {
    Page* page;
    uint64_t generation;
  };

  char* reserve(size_t bytes, size_t touched);
  void require_room(size_t bytes) const;
  void charge(size_t bytes);
  void decommit(Span& span);
  // Returns how much it gave back.
  size_t drop_cached_span();
  Span* span_containing(const char* address);
  Allocation containing_locked(const char* cell);

  const std::vector<CellKind> kinds_;
  const size_t max_bytes_;
  Sharer sharer_;

  std::mutex mutex_;           // Protects everything below.
  uint64_t times_locked_ = 0;  // For pages and spans.
  size_t used_bytes_ = 0;
  size_t peak_bytes_ = 0;
  std::atomic<size_t> cached_bytes_ =
      0;                      // Resident in free spans. It may be read without the lock.
  size_t touched_bytes_ = 0;  // An estimate, for choosing between the arenas.
  Arena arenas_[2];           // On small and on huge pages.
  std::vector<LowMapping> mappings_;
  std::vector<Page*> pages_;
  std::unordered_map<uint32_t, std::vector<EmptyPage>> empty_pages_;
  std::map<const char*, Span> spans_;
  std::map<std::pair<uint32_t, size_t>, std::vector<Span*>> free_spans_;
  std::unordered_map<const char*, Ref> stored_patterns_;
  std::unique_ptr<Collector> collector_;  // Set before anything is shared.
};

}  // namespace briljit::heap
