// The heap's side of collection: when one is due, what becomes of the pages, and lazy sweeping.
//
// A collection empties every free list and takes every page from its owner. The pages wait on
// shelves, and a worker that needs slots takes one and sweeps it:
//
//      in use  --- marking --->  on a shelf: partly marked, or dead  --- take_page() --->  in use
//                                                             |
//                                                             +--- too many: back to the system
//
// Sweeping lists the slots that have no mark. One that the program frees meanwhile was reachable,
// and so has a mark, and no slot is listed twice.
#pragma once

#include <chrono>
#include <deque>
#include <optional>
#include <random>

#include "heap/heap.h"
#include "heap/page_map.h"

namespace briljit::heap {

class Collector {
 public:
  // With a seed, collections fall due at random and poison all that they reclaim, for testing.
  Collector(Heap& heap, std::optional<uint64_t> seed);
  Collector(const Collector&) = delete;
  Collector& operator=(const Collector&) = delete;
  ~Collector();

  // For workers, between collections. The counts order nothing.
  bool is_due() const { return is_due_.load(std::memory_order_relaxed); }
  bool is_due_after(size_t bytes) const {
    return handed_bytes_.load(std::memory_order_relaxed) + bytes > budget_;
  }
  bool is_testing() const { return random_.has_value(); }
  // Slots or a span have been made available. Others that are unlikely to be needed then go.
  void note_handed(Tally tally);
  // Null if the bin has none left to sweep.
  Page* take_page(const LocalHeap& taker, uint32_t bin);
  // Sweeps a little further. Returns the list of the free slots there, and counts them.
  uint64_t sweep(Page& page, Tally& tally);
  // Gives about so much unused memory back. False if there was none.
  bool give_back(size_t bytes);
  size_t live_bytes() const { return live_bytes_; }
  uint64_t reclaimed_bytes() const { return reclaimed_bytes_; }

  // For the heap, under its lock.
  void make_entry(const Page& page) { pages_.add(&page); }
  void add(Page& page, uint32_t bin);
  void add(Span& span);

  // For a collection. Every LocalHeap must let_go() in between.
  const PageMap& begin();
  // The next is due later if this one has had many `root_bytes` to read.
  void finish(size_t marked_bytes, size_t root_bytes);

 private:
  // Pages of one bin that had one owner.
  struct Shelf {
    Shelf(const LocalHeap* owner, bool is_dead) : owner(owner), is_dead(is_dead) {}

    const LocalHeap* owner;
    bool is_dead;
    std::vector<Page*> pages;
    std::atomic<size_t> taken = 0;
  };

  Page* take_from(Shelf& shelf);
  uint64_t reclaim(Page& page, char* cells);
  void release(Page& page);
  void shelve_pages();
  size_t sweep_spans();
  void poison_pages();

  Heap& heap_;
  PageMap pages_;
  std::optional<std::mt19937_64> random_;
  // These change only in a collection.
  std::vector<std::deque<Shelf>> shelves_;  // For each bin.
  std::vector<Shelf*> dead_shelves_;
  size_t budget_ = 0;
  std::atomic<bool> is_due_ = false;  // And once in between.
  uint64_t collections_ = 0;
  size_t live_bytes_ = 0;
  struct Period {
    std::chrono::steady_clock::time_point start;
    uint64_t collections = 0;
    size_t peak = 0;  // Of the live bytes.
  } period_{std::chrono::steady_clock::now()};
  size_t earlier_peak_ = 0;

  alignas(64) std::atomic<size_t> handed_bytes_ = 0;
  std::atomic<size_t> dead_pages_ = 0;
  std::atomic<size_t> first_dead_shelf_ = 0;  // Those before it are empty.
  std::atomic<uint64_t> reclaimed_bytes_ = 0;
};

}  // namespace briljit::heap
