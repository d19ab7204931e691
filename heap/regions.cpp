#include "heap/regions.h"

#include <algorithm>

#include "heap/layout.h"

namespace briljit::heap {
namespace {

constexpr size_t largest_arena = size_t{32} << 20;
constexpr size_t smallest_arena = size_t{1} << 20;
// Under `ulimit -v`, the unused end of an arena may take this fraction of the limit.
constexpr size_t arenas_in_address_space = 64;
// The heap leaves this fraction of that limit alone. It can give back addresses when it is refused
// more, but nothing would ask it to if the collector or the compiler were refused first.
constexpr size_t spare_fraction = 16;
// The unused end of the latest huge page is resident too. It may be this fraction of the heap's
// limit.
constexpr size_t huge_pages_in_limit = 16;
// Faulting in this fraction of a huge page as small pages takes about as long as the whole. So a
// heap uses small pages until it has touched that much, and a small program never pays for more.
constexpr size_t break_even_fraction = 16;

}  // namespace

Regions::Regions(const HostMemory& host, size_t max_heap_bytes)
    : host_(host),
      arena_bytes_(std::clamp(std::bit_floor(host.address_space / arenas_in_address_space),
                              smallest_arena, largest_arena)),
      huge_page_bytes_(host.huge_page_bytes <=
                               std::min(arena_bytes_, max_heap_bytes / huge_pages_in_limit)
                           ? host.huge_page_bytes
                           : 0),
      next_address_(host.first_address) {
  BRILJIT_REQUIRE(host.page_bytes <= page_bytes);
}

Mapping Regions::map(size_t bytes, bool is_huge) {
  const size_t alignment = is_huge ? huge_page_bytes_ : page_bytes;
  Mapping memory(bytes, {.alignment = alignment, .near = next_address_});
  if (host_.address_space != SIZE_MAX && !Mapping::reserve(host_.address_space / spare_fraction))
    throw std::bad_alloc();
  if (next_address_ != 0)
    next_address_ += memory.bytes() + alignment;
  if (is_huge) {
    use_huge_pages(memory.start(), memory.bytes());
    // An older range may have been unmapped, and its addresses given out again.
    huge_ranges_.erase(huge_ranges_.upper_bound(memory.start()),
                       huge_ranges_.upper_bound(memory.end()));
    huge_ranges_[memory.end()] = memory.start();
  }
  return memory;
}

// At least three quarters of what they make resident must be needed.
bool Regions::suits_huge_pages(size_t touched, size_t resident) {
  touched_bytes_ += touched;
  return huge_page_bytes_ != 0 && touched_bytes_ > huge_page_bytes_ / break_even_fraction &&
         touched >= resident / 4 * 3;
}

Regions::Piece Regions::take_alone(size_t bytes, size_t touched) {
  const bool is_huge =
      suits_huge_pages(touched, round_up(touched, std::max(huge_page_bytes_, page_bytes)));
  return {map(bytes, is_huge), is_huge ? huge_page_bytes_ : host_.page_bytes};
}

Regions::Piece Regions::take(size_t bytes, size_t touched) {
  BRILJIT_ASSERT(!has_own_mapping(bytes) && bytes % page_bytes == 0);
  const bool is_huge = suits_huge_pages(touched, bytes);
  Mapping& arena = arenas_[is_huge ? 1 : 0];
  // One system page stays after the last piece, as its `readable_slack`.
  if (arena.bytes() < bytes + host_.page_bytes) {
    Mapping fresh = map(arena_bytes_, is_huge);
    if (arena.bytes() != 0)
      keep(arena.split_off(host_.page_bytes));
    arena = std::move(fresh);
  }
  return {arena.split_off(bytes), is_huge ? bytes : host_.page_bytes};
}

char* Regions::keep(Mapping memory) {
  char* const start = memory.start();
  if (kept_.empty() || !kept_.back().absorb(memory))
    kept_.push_back(std::move(memory));
  return start;
}

// Everything before the part goes too, so that a range is split into at most two mappings.
void Regions::stop_huge_pages(char* start, size_t bytes) {
  const auto range = huge_ranges_.upper_bound(start);
  if (range == huge_ranges_.end() || range->second >= start + bytes)
    return;
  char* const end = std::min(
      range->first,
      std::bit_cast<char*>(round_up(std::bit_cast<size_t>(start + bytes), huge_page_bytes_)));
  use_small_pages(range->second, end - range->second);
  range->second = end;
  if (end == range->first)
    huge_ranges_.erase(range);
}

}  // namespace briljit::heap
