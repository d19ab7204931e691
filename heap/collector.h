// The heap's side of collection: what becomes of the pages, and lazy sweeping.
//
// A collection empties every free list and takes every page from its owner. The pages wait on
// shelves, and a worker that needs slots takes one and sweeps it:
//
//      in use  --- marking --->  on a shelf: dense, sparse or dead  --- take_page() --->  in use
//                                                     |       |
//                       if there are too many:     thinned   back to the system
//
// A dead page has no marks, and a sparse one has parts without any; see thinning.h.
//
// Sweeping lists the slots that have no mark. One that the program frees meanwhile was reachable,
// and so has a mark, and no slot is listed twice.
#pragma once

#include <deque>
#include <optional>

#include "heap/heap.h"
#include "heap/marking.h"
#include "heap/pacing.h"

namespace briljit::heap {

class Collector {
 public:
  // Garbage may pass the heap's limit by this fraction of it, so that a collection makes room even
  // when the live data nearly fills the heap.
  static constexpr size_t garbage_fraction = 16;

  // With a seed, collections fall due at random and poison all that they reclaim, for testing.
  Collector(Heap& heap, std::optional<uint64_t> seed);
  Collector(const Collector&) = delete;
  Collector& operator=(const Collector&) = delete;
  ~Collector();

  // For workers, between collections. The counts order nothing.
  bool is_due() const { return is_due_.load(std::memory_order_relaxed); }
  bool is_due_after(size_t bytes) const {
    return handed_bytes_.load(std::memory_order_relaxed) + bytes > pacing_.budget();
  }
  bool is_testing() const { return pacing_.is_random(); }
  void add_worker() { ++workers_; }
  // Slots or a span have been made available. Others that are unlikely to be needed then go.
  void note_handed(Tally tally);
  // The same, and nothing goes.
  void count(Tally tally);
  // Null if the bin has none left to sweep.
  Page* take_page(const LocalHeap& taker, uint32_t bin);
  // Sweeps a little further. Returns the list of the free slots there, and counts them.
  uint64_t sweep(Page& page, Tally& tally);
  // For a thinned page that has been swept: the list of its dormant slots. If the heap has no room
  // for those, the page is set aside, and `page` becomes null.
  uint64_t revive(Page*& page, Tally& tally);
  // Gives about so much unused memory back. False if there was none.
  bool give_back(size_t bytes);
  size_t live_bytes() const { return live_bytes_; }
  size_t marked_bytes() const { return marked_bytes_; }
  uint64_t reclaimed_bytes() const { return reclaimed_bytes_; }

  // For the heap, under its lock.
  void make_entry(const Page& page) { pages_.add(&page); }
  void add(Page& page, uint32_t bin);
  void add(Span& span);

  enum class Cause : uint8_t {
    due,      // Only this kind of collection may be hasty; see pacing.h.
    other,    // Something outside the heap needs to be reclaimed.
    refusal,  // The heap has refused an allocation.
  };
  // For a collection. Every LocalHeap must let_go() in between.
  Marking begin(Cause cause, Marking::Outside outside);
  // `marked_bytes` is what the marking has returned, and `root_bytes` how much was read for it.
  void finish(size_t marked_bytes, size_t root_bytes);
  // After a collection: whether an allocation of so many bytes fits beside the live data. After a
  // refusal, the answer is also no once collections gain almost nothing, because the free memory
  // lies among live allocations of other sizes.
  bool has_room_for(size_t bytes);

 private:
  // In the order in which pages are used again. They go back to the system in the opposite order.
  enum class Fill : uint8_t { dense, sparse, dead };

  // Pages of one bin that had one owner.
  struct Shelf {
    Shelf(const LocalHeap* owner, Fill fill) : owner(owner), fill(fill) {}

    const LocalHeap* owner;
    Fill fill;
    std::vector<Page*> pages;
    std::atomic<size_t> taken = 0;
  };

  Page* take_from(Shelf& shelf);
  uint64_t reclaim(Page& page, char* cells);
  size_t spare_bytes_of(const Page& page) const;
  // Returns the bytes that it gave back.
  size_t give_back_spare(Page& page);
  void shelve_pages();
  size_t sweep_spans();
  void poison_pages();

  Heap& heap_;
  PageMap pages_;
  // These change only in a collection.
  Pacing pacing_;
  std::deque<Shelf> shelves_;
  std::vector<std::vector<Shelf*>> shelves_of_bin_;  // The densest first.
  std::vector<Shelf*> spare_shelves_;                // The dead ones, and then the sparse.
  size_t last_handed_bytes_ = 0;                     // Between the last two collections.
  uint32_t futile_collections_ = 0;                  // In a row.
  Cause cause_ = Cause::due;
  bool is_hasty_ = false;
  size_t marked_bytes_ = 0;  // Of small allocations.
  size_t live_bytes_ = 0;
  std::atomic<bool> is_due_ = false;  // And once in between.

  alignas(64) std::atomic<size_t> handed_bytes_ = 0;
  std::atomic<size_t> spare_bytes_ = 0;        // Of the pages on the shelves.
  std::atomic<size_t> first_spare_shelf_ = 0;  // Those before it are empty.
  std::atomic<size_t> workers_ = 0;
  std::atomic<uint64_t> reclaimed_bytes_ = 0;
};

}  // namespace briljit::heap
