#include "heap/heap.h"

#include <sys/mman.h>

#include <algorithm>
#include <new>

namespace briljit::heap {
namespace {

constexpr size_t arena_bytes = size_t{32} << 20;
// Huge pages fault in much faster, but a small program should not pay for a whole one. Small pages
// serve until they have cost about as much.
constexpr size_t most_sparse_bytes = size_t{128} << 10;
// Freed large allocations stay resident up to this total, for programs that allocate in a loop.
constexpr size_t max_cached_bytes = size_t{32} << 20;
constexpr size_t span_prefix = 4096;

size_t round_up(size_t bytes, size_t unit) {
  return (bytes + unit - 1) / unit * unit;
}

}  // namespace

Heap::Heap(std::vector<CellKind> kinds, size_t max_bytes)
    : kinds_(std::move(kinds)), max_bytes_(std::min<size_t>(max_bytes, address_mask / 2)) {}

size_t Heap::peak_bytes() {
  const std::lock_guard lock(mutex_);
  return peak_bytes_;
}

// `touched` is how many of the bytes will probably be used.
char* Heap::reserve(size_t bytes, size_t touched) {
  touched_bytes_ += touched;
  const bool dense = touched_bytes_ > most_sparse_bytes;
  Arena own;
  Arena& arena = bytes > arena_bytes / 4 ? own : arenas_[dense ? 1 : 0];
  if (arena.left < bytes) {
    const size_t size = &arena == &own ? round_up(bytes, huge_page_bytes) : arena_bytes;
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

void Heap::charge(size_t bytes) {
  if (bytes > max_bytes_ - used_bytes_)
    throw OverLimit();
  used_bytes_ += bytes;
  peak_bytes_ = std::max(peak_bytes_, used_bytes_);
}

Page* Heap::acquire_page(uint32_t bin) {
  std::unique_lock lock(mutex_);
  charge(page_bytes);
  // A bin that needs a second page has filled its first.
  const bool is_first = !empty_pages_.contains(bin);
  std::vector<EmptyPage>& pool = empty_pages_[bin];
  if (pool.empty()) {
    pages_.push_back(
        reinterpret_cast<Page*>(reserve(page_bytes, is_first ? span_prefix : 2 * page_bytes)));
    pool.push_back({pages_.back(), kinds_[bin / size_classes].first_free_generation()});
  }
  const EmptyPage empty = pool.back();
  pool.pop_back();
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
  used_bytes_ -= page_bytes;
  if (!worn_out)
    empty_pages_[bin].push_back({page, generation});
}

Ref Heap::allocate_large(uint32_t kind, uint64_t length, bool is_whole) {
  if (length > max_bytes_ / kinds_[kind].bytes)
    throw OverLimit();
  const size_t bytes = length * kinds_[kind].bytes;
  const size_t needed = bytes + span_prefix + 16;
  const size_t span_bytes = round_up(needed, std::max(page_bytes, std::bit_floor(needed) / 4));
  std::unique_lock lock(mutex_);
  charge(needed);
  std::vector<Span*>& pool = free_spans_[{kind, span_bytes}];
  if (pool.empty()) {
    char* start = reserve(span_bytes, needed);
    // Arrays that start at the same offset in their pages would compete for the same cache sets.
    char* cells = start + 256 + spans_.size() * 5 % 59 * 64;
    const Ref ref = (kinds_[kind].first_free_generation() - generation_step) | packed(cells);
    pool.push_back(&spans_.emplace(start, Span{start, span_bytes, kind, ref}).first->second);
  }
  Span& span = *pool.back();
  pool.pop_back();
  BRILJIT_ASSERT(span.length == 0 && span.bytes >= needed && !is_free(span.ref));
  cached_bytes_ -= span.resident;
  span.resident = std::max(span.resident, needed);
  span.length = length;
  const Ref ref = span.ref;
  lock.unlock();
  (new (page_of(cells_of(ref))) Page{})->tag = kinds_[kind].tag;
  if (!is_whole)
    fill_uninitialized(cells_of(ref), bytes);
  set_header(cells_of(ref), first_header(ref, length, is_whole));
  return ref;
}

void Heap::decommit(Span& span) {
  madvise(span.start, span.bytes, MADV_DONTNEED);
  span.resident = 0;
}

void Heap::free_large(Ref ref) {
  const std::lock_guard lock(mutex_);
  Span* span = span_containing(cells_of(ref));
  if (span == nullptr || span->length == 0)
    return;  // Two threads raced to free it.
  set_header(cells_of(ref), 0);
  used_bytes_ -= span->length * kinds_[span->kind].bytes + span_prefix + 16;
  span->length = 0;
  const bool worn_out = is_last_generation(ref);
  if (worn_out || cached_bytes_ + span->resident > max_cached_bytes)
    decommit(*span);
  if (worn_out)
    return;
  cached_bytes_ += span->resident;
  span->ref -= 2 * generation_step;
  free_spans_[{span->kind, span->bytes}].push_back(span);
}

Heap::Span* Heap::span_containing(const char* address) {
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
