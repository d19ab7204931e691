#include "heap/collector.h"

#include <cstring>
#include <map>

#include "base/assertion.h"
#include "base/processor.h"
#include "heap/local_heap.h"

namespace briljit::heap {
namespace {

// Sweeping goes only so far ahead of allocation. The next part is fetched while this one is used.
constexpr size_t swept_at_once = 4096;
// Unused memory stays if it exceeds what may be needed before the next collection by no more than
// an eighth and this much.
constexpr size_t spare_slack = size_t{2} << 20;
// It goes so many times faster than other memory is handed out, and so adds nothing to a pause.
constexpr size_t giving_pace = 8;
// A collection falls due while this fraction of the limit is still left of the allowance for
// garbage. That is for a bin which needs a new page when all free slots are in other bins.
constexpr size_t reserve_fraction = 64;
// A collection after a refusal is futile if less than this fraction of the limit was allocated
// since the last one. After so many in a row, the heap counts as full.
constexpr size_t futile_fraction = 256;
constexpr uint32_t most_futile_collections = 8;
// No reference, bool or tag, and a large negative number as an int or as a float.
constexpr int poison = 0xDB;

}  // namespace

Collector::Collector(Heap& heap, std::optional<uint64_t> seed)
    : heap_(heap),
      pacing_(heap.limit_ - heap.max_bytes_ / reserve_fraction, seed),
      shelves_of_bin_(heap.kinds().size() * size_classes) {}

Collector::~Collector() {
  for (const Page* page : heap_.pages_)
    delete[] pages_[page].marks;
}

void Collector::add(Page& page, uint32_t bin) {
  const auto stride = static_cast<uint32_t>(slot_bytes(bin % size_classes));
  const uint32_t capacity = Page::capacity_for(stride);
  const CellKind& kind = heap_.kinds()[bin / size_classes];
  const size_t most_cells = cell_bytes_in(bin % size_classes) / kind.bytes;
  pages_[&page] = {new uint8_t[capacity + PageInfo::marks_at_once]{},
                   stride,
                   static_cast<uint32_t>((uint64_t{1} << 32) / stride + 1),
                   Page::first_cells,
                   capacity,
                   kind.tracing,
                   false,
                   static_cast<uint16_t>(most_cells * (kind.bytes / 8))};
}

void Collector::add(Span& span) {
  const auto first = static_cast<uint32_t>(cells_of(span.ref) - span.memory.start());
  pages_.add(span.memory.start()) = {&span.mark, 0, 0, first, 1, heap_.kinds()[span.kind].tracing,
                                     false,      0};
}

void Collector::count(Tally tally) {
  reclaimed_bytes_ += tally.reclaimed;
  if ((handed_bytes_ += tally.handed) >= pacing_.budget())
    is_due_ = true;
}

void Collector::note_handed(Tally tally) {
  count(tally);
  const size_t budget = pacing_.budget();
  const size_t left = budget - std::min<size_t>(budget, handed_bytes_);
  const size_t allowed = left + budget / 8 + spare_slack;
  const size_t spare = spare_bytes_ + heap_.spans_.cached_bytes();
  if (spare > allowed)
    give_back(std::min(spare - allowed, giving_pace * tally.handed));
}

size_t Collector::spare_bytes_of(const Page& page) const {
  const PageInfo& info = pages_[&page];
  return info.has_marks ? bytes_in(spare_parts(page, info.marks, heap_.regions_.host().page_bytes))
                        : resident_bytes(page);
}

Page* Collector::take_from(Shelf& shelf) {
  const size_t index = shelf.taken < shelf.pages.size() ? shelf.taken++ : SIZE_MAX;
  if (index >= shelf.pages.size())
    return nullptr;
  if (shelf.fill != Fill::dense)
    spare_bytes_ -= spare_bytes_of(*shelf.pages[index]);
  return shelf.pages[index];
}

// A worker's own pages are probably in its cache.
Page* Collector::take_page(const LocalHeap& taker, uint32_t bin) {
  for (const bool is_own : {true, false}) {
    for (Shelf* shelf : shelves_of_bin_[bin]) {
      while (Page* page = (shelf->owner == &taker) == is_own ? take_from(*shelf) : nullptr) {
        if (shelf->fill != Fill::dead || page->retired == 0)
          return page;
        give_back_spare(*page);
      }
    }
  }
  return nullptr;
}

// Makes an unmarked slot free, and returns its generation. That is zero if the slot is retired.
inline uint64_t Collector::reclaim(Page& page, char* cells) {
  const uint64_t word = header(cells);
  const uint64_t generation = word & ~address_mask;
  if (word == 0 || is_free(word))
    return generation;
  if (!is_last_generation(word))
    return (generation | status_bits) - generation_step;
  set_header(cells, 0);
  ++page.retired;
  return 0;
}

uint64_t Collector::sweep(Page& page, Tally& tally) {
  const PageInfo info = pages_[&page];
  const auto cells_in = [&](size_t slot) {
    return reinterpret_cast<char*>(&page) + info.offset_of(slot);
  };
  const size_t wanted = (swept_at_once * uint64_t{info.reciprocal} >> 32) + 1;
  const bool is_thinned = page.absent != 0;
  // Each slot goes on the end of the list, so that it is in the order of addresses.
  uint64_t list = 0;
  char* last = nullptr;
  uint64_t last_generation = 0;
  size_t listed = 0;
  size_t reclaimed = 0;
  while (listed < wanted && page.swept != page.carved) {
    const size_t first = page.swept;
    const size_t count = std::min({wanted, PageInfo::marks_at_once, page.carved - first});
    page.swept += count;
    uint64_t unmarked = UINT64_MAX >> (64 - count) & ~(info.has_marks ? info.marks_from(first) : 0);
    for (size_t at = 0; unmarked != 0 && at < count * info.stride; at += 64)
      processor::prefetch_to_write(cells_in(first) + swept_at_once + at);
    for (; unmarked != 0; unmarked &= unmarked - 1) {
      const size_t slot = first + std::countr_zero(unmarked);
      if (is_thinned && is_dormant(page, slot))
        continue;
      char* const cells = cells_in(slot);
      const bool was_free = is_free(header(cells));
      const uint64_t generation = reclaim(page, cells);
      if (generation == 0)
        continue;
      if (last == nullptr)
        list = packed(cells);
      else
        set_header(last, last_generation | packed(cells));
      last = cells;
      last_generation = generation;
      ++listed;
      reclaimed += was_free ? 0 : 1;
    }
  }
  if (last != nullptr)
    set_header(last, last_generation);
  tally.handed += listed * info.stride;
  tally.reclaimed += reclaimed * info.stride;
  return list;
}

uint64_t Collector::revive(Page*& page, Tally& tally) {
  try {
    const size_t bytes = page->dormant * page->stride();
    const uint64_t list = heap_.revive_page(*page);
    tally.handed += bytes;
    return list;
  } catch (const OverLimit&) {
    page = nullptr;
    return 0;
  }
}

// The page is on no shelf, and has not been swept. The slots that a sparse page has left wait for
// the next collection.
size_t Collector::give_back_spare(Page& page) {
  Tally tally;
  uint64_t all = 0;
  while (page.swept != page.carved) {
    for (uint64_t list = sweep(page, tally); list != 0;) {
      const uint64_t slot = std::exchange(list, next_free(list));
      link_free(slot, std::exchange(all, slot));
    }
  }
  reclaimed_bytes_ += tally.reclaimed;
  const size_t before = resident_bytes(page);
  if (pages_[&page].has_marks) {
    heap_.thin_page(page, all, 0);
    return before - resident_bytes(page);
  }
  delete[] std::exchange(pages_[&page].marks, nullptr);
  heap_.release_page(page, all);
  return before;
}

bool Collector::give_back(size_t bytes) {
  size_t given = 0;
  while (given < bytes) {
    const size_t first = first_spare_shelf_;
    if (first >= spare_shelves_.size() || heap_.spans_.cached_bytes() > spare_bytes_) {
      const size_t dropped = heap_.drop_cached_span();
      if (dropped == 0 && first >= spare_shelves_.size())
        break;
      given += dropped;
    } else if (Page* page = take_from(*spare_shelves_[first])) {
      given += give_back_spare(*page);
    } else {
      first_spare_shelf_ = first + 1;
    }
  }
  return given != 0;
}

Marking Collector::begin(Cause cause, Marking::Outside outside) {
  cause_ = cause;
  is_hasty_ = cause == Cause::due && pacing_.allows_haste() && live_bytes_ < heap_.max_bytes_;
  if (is_hasty_)
    return {pages_, std::move(outside), heap_.pages_};
  marked_bytes_ = 0;
  for (const Page* page : heap_.pages_)
    if (PageInfo& info = pages_[page]; std::exchange(info.has_marks, false))
      std::memset(info.marks, 0, info.capacity);
  return {pages_, std::move(outside), {}};
}

void Collector::finish(size_t marked_bytes, size_t root_bytes) {
  marked_bytes_ += marked_bytes;
  live_bytes_ = marked_bytes_ + sweep_spans();
  if (is_testing())
    poison_pages();
  shelve_pages();
  pacing_.note_collection(is_hasty_, live_bytes_, root_bytes, workers_);
  last_handed_bytes_ = handed_bytes_.exchange(0);
  is_due_ = false;
}

bool Collector::has_room_for(size_t bytes) {
  if (is_hasty_)
    return true;
  const bool is_futile =
      cause_ == Cause::refusal && last_handed_bytes_ + bytes < heap_.max_bytes_ / futile_fraction;
  futile_collections_ = is_futile ? futile_collections_ + 1 : 0;
  return live_bytes_ + bytes <= heap_.max_bytes_ && futile_collections_ < most_futile_collections;
}

// A page on a shelf is nobody's, so a `free` keeps the slot on the freer's own list.
void Collector::shelve_pages() {
  using Key = std::tuple<Fill, uint32_t, const LocalHeap*>;
  std::map<Key, Shelf*> found;
  std::pair<Key, Shelf*> last{};
  shelves_.clear();
  size_t spare_bytes = 0;
  for (Page* page : heap_.pages_) {
    if (pages_[page].marks == nullptr)
      continue;
    const size_t spare = spare_bytes_of(*page);
    const Fill fill = !pages_[page].has_marks ? Fill::dead
                      : spare != 0            ? Fill::sparse
                                              : Fill::dense;
    const LocalHeap* owner = page->owner.exchange(LocalHeap::nobody(), std::memory_order_relaxed);
    if (const Key key(fill, page->bin, owner); last.second == nullptr || key != last.first) {
      Shelf*& shelf = found[key];
      if (shelf == nullptr)
        shelf = &shelves_.emplace_back(owner, fill);
      last = {key, shelf};
    }
    last.second->pages.push_back(page);
    page->swept = 0;
    spare_bytes += spare;
  }
  for (std::vector<Shelf*>& shelves : shelves_of_bin_)
    shelves.clear();
  spare_shelves_.clear();
  for (const auto& [key, shelf] : found) {
    shelves_of_bin_[std::get<uint32_t>(key)].push_back(shelf);
    if (shelf->fill != Fill::dense)
      spare_shelves_.push_back(shelf);
  }
  std::ranges::reverse(spare_shelves_);
  first_spare_shelf_ = 0;
  spare_bytes_ = spare_bytes;
}

// Returns the bytes of those that live on.
size_t Collector::sweep_spans() {
  size_t live = 0;
  for (auto& [start, span] : heap_.spans_.all()) {
    if (span.length == 0)
      continue;
    const size_t bytes = span.length * heap_.kinds()[span.kind].bytes;
    if (std::exchange(span.mark, 0) != 0) {
      live += Span::needed_for(bytes);
      continue;
    }
    if (is_testing())
      std::memset(cells_of(span.ref), poison, bytes);
    reclaimed_bytes_ += bytes;
    heap_.vacate(span);
    heap_.release_span(span, SIZE_MAX);
  }
  return live;
}

// Frees at once what a sweep would free later, so that any use of it shows.
void Collector::poison_pages() {
  for (Page* page : heap_.pages_) {
    const PageInfo& info = pages_[page];
    for (size_t slot = 0; info.marks != nullptr && slot < page->carved; ++slot) {
      char* cells = page->slot(slot);
      if (info.marks[slot] != 0 || header(cells) == 0 || is_free(header(cells)))
        continue;
      std::memset(cells, poison,
                  length_of(reference_to(cells)) * heap_.kinds()[page->bin / size_classes].bytes);
      set_header(cells, reclaim(*page, cells));
      reclaimed_bytes_ += info.stride;
    }
  }
}

}  // namespace briljit::heap
