#include "heap/spans.h"

#include <algorithm>

namespace briljit::heap {

size_t Span::size_for(size_t needed) {
  const size_t unit = std::max(page_bytes, std::bit_floor(needed) / 4);
  return (needed + readable_slack + unit - 1) & -unit;
}

void Span::vacate() {
  set_header(cells_of(ref), 0);
  length = 0;
  ref = is_last_generation(ref) ? 0 : ref - 2 * generation_step;
}

// The span that was released last is the likeliest to be cached.
Span* Spans::reuse(uint32_t kind, size_t size, size_t mapped) {
  for (std::vector<Span*>& pool = vacant_[{kind, size}]; !pool.empty();) {
    Span& span = *pool.back();
    pool.pop_back();
    if (span.resident != 0) {
      cached_bytes_ -= span.resident;
      cache_.erase(span.place_in_cache);
    }
    if (span.memory.bytes() >= mapped || span.memory.resize(mapped))
      return &span;
    // Something else has been mapped where the rest of it was.
    trim(span, 0, true);
    span.ref = 0;
  }
  return nullptr;
}

Span& Spans::acquire(uint32_t kind, size_t needed, uint64_t generation) {
  const size_t size = Span::size_for(needed);
  // Under `ulimit -v`, the part that only a later allocation might need must wait until then.
  const size_t mapped = regions_.has_own_mapping(size) && regions_.host().address_space != SIZE_MAX
                            ? round_up(needed + readable_slack, page_bytes)
                            : size;
  Span* span = reuse(kind, size, mapped);
  if (span == nullptr) {
    auto [memory, granule] = regions_.has_own_mapping(size) ? regions_.take_alone(mapped, needed)
                                                            : regions_.take(size, needed);
    char* const start = memory.start();
    // Arrays that start at the same offset in their pages would compete for the same cache sets.
    const size_t offset = 256 + spans_.size() * 5 % 59 * 64;
    BRILJIT_ASSERT(offset + sizeof(uint64_t) <= Span::prefix);
    const Ref ref = generation | packed(start + offset);
    span = &spans_.emplace(start, Span{std::move(memory), size, kind, granule, ref}).first->second;
  }
  span->resident =
      std::max(span->resident, std::min(round_up(needed, span->granule), span->memory.bytes()));
  return *span;
}

void Spans::release(Span& span, size_t max_cached_bytes) {
  BRILJIT_ASSERT(span.length == 0);
  if (span.ref == 0 || cached_bytes_ + span.resident > max_cached_bytes) {
    give_back_all(span);
  } else {
    span.place_in_cache = cache_.insert(cache_.end(), &span);
    cached_bytes_ += span.resident;
  }
  if (span.ref != 0)
    vacant_[{span.kind, span.size}].push_back(&span);
}

size_t Spans::drop_cached() {
  if (cache_.empty())
    return 0;
  Span& span = *cache_.front();
  const size_t bytes = span.resident;
  cache_.pop_front();
  cached_bytes_ -= bytes;
  give_back_all(span);
  return bytes;
}

// A span with its own mapping shares no huge page, so it can go on using them. Under `ulimit -v`
// its addresses go too, since stacks and the compiler may need them.
void Spans::give_back_all(Span& span) {
  const bool is_alone = regions_.has_own_mapping(span.size);
  if (is_alone && regions_.host().address_space == SIZE_MAX) {
    give_back(span.memory.start(), span.resident);
    span.touched = span.resident = 0;
  } else {
    trim(span, 0, is_alone);
  }
}

size_t Spans::trim(Span& span, size_t needed, bool gives_addresses) {
  const size_t system_page = regions_.host().page_bytes;
  const size_t kept = round_up(needed, system_page);
  const size_t spare = span.resident - std::min(span.resident, kept);
  const size_t mapped = round_up(needed + readable_slack, system_page);
  gives_addresses &= mapped < span.memory.bytes();
  if ((spare != 0 || gives_addresses) && std::exchange(span.granule, system_page) != system_page)
    regions_.stop_huge_pages(span.memory.start(), span.memory.bytes());
  if (spare != 0)
    give_back(span.memory.start() + kept, spare);
  if (gives_addresses)
    span.memory.resize(mapped);
  span.resident -= spare;
  span.touched = std::min(span.touched, kept);
  return spare;
}

const Span* Spans::containing(const char* address) const {
  const auto after = spans_.upper_bound(address);
  if (after == spans_.begin())
    return nullptr;
  const Span& span = std::prev(after)->second;
  return address < span.memory.end() ? &span : nullptr;
}

}  // namespace briljit::heap
