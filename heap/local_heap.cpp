#include "heap/local_heap.h"

#include <algorithm>
#include <utility>

#include "heap/collector.h"

namespace briljit::heap {
namespace {

constexpr size_t least_bytes_between_sweeps = size_t{4} << 20;
constexpr uint32_t sent_home_in_turn = 8;
constexpr size_t adopted_bytes = size_t{256} << 10;
// The spans that workers keep count against the heap's limit, so each may have only a part of it.
constexpr size_t max_kept_span_bytes = size_t{4} << 20;
constexpr size_t kept_spans_divisor = 1024;
constexpr size_t carve_bytes = 4096;
// All workers share the collector's counts, so they seldom add to them.
constexpr size_t most_untold_bytes = 2 * page_bytes;
// Keeps the lists off cache lines that other workers' data may share.
constexpr size_t padding_lists = 4;

}  // namespace

LocalHeap::LocalHeap(Heap& heap)
    : heap_(heap),
      list_storage_(heap.kinds().size() * size_classes + 2 * padding_lists),
      bins_(heap.kinds().size() * size_classes),
      bytes_until_sweep_(least_bytes_between_sweeps) {
  free_lists = list_storage_.data() + padding_lists;
  if (heap.collector() == nullptr)
    return;
  heap.collector()->add_worker();
  // No slot is sent home, since the next collection takes back whatever a worker has hoarded.
  for (size_t bin = 0; bin < bins_.size(); ++bin)
    free_lists[bin].room = INT64_MAX;
}

template <class Acquire>
auto LocalHeap::with_room(size_t bytes, Acquire acquire) {
  for (;;) {
    try {
      return acquire();
    } catch (const OverLimit&) {
      if (heap_.collector() == nullptr || !heap_.collector()->give_back(bytes))
        throw;
    }
  }
}

Ref LocalHeap::allocate_large(uint32_t kind, uint64_t length, bool is_whole) {
  if (length > max_length || length * heap_.kinds()[kind].bytes > heap_.max_bytes())
    throw OverLimit();
  const size_t needed = Span::needed_for(length * heap_.kinds()[kind].bytes);
  const size_t size = Span::size_for(needed);
  const auto kept = std::find_if(spans_.rbegin(), spans_.rend(), [&](const Span* span) {
    return span->kind == kind && span->size == size && span->can_hold(needed);
  });
  Span* span = nullptr;
  if (kept != spans_.rend()) {
    span = *kept;
    spans_.erase(std::prev(kept.base()));
    span_bytes_ -= span->resident;
  } else {
    span = with_room(needed, [&] { return &heap_.acquire_span(kind, needed); });
    // A span that is used again is no growth. Otherwise a loop with one phase of small allocations
    // and one of large ones would give its pages back in every round.
    if (Collector* collector = heap_.collector())
      collector->note_handed({span->resident});
    else if (span->is_new)
      note_growth(needed);
  }
  return heap_.allocate_in(*span, length, is_whole);
}

void LocalHeap::free_large(Ref ref) {
  Span& span = *page_of(cells_of(ref))->span;
  heap_.vacate(span);
  const size_t most = std::min(max_kept_span_bytes, heap_.max_bytes() / kept_spans_divisor);
  if (span.ref == 0 || span.resident > most)
    return heap_.release_span(span);
  release_spans(most - span.resident);
  spans_.push_back(&span);
  span_bytes_ += span.resident;
}

void LocalHeap::release_spans(size_t bytes) {
  auto kept = spans_.begin();
  for (; span_bytes_ > bytes; ++kept) {
    span_bytes_ -= (*kept)->resident;
    heap_.release_span(**kept);
  }
  spans_.erase(spans_.begin(), kept);
}

void LocalHeap::refill(uint32_t bin) {
  BRILJIT_ASSERT(free_lists[bin].first == 0);
  if (Collector* collector = heap_.collector())
    return refill_collected(*collector, bin);
  Bin& state = bins_[bin];
  free_lists[bin].first = take_remote_frees(state);
  if (free_lists[bin].first != 0)
    return;
  if (state.carving == nullptr || state.carving->carved == state.carving->capacity()) {
    note_growth(page_bytes);
    if (free_lists[bin].first != 0)
      return;
    if (state.thinned.empty()) {
      pages_.reserve(std::bit_ceil(pages_.size() + 1));
      state.carving = pages_.emplace_back(heap_.acquire_page(bin));
      own(*state.carving);
    } else {
      free_lists[bin].first = heap_.revive_page(*state.thinned.back());
      state.carving = state.thinned.back();
      state.thinned.pop_back();
      if (free_lists[bin].first == 0)
        refill(bin);
      return;
    }
  }
  carve(*state.carving);
}

// Sweeping whenever the heap has grown by half keeps its cost constant for each allocation.
void LocalHeap::note_growth(size_t bytes) {
  if (bytes < bytes_until_sweep_)
    bytes_until_sweep_ -= bytes;
  else
    sweep();
}

void LocalHeap::own(Page& page) {
  page.free_list = &free_lists[page.bin];
  page.owner.store(this, std::memory_order_relaxed);
  page_count_.store(page_count() + 1, std::memory_order_relaxed);
}

void LocalHeap::refill_collected(Collector& collector, uint32_t bin) {
  Bin& state = bins_[bin];
  uint64_t& list = free_lists[bin].first;
  list = std::exchange(state.held_back, 0);
  while (list == 0) {
    Page*& page = state.carving;
    if (page != nullptr && page->swept != page->carved) {
      list = collector.sweep(*page, tally_);
    } else if (page != nullptr && page->absent != 0) {
      list = collector.revive(page, tally_);
    } else if (page != nullptr && page->carved != page->capacity()) {
      carve(*page);
      tally_.handed += (page->carved - std::exchange(page->swept, page->carved)) * page->stride();
    } else if (page = collector.take_page(*this, bin); page != nullptr) {
      own(*page);
    } else {
      page = with_room(page_bytes, [&] { return heap_.acquire_page(bin); });
      own(*page);
    }
  }
  if (collector.is_testing())
    tally_.handed = hand_out_few(bin);
  if (collector.is_testing() || tally_.handed >= most_untold_bytes)
    collector.note_handed(std::exchange(tally_, {}));
}

// Compiled code then comes back often, and can be stopped at any of its allocations.
size_t LocalHeap::hand_out_few(uint32_t bin) {
  uint64_t last = free_lists[bin].first;
  size_t count = 1;
  for (const size_t most = 1 + last % 7; count < most && next_free(last) != 0; ++count)
    last = next_free(last);
  bins_[bin].held_back = next_free(last);
  link_free(last, 0);
  return count * slot_bytes(bin % size_classes);
}

void LocalHeap::let_go() {
  release_spans(0);
  for (size_t bin = 0; bin < bins_.size(); ++bin) {
    free_lists[bin].first = bins_[bin].held_back = 0;
    bins_[bin].carving = nullptr;
  }
  page_count_ = 0;
  heap_.collector()->count(std::exchange(tally_, {}));
}

uint64_t LocalHeap::take_remote_frees(Bin& bin) {
  if (bin.collected == nullptr && bin.pending != nullptr)
    bin.collected = bin.pending.exchange(nullptr);
  Page* page = bin.collected;
  if (page == nullptr)
    return 0;
  BRILJIT_ASSERT(page->owner == this && page->remote_frees != 0);
  // The link must be read first: once the list is empty, the next remote free overwrites it.
  bin.collected = page->next_pending;
  return page->remote_frees.exchange(0);
}

void LocalHeap::carve(Page& page) {
  BRILJIT_ASSERT(page.owner == this && page.carved < page.capacity());
  BRILJIT_ASSERT(page.absent == 0 && is_free(page.generation));
  const uint32_t end =
      std::min<size_t>(page.capacity(), page.carved + carve_bytes / page.stride() + 1);
  for (uint32_t index = end; index-- > page.carved;) {
    set_header(page.slot(index), page.generation | page.free_list->first);
    page.free_list->first = packed(page.slot(index));
  }
  page.carved = end;
}

void LocalHeap::free_elsewhere(Ref ref) {
  char* cells = cells_of(ref);
  Page* page = page_of(cells);
  if (page->owner == nullptr)
    return free_large(ref);
  if (is_last_generation(ref)) {
    set_header(cells, 0);
    ++page->retired;
    return;
  }
  FreeList& list = free_lists[page->bin];
  set_header(cells, (ref & ~address_mask) - generation_step + list.first);
  if (list.room > 0) {
    --list.room;
    list.first = ref & address_mask;
    return;
  }
  const auto allowance = static_cast<int64_t>(adopted_bytes / std::max<size_t>(page->stride(), 64));
  const bool has_earned_room = ++bins_[page->bin].sent_home % sent_home_in_turn == 0;
  send_home(ref & address_mask);
  if (!has_earned_room)
    return;
  return_surplus(list, allowance);
  list.room = allowance;
}

// A worker that only frees would hoard what it adopts.
void LocalHeap::return_surplus(FreeList& list, int64_t allowance) {
  uint64_t kept = list.first;
  for (int64_t i = 0; i < allowance / 8 && kept != 0; ++i)
    kept = next_free(kept);
  for (int64_t i = 0; i < 2 * allowance && kept != 0 && next_free(kept) != 0; ++i) {
    const uint64_t slot = next_free(kept);
    if (page_of(cells_of(slot))->owner == this) {
      kept = slot;
      continue;
    }
    link_free(kept, next_free(slot));
    send_home(slot);
  }
}

void LocalHeap::send_home(uint64_t slot) {
  Page* page = page_of(cells_of(slot));
  uint64_t next = page->remote_frees;
  do {
    link_free(slot, next);
  } while (!page->remote_frees.compare_exchange_weak(next, slot));
  if (next != 0)
    return;
  std::atomic<Page*>& pending = page->owner.load()->bins_[page->bin].pending;
  page->next_pending = pending;
  while (!pending.compare_exchange_weak(page->next_pending, page)) {
  }
}

void LocalHeap::sweep(size_t least_spare_bytes) {
  release_spans(0);
  for (uint32_t bin = 0; bin < bins_.size(); ++bin) {
    gather_free_slots(bin);
    bins_[bin].thinned.clear();
  }
  size_t kept_bytes = 0;
  std::erase_if(pages_, [&](Page* page) {
    Bin& bin = bins_[page->bin];
    uint64_t list = std::exchange(page->gathered, 0);
    const size_t listed = std::exchange(page->free_count, 0);
    const size_t taken = page->carved - listed - page->dormant;
    BRILJIT_ASSERT(page->owner == this && taken <= page->carved);
    const bool is_empty = taken == page->retired;
    // The end of the page that is being carved will soon be needed, unless memory is short.
    const bool is_in_use = bin.carving == page && least_spare_bytes != 0;
    if (!is_empty && !is_in_use &&
        taken * page->stride() + least_spare_bytes + part_bytes <= resident_bytes(*page))
      list = heap_.thin_page(*page, list, least_spare_bytes);
    if (bin.carving == page && (is_empty || page->absent != 0))
      bin.carving = nullptr;
    if (is_empty) {
      heap_.release_page(*page, list);
      return true;
    }
    if (page->absent != 0)
      bin.thinned.push_back(page);
    while (list != 0) {
      const uint64_t slot = std::exchange(list, next_free(list));
      link_free(slot, std::exchange(page->free_list->first, slot));
    }
    kept_bytes += resident_bytes(*page);
    return false;
  });
  page_count_ = pages_.size();
  bytes_until_sweep_ = std::max(least_bytes_between_sweeps, kept_bytes / 2);
}

// Moves each free slot to its page's `gathered` list, or home if the page is another worker's.
void LocalHeap::gather_free_slots(uint32_t bin) {
  uint64_t list = std::exchange(free_lists[bin].first, 0);
  do {
    while (list != 0) {
      const uint64_t slot = std::exchange(list, next_free(list));
      Page* page = page_of(cells_of(slot));
      if (page->owner != this) {
        send_home(slot);
        continue;
      }
      ++page->free_count;
      link_free(slot, std::exchange(page->gathered, slot));
    }
    list = take_remote_frees(bins_[bin]);
  } while (list != 0);
}

void LocalHeap::make_room(std::span<LocalHeap* const> all, uint32_t kind, uint64_t length) {
  if (Collector* collector = heap_.collector()) {
    collector->give_back(SIZE_MAX);
    return heap_.trim_spans();
  }
  // Every slot must be home before its page is looked at.
  for (LocalHeap* local : all)
    for (uint32_t bin = 0; bin < bins_.size(); ++bin)
      local->gather_free_slots(bin);
  for (LocalHeap* local : all)
    local->sweep(0);
  heap_.trim_spans();
  if (const std::optional<uint32_t> bin = bin_for(kind, length))
    for (LocalHeap* local : all)
      if (local != this && free_lists[*bin].first == 0)
        take_half_of_list(*local, *bin);
}

// Free slots that lie among live ones cannot be given back, but any worker can use them.
void LocalHeap::take_half_of_list(LocalHeap& giver, uint32_t bin) {
  uint64_t list = std::exchange(giver.free_lists[bin].first, 0);
  size_t count = 0;
  for (uint64_t slot = list; slot != 0; slot = next_free(slot))
    ++count;
  for (count -= count / 2; count != 0; --count) {
    const uint64_t slot = std::exchange(list, next_free(list));
    link_free(slot, std::exchange(free_lists[bin].first, slot));
  }
  giver.free_lists[bin].first = list;
}

}  // namespace briljit::heap
