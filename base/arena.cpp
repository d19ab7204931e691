#include "base/arena.h"

#include <algorithm>

#include "base/assertion.h"

namespace briljit {

void* Arena::do_allocate(size_t bytes, size_t alignment) {
  constexpr size_t most_bytes_in_pieces = size_t{512} << 10;
  constexpr size_t least_slab_bytes = size_t{16} << 20;
  constexpr size_t grain = alignof(std::max_align_t);
  BRILJIT_ASSERT(alignment <= grain);
  bytes = (bytes + grain - 1) & -grain;
  if ((taken_ += bytes) < most_bytes_in_pieces)
    return first_pieces_.emplace_back(bytes).data();
  if (rest_of_slab_.size() < bytes) {
    const size_t slab_bytes = round_up(bytes, least_slab_bytes);
    rest_of_slab_ = {slabs_.emplace_back(slab_bytes).start(), slab_bytes};
    use_huge_pages(rest_of_slab_.data(), slab_bytes);
  }
  return std::exchange(rest_of_slab_, rest_of_slab_.subspan(bytes)).data();
}

}  // namespace briljit
