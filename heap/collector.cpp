#include "heap/collector.h"

#include <cstring>
#include <map>

#include "base/assertion.h"
#include "base/processor.h"
#include "heap/local_heap.h"

namespace briljit::heap {
namespace {

// The heap may grow to the most that has lately been live, and beyond that by this many halves of
// what usually is, since that is what a collection costs. Each worker adds some headroom.
constexpr size_t growth_in_halves = 3;
constexpr size_t headroom = size_t{3} << 20;
// What is usually live is an average, in which the last collection has this part.
constexpr size_t averaged_collections = 4;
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
// A collection falls due while this fraction of the limit is still left of the allowance for
// garbage. That is for a bin which needs a new page when all free slots are in other bins.
constexpr size_t reserve_fraction = 64;
// A forced collection is futile if less than this fraction of the limit was allocated since the
// last one. After so many in a row, the heap counts as full.
constexpr size_t futile_fraction = 256;
constexpr uint32_t most_futile_collections = 8;
// No reference, bool or tag, and a large negative number as an int or as a float.
constexpr int poison = 0xDB;

}  // namespace

Collector::Collector(Heap& heap, std::optional<uint64_t> seed)
    : heap_(heap), shelves_of_bin_(heap.kinds().size() * size_classes) {
  set_budget(seed ? 0 : headroom);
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
  const auto first = static_cast<uint32_t>(cells_of(span.ref) - span.memory.start());
  pages_.add(span.memory.start()) = {&span.mark, 0, 0, first, 1, heap_.kinds()[span.kind].tracing,
                                     false};
}

void Collector::count(Tally tally) {
  reclaimed_bytes_ += tally.reclaimed;
  if ((handed_bytes_ += tally.handed) >= budget_)
    is_due_ = true;
}

void Collector::note_handed(Tally tally) {
  count(tally);
  const size_t left = budget_ - std::min<size_t>(budget_, handed_bytes_);
  const size_t allowed = left + budget_ / 8 + spare_slack;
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
  const size_t end = std::min<size_t>(
      page.carved, page.swept + (swept_at_once * uint64_t{info.reciprocal} >> 32) + 1);
  const bool is_thinned = page.absent != 0;
  uint64_t list = 0;
  size_t listed = 0;
  size_t reclaimed = 0;
  char* const next = reinterpret_cast<char*>(&page) + info.offset_of(end);
  char* cells = next;
  for (size_t slot = end; slot-- > page.swept;) {
    cells -= info.stride;
    if ((info.has_marks && info.marks[slot] != 0) || (is_thinned && is_dormant(page, slot)))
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

const PageMap& Collector::begin(bool forced) {
  is_forced_ = forced;
  is_hasty_ = !forced && is_near_limit_ && hasty_left_ != 0 && live_bytes_ < heap_.max_bytes_;
  for (const Page* page : heap_.pages_)
    if (PageInfo& info = pages_[page]; !is_hasty_ && std::exchange(info.has_marks, false))
      std::memset(info.marks, 0, info.capacity);
  return pages_;
}

void Collector::prepare(Marking& marking) {
  if (is_hasty_)
    marking.keep_marked(heap_.pages_);
}

void Collector::finish(size_t marked_bytes, size_t root_bytes) {
  const size_t live = marked_bytes + sweep_spans();
  if (is_testing())
    poison_pages();
  shelve_pages();
  ++collections_;
  if (is_hasty_)
    --hasty_left_;
  else
    hasty_left_ = hasty_in_a_row_ = std::exchange(exact_live_bytes_, live) < live && is_near_limit_
                                        ? 2 * hasty_in_a_row_ + 1
                                        : 0;
  live_bytes_ = live;
  const auto now = std::chrono::steady_clock::now();
  if (now - period_.start >= shortest_period && period_.collections >= least_collections_in_period)
    earlier_peak_ = std::exchange(period_, {now}).peak;
  ++period_.collections;
  period_.peak = std::max(period_.peak, live);
  const size_t weight = std::min<size_t>(collections_, averaged_collections);
  usual_live_bytes_ = (usual_live_bytes_ * (weight - 1) + live) / weight;
  // Under a seed the gaps grow, so that every program gets to its end.
  set_budget(
      random_ ? (*random_)() % (collections_ * collections_ * 16 + (live + root_bytes) / 16 + 200)
              : std::max(period_.peak, earlier_peak_) - live +
                    growth_in_halves * usual_live_bytes_ / 2 + headroom * workers_ + root_bytes);
  last_handed_bytes_ = handed_bytes_.exchange(0);
  is_due_ = false;
}

void Collector::set_budget(size_t wanted) {
  const size_t most = heap_.limit_ - heap_.max_bytes_ / reserve_fraction;
  budget_ = std::min(wanted, most - std::min(most, live_bytes_));
  is_near_limit_ = budget_ < wanted;
}

bool Collector::has_room_for(size_t bytes) {
  if (is_hasty_)
    return true;
  const bool is_futile =
      is_forced_ && last_handed_bytes_ + bytes < heap_.max_bytes_ / futile_fraction;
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
