// Gives back the parts of a page that hold nothing, so that one survivor does not keep all of it.
//
// A *part* is 4 KiB of a page. One that has been given back is *absent*, and reads as zeros. A zero
// header matches no reference, so stale pointers into an absent part are still caught. A free slot
// that overlaps an absent part is *dormant*: it is on no list until its page is revived.
//
//     part      0          1          2          3
//            | Page  ab | cc  dd  e|e  ff  gg | hh  ii  |       f is live
//            | Page  ab |  absent  |e  ff  gg |  absent |       c, d, e, h and i are dormant
//
// The caller must own the page, and all slots of the lists that it passes.
#pragma once

#include "heap/layout.h"

namespace briljit::heap {

constexpr size_t part_bytes = page_bytes / (8 * sizeof(Parts));

inline size_t bytes_in(Parts parts) {
  return std::popcount(parts) * part_bytes;
}
inline size_t resident_bytes(const Page& page) {
  return page_bytes - bytes_in(page.absent);
}
bool is_dormant(const Page& page, size_t slot);

// The parts that could be given back, in whole system pages. `is_taken` has a byte for each slot,
// which is zero if that is free.
Parts spare_parts(const Page& page, const uint8_t* is_taken, size_t system_page_bytes);
// The same if the free slots are those on `list` and the dormant ones.
Parts spare_parts(const Page& page, uint64_t list, size_t system_page_bytes);

// Gives the spare parts back, and returns the slots of `list` that can still be used.
uint64_t thin(Page& page, Parts spare, uint64_t list);
// Makes every part usable again, and returns the slots that were dormant.
uint64_t revive(Page& page);

}  // namespace briljit::heap
