#include "heap/heap.h"

#include <algorithm>
#include <new>

#include "heap/collector.h"

namespace briljit::heap {
namespace {

// Workers share the filling of an allocation of at least two such parts. It is the usual size of a
// huge page, so one worker takes each fault.
constexpr size_t shared_part_bytes = size_t{2} << 20;

}  // namespace

Heap::Heap(std::vector<CellKind> kinds, size_t max_bytes, const HostMemory& host)
    : kinds_(std::move(kinds)),
      max_bytes_(std::min<size_t>(max_bytes, max_length)),
      limit_(max_bytes_),
      regions_(host, max_bytes_) {}

Heap::~Heap() = default;

Collector& Heap::enable_collection(std::optional<uint64_t> seed) {
  limit_ += max_bytes_ / Collector::garbage_fraction;
  collector_ = std::make_unique<Collector>(*this, seed);
  return *collector_;
}

size_t Heap::used_bytes() {
  const std::lock_guard lock(mutex_);
  return used_bytes_;
}

size_t Heap::peak_bytes() {
  const std::lock_guard lock(mutex_);
  return peak_bytes_;
}

uint64_t Heap::times_locked() {
  const std::lock_guard lock(mutex_);
  return times_locked_;
}

// Cached spans are resident too, so they make way.
void Heap::require_room(size_t bytes) {
  if (used_bytes_ + bytes > limit_)
    throw OverLimit();
  while (used_bytes_ + bytes + spans_.cached_bytes() > limit_)
    spans_.drop_cached();
}

void Heap::charge(size_t bytes) {
  used_bytes_ += bytes;
  peak_bytes_ = std::max(peak_bytes_, used_bytes_);
}

template <class Acquire>
decltype(auto) Heap::from_system(Acquire acquire) {
  try {
    return acquire();
  } catch (const std::bad_alloc&) {
    system_has_refused_ = true;
    throw;
  }
}

Page* Heap::acquire_page(uint32_t bin) {
  std::unique_lock lock(mutex_);
  ++times_locked_;
  require_room(page_bytes);
  const EmptyPage empty = from_system([&] {
    // A bin that needs a second page has filled its first.
    const bool is_first = !empty_pages_.contains(bin);
    std::vector<EmptyPage>& pool = empty_pages_[bin];
    if (pool.empty()) {
      auto* fresh = reinterpret_cast<Page*>(
          regions_.keep(regions_.take(page_bytes, is_first ? part_bytes : 2 * page_bytes).memory));
      if (collector_ != nullptr)
        collector_->make_entry(*fresh);
      pages_.push_back(fresh);
      pool.push_back({fresh, first_free_generation});
    }
    const EmptyPage last = pool.back();
    if (collector_ != nullptr)
      collector_->add(*last.page, bin);
    pool.pop_back();
    return last;
  });
  charge(page_bytes);
  lock.unlock();
  Page* page = new (empty.page) Page{};
  page->tag = kinds_[bin / size_classes].tag;
  page->bin = bin;
  page->generation = empty.generation;
  return page;
}

uint64_t Heap::revive_page(Page& page) {
  {
    const std::lock_guard lock(mutex_);
    ++times_locked_;
    require_room(bytes_in(page.absent));
    charge(bytes_in(page.absent));
  }
  return revive(page);
}

void Heap::release_page(Page& page, uint64_t list) {
  BRILJIT_ASSERT(page.remote_frees == 0);
  for (; list != 0; list = next_free(list))
    page.forget_header(cells_of(list));
  const uint32_t bin = page.bin;
  const uint64_t generation = page.generation;
  const bool worn_out = page.retired != 0;
  const size_t bytes = resident_bytes(page);
  drop_wide_table(page);
  give_back(reinterpret_cast<char*>(&page), page_bytes);
  const std::lock_guard lock(mutex_);
  ++times_locked_;
  regions_.stop_huge_pages(reinterpret_cast<char*>(&page), page_bytes);
  used_bytes_ -= bytes;
  if (!worn_out)
    empty_pages_[bin].push_back({&page, generation});
}

uint64_t Heap::thin_page(Page& page, uint64_t list, size_t least_bytes) {
  const Parts spare = spare_parts(page, list, regions_.host().page_bytes);
  if (spare == 0 || bytes_in(spare) < least_bytes)
    return list;
  list = thin(page, spare, list);
  const std::lock_guard lock(mutex_);
  ++times_locked_;
  regions_.stop_huge_pages(reinterpret_cast<char*>(&page), page_bytes);
  used_bytes_ -= bytes_in(spare);
  return list;
}

// Only what is needed must fit. Rounding it up may pass the limit a little, until trim_spans().
Span& Heap::acquire_span(uint32_t kind, size_t needed) {
  const std::lock_guard lock(mutex_);
  ++times_locked_;
  if (used_bytes_ + needed > limit_)
    throw OverLimit();
  Span& span = from_system([&]() -> Span& {
    Span& found = spans_.acquire(kind, needed, first_free_generation - generation_step);
    try {
      if (collector_ != nullptr && found.is_new)
        collector_->add(found);
    } catch (const std::bad_alloc&) {
      spans_.release(found, 0);
      throw;
    }
    return found;
  });
  charge(span.resident);
  while (used_bytes_ + spans_.cached_bytes() > limit_ && spans_.drop_cached() != 0) {
  }
  return span;
}

Ref Heap::allocate_in(Span& span, uint64_t length, bool is_whole) const {
  const size_t bytes = length * kinds_[span.kind].bytes;
  const size_t needed = Span::needed_for(bytes);
  BRILJIT_ASSERT(span.length == 0 && span.can_hold(needed) && !is_free(span.ref));
  const size_t system_page = regions_.host().page_bytes;
  const bool is_resident = std::exchange(span.touched, std::max(span.touched, needed)) != 0;
  span.length = length;
  span.is_new = false;
  char* cells = cells_of(span.ref);
  const bool is_shared = sharer_ && bytes >= 2 * shared_part_bytes && !(is_whole && is_resident);
  if (!is_resident && !is_shared && span.granule == system_page)
    make_resident(span.memory.start(), round_up(needed, system_page));
  if (!is_resident) {
    Page* page = new (page_of(cells)) Page{};
    page->tag = kinds_[span.kind].tag;
    page->span = &span;
  }
  if (is_shared) {
    const size_t skew = std::bit_cast<size_t>(cells) % shared_part_bytes;
    sharer_((skew + bytes - 1) / shared_part_bytes + 1, [&](size_t part) {
      const size_t start = std::max(part * shared_part_bytes, skew) - skew;
      const size_t end = std::min((part + 1) * shared_part_bytes - skew, bytes);
      fill_with_pattern(cells + start, is_whole ? 1 : end - start);
    });
    // The store orders nothing; the allocation is not yet shared.
    mark_of(cells).store(0, std::memory_order_relaxed);
  } else if (!is_whole) {
    fill_uninitialized(cells, bytes);
  }
  set_header(cells,
             first_header(span.ref, length, lacking_bit(kinds_[span.kind].is_tagged, is_whole)));
  return span.ref;
}

void Heap::vacate(Span& span) {
  drop_wide_table(*page_of(cells_of(span.ref)));
  span.vacate();
}

void Heap::release_span(Span& span, size_t max_cached_bytes) {
  const std::lock_guard lock(mutex_);
  ++times_locked_;
  used_bytes_ -= span.resident;
  spans_.release(span, max_cached_bytes);
}

size_t Heap::drop_cached_span() {
  const std::lock_guard lock(mutex_);
  return spans_.drop_cached();
}

// Each hole in the address space counts against `vm.max_map_count`, so addresses go back only when
// the system lacks them.
void Heap::trim_spans() {
  const std::lock_guard lock(mutex_);
  const bool gives_addresses = std::exchange(system_has_refused_, false);
  while (spans_.drop_cached() != 0) {
  }
  for (auto& [start, span] : spans_.all()) {
    const size_t bytes = span.length * kinds_[span.kind].bytes;
    used_bytes_ -= spans_.trim(span, bytes == 0 ? 0 : Span::needed_for(bytes), gives_addresses);
  }
}

Allocation Heap::containing_locked(const char* cell) {
  if (const Span* span = spans_.containing(cell))
    return {span->ref, span->length, kinds_[span->kind]};
  Page* page = page_of(cell);
  const char* cells = page->slot((cell - page->slot(0)) / page->stride());
  const Ref ref = reference_to(cells);
  return {ref, length_of(ref), kinds_[page->bin / size_classes]};
}

Allocation Heap::containing(const char* cell) {
  const std::lock_guard lock(mutex_);
  return containing_locked(cell);
}

void Heap::note_pattern_stored(const char* cell) {
  const std::lock_guard lock(mutex_);
  stored_patterns_[cell] = containing_locked(cell).ref;
}

bool Heap::holds_stored_pattern(const char* cell) {
  const std::lock_guard lock(mutex_);
  const Ref ref = containing_locked(cell).ref;
  if (is_whole(ref))
    return true;
  const auto found = stored_patterns_.find(cell);
  return found != stored_patterns_.end() && found->second == ref;
}

void Heap::fill_rest(const char* cell) {
  const Allocation allocation = containing(cell);
  fill_rest(allocation, cell - cells_of(allocation.ref));
}

void Heap::fill_rest(const Allocation& allocation, size_t offset) {
  char* cells = cells_of(allocation.ref);
  const size_t bytes = allocation.length * allocation.kind.bytes;
  if (offset == bytes)
    return;
  if (!allocation.kind.is_tagged)
    set_header(cells, first_header(allocation.ref, allocation.length, whole_bit));
  // Bools and tags need not end at a word, and any byte of the pattern will do for them.
  for (; offset % 8 != 0; ++offset)
    cells[offset] = static_cast<char>(uninitialized);
  fill_with_pattern(cells + offset, bytes - std::min(bytes, offset));
  // The store orders nothing; the allocation is not yet shared.
  if (bytes > largest_linear)
    mark_of(cells).store(0, std::memory_order_relaxed);
}

// A store has no way to make room, so the table may pass the limit. The next allocation pays.
WideRest& Heap::wide_rest(Ref ref, uint64_t index) {
  const char* cells = cells_of(ref);
  Page& page = *page_of(cells);
  if (page.wide_table == nullptr) {
    const std::lock_guard lock(mutex_);
    const size_t entries =
        page.span == nullptr ? page_bytes / 8 : first_wide_entry(cells) + length_of(ref);
    const auto [table, is_new] = wide_tables_.try_emplace(&page, entries * sizeof(WideRest));
    charge(is_new ? table->second.bytes() : 0);
    page.wide_table = reinterpret_cast<WideRest*>(table->second.start());
  }
  return page.wide_table.load()[first_wide_entry(cells) + index];
}

void Heap::drop_wide_table(Page& page) {
  if (page.wide_table == nullptr)
    return;
  page.wide_table = nullptr;
  const std::lock_guard lock(mutex_);
  used_bytes_ -= wide_tables_.extract(&page).mapped().bytes();
}

void Heap::for_each_allocation(const std::function<void(const Allocation&)>& visit) {
  for (Page* page : pages_) {
    const size_t stride = page->stride();
    const char* cells = page->slot(0);
    for (uint32_t i = 0; i < page->carved; ++i, cells += stride) {
      const uint64_t word = header(cells);
      if (word == 0 || is_free(word))
        continue;
      const Ref ref = reference_to(cells);
      visit({ref, length_of(ref), kinds_[page->bin / size_classes]});
    }
  }
  for (const auto& [start, span] : spans_.all())
    if (span.length != 0)
      visit({span.ref, span.length, kinds_[span.kind]});
}

}  // namespace briljit::heap
