// The part of the heap that all workers share: address space, the pool of empty pages, large
// allocations, and the limit. Workers come here only to refill.
#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <stdexcept>
#include <unordered_map>
#include <vector>

#include "heap/cells.h"
#include "heap/layout.h"
#include "heap/page_map.h"
#include "heap/spans.h"
#include "heap/tagged_cells.h"
#include "heap/thinning.h"

namespace briljit::heap {

struct CellKind {
  uint64_t tag;
  uint32_t bytes;
  bool is_tagged = false;
  Tracing tracing{};
};

struct Allocation {
  Ref ref;
  uint64_t length;
  CellKind kind;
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
  Heap(std::vector<CellKind> kinds, size_t max_bytes, const HostMemory& host = {});
  Heap(const Heap&) = delete;
  Heap& operator=(const Heap&) = delete;
  ~Heap();

  // It must come before the first LocalHeap. The seed is the Collector's.
  Collector& enable_collection(std::optional<uint64_t> seed = std::nullopt);
  Collector* collector() const { return collector_.get(); }

  const std::vector<CellKind>& kinds() const { return kinds_; }
  size_t used_bytes();
  size_t peak_bytes();

  size_t max_bytes() const { return max_bytes_; }
  uint64_t times_locked();

  // These three throw std::bad_alloc.
  Page* acquire_page(uint32_t bin);
  // Returns the list of the page's dormant slots.
  uint64_t revive_page(Page& page);
  Span& acquire_span(uint32_t kind, size_t needed);

  // Takes back a page whose slots are all dormant, retired or on `list`.
  void release_page(Page& page, uint64_t list);
  // If the free slots on `list` leave at least so many bytes of the page unused, gives those back.
  // Returns the slots that can still be used.
  uint64_t thin_page(Page& page, uint64_t list, size_t least_bytes);
  void release_span(Span& span, size_t max_cached_bytes = size_t{32} << 20);
  // Gives back all that spans have beyond their allocations. No worker may be running, or keep a
  // vacant span.
  void trim_spans();

  // Makes a new allocation in a span, and takes no lock.
  Ref allocate_in(Span& span, uint64_t length, bool is_whole) const;

  // Ends the allocation in a span.
  void vacate(Span& span);
  // Gives the heap a way to have other workers fill the parts of a very large allocation.
  using Sharer = std::function<void(size_t parts, const std::function<void(size_t)>& fill)>;
  void share_work(Sharer sharer) { sharer_ = std::move(sharer); }

  // A program may really store the `uninitialized` pattern. It notes the cell first, and a load
  // that finds the pattern asks. Cells never become uninitialized again, so notes need no removal,
  // and a whole allocation needs none.
  void note_pattern_stored(const char* cell);
  bool holds_stored_pattern(const char* cell);

  // For an allocation that was made as whole, though only the cells before this one have been
  // stored to: makes the others uninitialized. A tagged cell is named by its tag.
  void fill_rest(const char* cell);
  // The same, from so many bytes after the first cell.
  void fill_rest(const Allocation& allocation, size_t offset);

  // Where to keep the rest of a wide value for this cell. Throws std::bad_alloc.
  WideRest& wide_rest(Ref ref, uint64_t index);

  // The live allocation that `cell` lies in.
  Allocation containing(const char* cell);
  // No worker may be running.
  void for_each_allocation(const std::function<void(const Allocation&)>& visit);

 private:
  friend class Collector;

  struct EmptyPage {
    Page* page;
    uint64_t generation;
  };

  void require_room(size_t bytes);
  void charge(size_t bytes);
  // Notes whether the system refuses it.
  template <class Acquire>
  decltype(auto) from_system(Acquire acquire);
  // For a page or a large allocation whose cells are all dead.
  void drop_wide_table(Page& page);
  // Returns how much it gave back.
  size_t drop_cached_span();
  Allocation containing_locked(const char* cell);

  const std::vector<CellKind> kinds_;
  const size_t max_bytes_;
  size_t limit_;  // The same, and under collection an allowance for garbage.
  Sharer sharer_;

  std::mutex mutex_;           // Protects everything below.
  uint64_t times_locked_ = 0;  // For pages and spans.
  size_t used_bytes_ = 0;
  size_t peak_bytes_ = 0;
  bool system_has_refused_ = false;  // Since trim_spans().
  Regions regions_;
  Spans spans_{regions_};
  std::vector<Page*> pages_;
  std::unordered_map<uint32_t, std::vector<EmptyPage>> empty_pages_;
  std::unordered_map<const char*, Ref> stored_patterns_;
  std::unordered_map<const Page*, Mapping> wide_tables_;
  std::unique_ptr<Collector> collector_;  // Set before anything is shared.
};

}  // namespace briljit::heap
