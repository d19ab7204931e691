#include "heap/thinning.h"

#include <algorithm>
#include <array>
#include <utility>

namespace briljit::heap {
namespace {

constexpr size_t part_count = page_bytes / part_bytes;

// Where the page's first slot begins: at its header, or at the mark before that.
size_t first_slot_start(const Page& page) {
  return Page::first_cells +
         (page.bin % size_classes < linear_classes ? header_offset : mark_offset);
}

Parts parts_from_to(size_t first_byte, size_t last_byte) {
  return (2U << last_byte / part_bytes) - (1U << first_byte / part_bytes);
}

Parts parts_of_slot(const Page& page, size_t slot) {
  const size_t start = first_slot_start(page) + slot * page.stride();
  return parts_from_to(start, std::min(start + page.stride(), page_bytes) - 1);
}

size_t index_of(const Page& page, uint64_t slot) {
  BRILJIT_ASSERT(page_of(cells_of(slot)) == &page);
  return (std::bit_cast<size_t>(cells_of(slot)) % page_bytes - Page::first_cells) / page.stride();
}

}  // namespace

bool is_dormant(const Page& page, size_t slot) {
  return (parts_of_slot(page, slot) & page.absent) != 0;
}

// The first system page has the Page itself.
Parts spare_parts(const Page& page, const uint8_t* is_taken, size_t system_page_bytes) {
  const size_t stride = page.stride();
  const auto slot_at = [&](size_t byte) { return (byte - first_slot_start(page)) / stride; };
  Parts spare = 0;
  for (size_t start = system_page_bytes; start < page_bytes; start += system_page_bytes) {
    const size_t last = start + system_page_bytes - 1;
    if (std::none_of(is_taken + std::min<size_t>(slot_at(start), page.carved),
                     is_taken + std::min<size_t>(slot_at(last) + 1, page.carved), std::identity()))
      spare |= parts_from_to(start, last);
  }
  return spare & ~page.absent;
}

Parts spare_parts(const Page& page, uint64_t list, size_t system_page_bytes) {
  std::array<uint8_t, page_bytes / slot_bytes(0)> is_taken;
  for (size_t slot = 0; slot < page.carved; ++slot)
    is_taken[slot] = page.absent != 0 && is_dormant(page, slot) ? 0 : 1;
  for (; list != 0; list = next_free(list))
    is_taken[index_of(page, list)] = 0;
  return spare_parts(page, is_taken.data(), system_page_bytes);
}

uint64_t thin(Page& page, Parts spare, uint64_t list) {
  BRILJIT_ASSERT((spare & 1) == 0 && (spare & page.absent) == 0);
  page.absent |= spare;
  uint64_t usable = 0;
  while (list != 0) {
    const uint64_t slot = std::exchange(list, next_free(list));
    if (is_dormant(page, index_of(page, slot))) {
      page.forget_header(cells_of(slot));
      ++page.dormant;
    } else {
      link_free(slot, std::exchange(usable, slot));
    }
  }
  for (size_t part = 1, run = 0; part < part_count; part += run + 1) {
    run = std::countr_one(static_cast<unsigned>(spare >> part));
    if (run != 0)
      give_back(reinterpret_cast<char*>(&page) + part * part_bytes, run * part_bytes);
  }
  return usable;
}

uint64_t revive(Page& page) {
  uint64_t list = 0;
  for (size_t slot = page.carved; slot-- > 0;)
    if (is_dormant(page, slot))
      set_header(page.slot(slot), page.generation | std::exchange(list, packed(page.slot(slot))));
  page.absent = page.dormant = 0;
  return list;
}

}  // namespace briljit::heap
