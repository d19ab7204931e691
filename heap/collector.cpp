#include "heap/collector.h"

#include <cstring>

#include "base/assertion.h"
#include "base/processor.h"
#include "heap/local_heap.h"

namespace briljit::heap {
namespace {

// The heap may grow to this many halves of the most that has lately been live, and by this much
// more.
constexpr size_t growth_in_halves = 5;
constexpr size_t headroom = size_t{12} << 20;
// "Lately" is this period and the one before. A heap whose live data comes and goes would otherwise
// keep shrinking, and pay for its page faults again.
constexpr std::chrono::milliseconds shortest_period{500};
constexpr uint64_t least_collections_in_period = 2;
// Sweeping goes only so far ahead of allocation. The next part is fetched while this one is used.
constexpr size_t swept_at_once = 4096;
// Unused memory stays if it exceeds what may be needed before the next collection by no more than
// an eighth and this much.
constexpr size_t spare_slack = size_t{2} << 20;
// It goes so many times faster than other memory is handed out, and so adds nothing to a pause.
constexpr size_t giving_pace = 8;
// No reference, bool or tag, and a large negative number as an int or as a float.
constexpr int poison = 0xDB;

}  // namespace

Collector::Collector(Heap& heap, std::optional<uint64_t> seed)
    : heap_(heap), shelves_(heap.kinds().size() * size_classes), budget_(seed ? 0 : headroom) {
  if (seed)
    random_.emplace(*seed);
}

Collector::~Collector() {
  for (const Page* page : heap_.pages_)
    delete[] pages_[page].marks;
}

void Collector::add(Page& page, uint32_t bin) {
  const auto stride = static_cast<uint32_t>(slot_bytes(bin % size_classes));
  const uint32_t capacity = Page::capacity_for(stride);
  pages_[&page] = {new uint8_t[capacity]{},
                   stride,
                   static_cast<uint32_t>((uint64_t{1} << 32) / stride + 1),
                   Page::first_cells,
                   capacity,
                   heap_.kinds()[bin / size_classes].tracing,
                   false};
}

void Collector::add(Span& span) {
  const auto first = static_cast<uint32_t>(cells_of(span.ref) - span.start);
  pages_.add(span.start) = {&span.mark, 0, 0, first, 1, heap_.kinds()[span.kind].tracing, false};
}

void Collector::note_handed(Tally tally) {
  reclaimed_bytes_ += tally.reclaimed;
  const size_t left = budget_ - std::min(budget_, handed_bytes_ += tally.handed);
  if (left == 0)
    is_due_ = true;
  const size_t allowed = left + budget_ / 8 + spare_slack;
  const size_t spare = dead_pages_ * page_bytes + heap_.cached_bytes_;
  if (spare > allowed)
    give_back(std::min(spare - allowed, giving_pace * tally.handed));
}

Page* Collector::take_from(Shelf& shelf) {
  const size_t index = shelf.taken < shelf.pages.size() ? shelf.taken++ : SIZE_MAX;
  if (index >= shelf.pages.size())
    return nullptr;
  dead_pages_ -= shelf.is_dead ? 1 : 0;
  return shelf.pages[index];
}

// A worker's own pages are probably in its cache. Dead ones come last, since they can be given
// back.
Page* Collector::take_page(const LocalHeap& taker, uint32_t bin) {
  for (const bool is_own : {true, false}) {
    for (Shelf& shelf : shelves_[bin]) {
      while (Page* page = (shelf.owner == &taker) == is_own ? take_from(shelf) : nullptr) {
        if (!shelf.is_dead || page->retired == 0)
          return page;
        release(*page);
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
    return (generation | whole_bit) - generation_step;
  set_header(cells, 0);
  ++page.retired;
  return 0;
}

uint64_t Collector::sweep(Page& page, Tally& tally) {
  const PageInfo info = pages_[&page];
  const size_t end = std::min<size_t>(
      page.carved, page.swept + (swept_at_once * uint64_t{info.reciprocal} >> 32) + 1);
  uint64_t list = 0;
  size_t listed = 0;
  size_t reclaimed = 0;
  char* const next = reinterpret_cast<char*>(&page) + info.offset_of(end);
  char* cells = next;
  for (size_t slot = end; slot-- > page.swept;) {
    cells -= info.stride;
    if (info.has_marks && info.marks[slot] != 0)
      continue;
    const bool was_free = is_free(header(cells));
    const uint64_t generation = reclaim(page, cells);
    if (generation == 0)
      continue;
    set_header(cells, generation | std::exchange(list, packed(cells)));
    ++listed;
    reclaimed += was_free ? 0 : 1;
  }
  page.swept = end;
  for (size_t at = 0; listed != 0 && at < swept_at_once; at += 64)
    processor::prefetch_to_write(next + at);
  tally.handed += listed * info.stride;
  tally.reclaimed += reclaimed * info.stride;
  return list;
}

// The page has no marks. Its next user must go on from the lowest generation in it.
void Collector::release(Page& page) {
  Tally tally;
  while (page.swept != page.carved)
    for (uint64_t slot = sweep(page, tally); slot != 0;
         slot = header(cells_of(slot)) & address_mask)
      page.generation = std::min(page.generation, header(cells_of(slot)) & ~address_mask);
  reclaimed_bytes_ += tally.reclaimed;
  page.free_count = page.carved;
  delete[] std::exchange(pages_[&page].marks, nullptr);
  heap_.release_page(&page);
}

bool Collector::give_back(size_t bytes) {
  size_t given = 0;
  while (given < bytes) {
    const size_t first = first_dead_shelf_;
    if (first >= dead_shelves_.size() || heap_.cached_bytes_ > dead_pages_ * page_bytes) {
      const size_t dropped = heap_.drop_cached_span();
      if (dropped == 0 && first >= dead_shelves_.size())
        break;
      given += dropped;
    } else if (Page* page = take_from(*dead_shelves_[first])) {
      release(*page);
      given += page_bytes;
    } else {
      first_dead_shelf_ = first + 1;
    }
  }
  return given != 0;
}

const PageMap& Collector::begin() {
  for (const Page* page : heap_.pages_)
    if (PageInfo& info = pages_[page]; std::exchange(info.has_marks, false))
      std::memset(info.marks, 0, info.capacity);
  return pages_;
}

void Collector::finish(size_t marked_bytes, size_t root_bytes) {
  const size_t live = marked_bytes + sweep_spans();
  if (is_testing())
    poison_pages();
  shelve_pages();
  ++collections_;
  live_bytes_ = live;
  const auto now = std::chrono::steady_clock::now();
  if (now - period_.start >= shortest_period && period_.collections >= least_collections_in_period)
    earlier_peak_ = std::exchange(period_, {now}).peak;
  ++period_.collections;
  period_.peak = std::max(period_.peak, live);
  budget_ =
      growth_in_halves * std::max(period_.peak, earlier_peak_) / 2 - live + headroom + root_bytes;
  // The gaps grow, so that every program gets to its end.
  if (random_)
    budget_ = (*random_)() % (collections_ * collections_ * 16 + (live + root_bytes) / 16 + 200);
  handed_bytes_ = 0;
  is_due_ = false;
}

// A page on a shelf is nobody's, so a `free` keeps the slot on the freer's own list.
void Collector::shelve_pages() {
  for (std::deque<Shelf>& shelves : shelves_)
    shelves.clear();
  dead_shelves_.clear();
  first_dead_shelf_ = dead_pages_ = 0;
  std::map<std::tuple<uint32_t, const LocalHeap*, bool>, Shelf*> found;
  Shelf* shelf = nullptr;
  uint32_t bin = 0;
  for (Page* page : heap_.pages_) {
    if (pages_[page].marks == nullptr)
      continue;
    const bool is_dead = !pages_[page].has_marks;
    page->swept = 0;
    const LocalHeap* owner = page->owner.exchange(LocalHeap::nobody(), std::memory_order_relaxed);
    if (shelf == nullptr ||
        std::tuple(page->bin, owner, is_dead) != std::tuple(bin, shelf->owner, shelf->is_dead)) {
      bin = page->bin;
      Shelf*& entry = found[{bin, owner, is_dead}];
      if (entry == nullptr && is_dead)
        entry = dead_shelves_.emplace_back(&shelves_[bin].emplace_back(owner, true));
      else if (entry == nullptr)
        entry = &shelves_[bin].emplace_front(owner, false);
      shelf = entry;
    }
    shelf->pages.push_back(page);
    dead_pages_ += is_dead ? 1 : 0;
  }
}

// Returns the bytes of those that live on.
size_t Collector::sweep_spans() {
  size_t live = 0;
  for (auto& [start, span] : heap_.spans_) {
    if (span.length == 0)
      continue;
    if (std::exchange(span.mark, 0) != 0) {
      live += span.charged;
      continue;
    }
    const size_t bytes = span.length * heap_.kinds()[span.kind].bytes;
    if (is_testing())
      std::memset(cells_of(span.ref), poison, bytes);
    reclaimed_bytes_ += bytes;
    span.vacate();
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
