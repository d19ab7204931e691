#include "heap/heap.h"

#include <sys/mman.h>

#include <algorithm>
#include <new>

#include "heap/collector.h"

namespace briljit::heap {
namespace {

constexpr size_t arena_bytes = size_t{32} << 20;
// Huge pages fault in much faster, but a small program should not pay for a whole one. Small pages
// serve until they have cost about as much.
constexpr size_t most_sparse_bytes = size_t{128} << 10;
constexpr size_t least_shared_bytes = 2 * huge_page_bytes;
constexpr size_t span_prefix = 4096;

size_t round_up(size_t bytes, size_t unit) {
  return (bytes + unit - 1) / unit * unit;
}

}  // namespace

Heap::Heap(std::vector<CellKind> kinds, size_t max_bytes)
    : kinds_(std::move(kinds)), max_bytes_(std::min<size_t>(max_bytes, address_mask / 2)) {}

Heap::~Heap() = default;

void Heap::enable_collection(std::optional<uint64_t> seed) {
  collector_ = std::make_unique<Collector>(*this, seed);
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

// `touched` is how many of the bytes will probably be used.
char* Heap::reserve(size_t bytes, size_t touched) {
  touched_bytes_ += touched;
  // A collected heap holds many dead spans, so there the unused end of each must cost nothing.
  const bool dense =
      touched_bytes_ > most_sparse_bytes && (collector_ == nullptr || touched >= bytes / 4 * 3);
  Arena own;
  Arena& arena = bytes > arena_bytes / 4 ? own : arenas_[dense ? 1 : 0];
  if (arena.left < bytes) {
    const size_t size = &arena == &own ? round_up(bytes, huge_page_bytes) : arena_bytes;
    // Aligning it leaves at least one small page over, which is the `readable_slack`.
    char* start = mappings_.emplace_back(size + huge_page_bytes).start();
    if (dense)
      madvise(start, size + huge_page_bytes, MADV_HUGEPAGE);
    arena = {std::bit_cast<char*>(round_up(std::bit_cast<size_t>(start), huge_page_bytes)), size};
  }
  BRILJIT_ASSERT(std::bit_cast<size_t>(arena.next) % page_bytes == 0);
  arena.left -= bytes;
  arena.next += bytes;
  return arena.next - bytes;
}

void Heap::require_room(size_t bytes) const {
  if (bytes > max_bytes_ - used_bytes_)
    throw OverLimit();
}

void Heap::charge(size_t bytes) {
  used_bytes_ += bytes;
  peak_bytes_ = std::max(peak_bytes_, used_bytes_);
}

Page* Heap::acquire_page(uint32_t bin) {
  std::unique_lock lock(mutex_);
  ++times_locked_;
  require_room(page_bytes);
  // A bin that needs a second page has filled its first.
  const bool is_first = !empty_pages_.contains(bin);
  std::vector<EmptyPage>& pool = empty_pages_[bin];
  if (pool.empty()) {
    auto* fresh =
        reinterpret_cast<Page*>(reserve(page_bytes, is_first ? span_prefix : 2 * page_bytes));
    if (collector_ != nullptr)
      collector_->make_entry(*fresh);
    pages_.push_back(fresh);
    pool.push_back({fresh, kinds_[bin / size_classes].first_free_generation()});
  }
  const EmptyPage empty = pool.back();
  if (collector_ != nullptr)
    collector_->add(*empty.page, bin);
  pool.pop_back();
  charge(page_bytes);
  lock.unlock();
  Page* page = new (empty.page) Page{};
  page->tag = kinds_[bin / size_classes].tag;
  page->bin = bin;
  page->generation = empty.generation;
  return page;
}

void Heap::release_page(Page* page) {
  BRILJIT_ASSERT(page->free_count == page->carved && page->remote_frees == 0);
  const uint32_t bin = page->bin;
  const uint64_t generation = page->generation;
  const bool worn_out = page->retired != 0;
  madvise(page, page_bytes, MADV_DONTNEED);
  const std::lock_guard lock(mutex_);
  ++times_locked_;
  used_bytes_ -= page_bytes;
  if (!worn_out)
    empty_pages_[bin].push_back({page, generation});
}

size_t Span::needed_for(size_t cell_bytes) {
  return cell_bytes + span_prefix + 16;
}

size_t Span::size_for(size_t needed) {
  return round_up(needed, std::max(page_bytes, std::bit_floor(needed) / 4));
}

Span& Heap::acquire_span(uint32_t kind, size_t needed) {
  const size_t span_bytes = Span::size_for(needed);
  const std::lock_guard lock(mutex_);
  ++times_locked_;
  require_room(needed);
  std::vector<Span*>& pool = free_spans_[{kind, span_bytes}];
  if (pool.empty()) {
    char* start = reserve(span_bytes, needed);
    // Arrays that start at the same offset in their pages would compete for the same cache sets.
    char* cells = start + 256 + spans_.size() * 5 % 59 * 64;
    const Ref ref = (kinds_[kind].first_free_generation() - generation_step) | packed(cells);
    Span& fresh = spans_.emplace(start, Span{start, span_bytes, kind, ref}).first->second;
    if (collector_ != nullptr)
      collector_->add(fresh);
    pool.push_back(&fresh);
  }
  Span& span = *pool.back();
  pool.pop_back();
  cached_bytes_ -= span.resident;
  span.charged = needed;
  charge(needed);
  return span;
}

Ref Heap::allocate_in(Span& span, uint64_t length, bool is_whole) const {
  const size_t bytes = length * kinds_[span.kind].bytes;
  BRILJIT_ASSERT(span.length == 0 && span.charged >= Span::needed_for(bytes) && !is_free(span.ref));
  const bool is_resident = std::exchange(span.resident, std::max(span.resident, span.charged)) != 0;
  span.length = length;
  char* cells = cells_of(span.ref);
  Page* page = new (page_of(cells)) Page{};
  page->tag = kinds_[span.kind].tag;
  page->span = &span;
  if (sharer_ && bytes >= least_shared_bytes && !(is_whole && is_resident)) {
    // Each part is one huge page, so that one worker takes its fault.
    const size_t skew = std::bit_cast<size_t>(cells) % huge_page_bytes;
    sharer_((skew + bytes - 1) / huge_page_bytes + 1, [&](size_t part) {
      const size_t start = std::max(part * huge_page_bytes, skew) - skew;
      const size_t end = std::min((part + 1) * huge_page_bytes - skew, bytes);
      fill_with_pattern(cells + start, is_whole ? 1 : end - start);
    });
    // The store orders nothing; the allocation is not yet shared.
    mark_of(cells).store(0, std::memory_order_relaxed);
  } else if (!is_whole) {
    fill_uninitialized(cells, bytes);
  }
  set_header(cells, first_header(span.ref, length, is_whole));
  return span.ref;
}

void Heap::decommit(Span& span) {
  madvise(span.start, span.bytes, MADV_DONTNEED);
  span.resident = 0;
}

// The spans that were released last are the likeliest to be used again, and are at the back.
size_t Heap::drop_cached_span() {
  const std::lock_guard lock(mutex_);
  for (const auto& [size, pool] : free_spans_) {
    const auto oldest = std::ranges::find_if(pool, &Span::resident);
    if (oldest == pool.end())
      continue;
    const size_t bytes = (*oldest)->resident;
    decommit(**oldest);
    cached_bytes_ -= bytes;
    return bytes;
  }
  return 0;
}

// A span whose generations have run out has a null reference.
void Span::vacate() {
  set_header(cells_of(ref), 0);
  length = 0;
  ref = is_last_generation(ref) ? 0 : ref - 2 * generation_step;
}

void Heap::release_span(Span& span, size_t max_cached_bytes) {
  const std::lock_guard lock(mutex_);
  ++times_locked_;
  used_bytes_ -= span.charged;
  if (span.ref == 0 || cached_bytes_ + span.resident > max_cached_bytes)
    decommit(span);
  if (span.ref == 0)
    return;
  cached_bytes_ += span.resident;
  free_spans_[{span.kind, span.bytes}].push_back(&span);
}

Span* Heap::span_containing(const char* address) {
  const auto after = spans_.upper_bound(address);
  if (after == spans_.begin())
    return nullptr;
  Span& span = std::prev(after)->second;
  return address < span.start + span.bytes ? &span : nullptr;
}

Allocation Heap::containing_locked(const char* cell) {
  if (const Span* span = span_containing(cell))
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
    return !has_tagged_cells(ref);
  const auto found = stored_patterns_.find(cell);
  return found != stored_patterns_.end() && found->second == ref;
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
  for (const auto& [start, span] : spans_)
    if (span.length != 0)
      visit({span.ref, span.length, kinds_[span.kind]});
}

}  // namespace briljit::heap
