// One worker's pages. It allocates from them and frees to them with no lock, atomic or counter.
#pragma once

#include <span>

#include "heap/heap.h"

namespace briljit::heap {

class LocalHeap {
 public:
  explicit LocalHeap(Heap& heap);

  // `length` is positive. Throws std::bad_alloc.
  // A caller that is sure to store to every cell before any is read may say that it `is_whole`.
  Ref allocate(uint32_t kind, uint64_t length, bool is_whole = false) {
    BRILJIT_ASSERT(length != 0 && kind < heap_.kinds().size());
    const std::optional<uint32_t> small = bin_for(kind, length);
    if (!small)
      return allocate_large(kind, length, is_whole);
    const uint32_t bin = *small;
    if (free_lists[bin].first == 0)
      refill(bin);
    const uint64_t slot = free_lists[bin].first;
    char* cells = cells_of(slot);
    const uint64_t word = header(cells);
    BRILJIT_ASSERT(is_free(word) && page_of(cells)->bin == bin);
    const Ref ref = (word & ~address_mask) - generation_step + slot;
    free_lists[bin].first = word & address_mask;
    set_header(cells,
               first_header(ref, length, lacking_bit(heap_.kinds()[kind].is_tagged, is_whole)));
    if (!is_whole)
      fill_uninitialized(cells, length * heap_.kinds()[kind].bytes);
    return ref;
  }

  // `ref` is live, and may come from any worker.
  void free(Ref ref) {
    BRILJIT_ASSERT((ref & generation_step) == 0);
    char* cells = cells_of(ref);
    const Page* page = page_of(cells);
    if (page->owner.load(std::memory_order_relaxed) != this || is_last_generation(ref))
      return free_elsewhere(ref);
    set_header(cells, (ref & ~address_mask) - generation_step + page->free_list->first);
    page->free_list->first = ref & address_mask;
  }

  // Returns its empty pages and its vacant spans to the shared heap, and thins each page that has
  // at least so many bytes to spare.
  void sweep(size_t least_spare_bytes = page_bytes / 4);
  // For an allocation that has been refused: has every worker's heap give up all that it can. No
  // other worker may be running.
  void make_room(std::span<LocalHeap* const> all, uint32_t kind, uint64_t length);

  // For a collection: forgets its free slots, which sweeping will find again, and its pages.
  void let_go();
  // The owner of the pages that wait to be swept. It is only ever compared.
  static LocalHeap* nobody() { return std::bit_cast<LocalHeap*>(alignof(LocalHeap)); }

  // Other threads may read it; it orders nothing.
  size_t page_count() const { return page_count_.load(std::memory_order_relaxed); }

  // One for each bin: a cell kind and a size class.
  FreeList* free_lists = nullptr;

 private:
  struct Bin {
    uint32_t sent_home = 0;
    uint64_t held_back = 0;  // Free slots that a testing collector hands out a few at a time.
    Page* carving = nullptr;
    std::vector<Page*> thinned;            // As of the last sweep.
    Page* collected = nullptr;             // Taken from `pending`, and not yet emptied.
    std::atomic<Page*> pending = nullptr;  // Pages with remote frees; any worker pushes.
  };

  // Nothing if the allocation is large.
  std::optional<uint32_t> bin_for(uint32_t kind, uint64_t length) const {
    const size_t bytes = length * heap_.kinds()[kind].bytes;
    if (length > largest_small || bytes > largest_small)
      return std::nullopt;
    return kind * size_classes + size_class(bytes);
  }
  Ref allocate_large(uint32_t kind, uint64_t length, bool is_whole);
  void free_large(Ref ref);
  // Returns the oldest spans to the shared heap, until the rest take no more than `bytes`.
  void release_spans(size_t bytes);
  void refill(uint32_t bin);
  void refill_collected(Collector& collector, uint32_t bin);
  size_t hand_out_few(uint32_t bin);
  // Repeats an acquisition for as long as the collector can make room for it.
  template <class Acquire>
  auto with_room(size_t bytes, Acquire acquire);
  // Sweeps if the heap has grown enough for that to be cheap.
  void note_growth(size_t bytes);
  void own(Page& page);
  uint64_t take_remote_frees(Bin& bin);
  void carve(Page& page);
  void free_elsewhere(Ref ref);
  static void send_home(uint64_t slot);
  void return_surplus(FreeList& list, int64_t allowance);
  void gather_free_slots(uint32_t bin);
  void take_half_of_list(LocalHeap& giver, uint32_t bin);

  Heap& heap_;
  std::vector<FreeList> list_storage_;
  std::vector<Bin> bins_;
  std::vector<Page*> pages_;
  // Freed large allocations, oldest first, so that a loop which makes them takes no lock.
  std::vector<Span*> spans_;
  size_t span_bytes_ = 0;
  std::atomic<size_t> page_count_ = 0;
  size_t bytes_until_sweep_;
  Tally tally_;  // Since the collector was last told.
};

}  // namespace briljit::heap
