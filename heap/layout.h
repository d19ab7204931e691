// How references, allocations and pages are laid out. Compiled code depends on all of it.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "base/assertion.h"
#include "base/mapping.h"

namespace briljit::heap {

// A reference names an allocation. The word before the allocation's cells is its header.
//
//      63   62  61   60 ........ 44   43   42 ......................... 0
//     | 0 | status | generation     | 0  | address of the first cell / 16 |
//
//  - While the allocation lives, its header is its reference plus its length. A reference has both
//    status bits, and so does the header once the allocation is known to be *whole*: to have every
//    cell initialized. Until then it lacks `whole_bit`. If the cells are tagged it lacks
//    `typed_bit` instead, for good, since such cells show for themselves whether they are
//    initialized. Bit 43 takes the carry when the address is high, so the sum never changes the
//    generation.
//  - Generations count down, one step at each free and one at each reuse, so they are odd exactly
//    while the slot is free. A free header holds the next free slot in place of the address.
//  - So the header minus a reference is the length if the allocation is live and whole, and is
//    otherwise negative. One signed compare then tests liveness, bounds and initialization. With
//    `typed_bit` flipped first, it tests that the cells are tagged, in place of being whole. With
//    both bits put back, the same subtraction gives the length of any live allocation.
//  - A slot whose generation has run out is retired with a zero header. The address of a
//    header is never unmapped and never given to a cell, so a header is always a header.
//
// For example, with whole_bit|generation|address: slot 40 is given out as 1|8|40 with length 3. Its
// header is 0|8|43, and 1|8|43 once it is whole. Freeing makes that 1|7|next, and reuse 0|6|40 plus
// the new length. Both are below the old reference.
using Ref = uint64_t;

constexpr int address_shift = 4;
constexpr int generation_shift = address_bits - address_shift + 1;
constexpr uint64_t generation_step = uint64_t{1} << generation_shift;
constexpr uint64_t address_mask = generation_step - 1;
constexpr uint64_t whole_bit = uint64_t{1} << 62;
constexpr uint64_t typed_bit = whole_bit / 2;
constexpr uint64_t status_bits = whole_bit | typed_bit;
constexpr uint64_t generation_mask = typed_bit - generation_step;
constexpr uint64_t first_free_generation = status_bits | generation_mask;
constexpr int header_offset = -8;
// No allocation has more cells, so an address plus a length always fits below the generation.
constexpr uint64_t max_length = generation_step / 2 - 1;
static_assert((uint64_t{1} << address_bits >> address_shift) - 1 + max_length <= address_mask);

// The content of a cell that was never stored to. It is a signalling NaN, which arithmetic cannot
// give. It is also no reference, and none of its bytes is a bool.
constexpr int64_t uninitialized = -0x8'0000'6B3A'59C7;

inline char* cells_of(Ref ref) {
  return std::bit_cast<char*>((ref & address_mask) << address_shift);
}
// Compiled code does the same by these two shifts, which need no constant in a register. A worker
// can be paused between them, so the collector knows the value there too.
constexpr int cells_left_shift = 64 - generation_shift;
constexpr int cells_right_shift = cells_left_shift - address_shift;
static_assert(~uint64_t{0} << cells_left_shift >> cells_right_shift == address_mask
                                                                           << address_shift);

inline uint64_t packed(const char* cells) {
  BRILJIT_ASSERT(std::bit_cast<uint64_t>(cells) >> address_bits == 0);
  BRILJIT_ASSERT(std::bit_cast<uint64_t>(cells) % (1 << address_shift) == 0);
  return std::bit_cast<uint64_t>(cells) >> address_shift;
}

// Only a faulty program reads a header while another worker writes it, so nothing is ordered.
inline uint64_t header(const char* cells) {
  return __atomic_load_n(reinterpret_cast<const uint64_t*>(cells) - 1, __ATOMIC_RELAXED);
}
inline void set_header(char* cells, uint64_t value) {
  __atomic_store_n(reinterpret_cast<uint64_t*>(cells) - 1, value, __ATOMIC_RELAXED);
}

constexpr bool is_free(uint64_t header) {
  return (header & generation_step) != 0;
}
inline uint64_t length_of(Ref ref) {
  const uint64_t word = header(cells_of(ref)) | status_bits;
  return word > ref ? word - ref : 0;
}
inline bool is_whole(Ref ref) {
  return header(cells_of(ref)) > ref;
}
// The live reference to a slot.
inline Ref reference_to(const char* cells) {
  return (header(cells) & ~address_mask) | status_bits | packed(cells);
}
// The length if the allocation is live and has tagged cells, and otherwise no more than zero.
inline int64_t tagged_length_of(Ref ref) {
  return static_cast<int64_t>((header(cells_of(ref)) ^ typed_bit) - ref);
}

// The status bit that the header of a new allocation lacks.
constexpr uint64_t lacking_bit(bool is_tagged, bool is_whole) {
  return is_tagged ? typed_bit : is_whole ? 0 : whole_bit;
}
// The header of a new allocation.
constexpr uint64_t first_header(Ref ref, uint64_t length, uint64_t lacking) {
  BRILJIT_ASSERT(length != 0 && (ref & address_mask) + length <= address_mask);
  return ref + length - lacking;
}
constexpr bool is_last_generation(Ref ref) {
  return (ref & generation_mask) == 0;
}

// Free slots form lists through their headers. A slot is named by its packed address, and zero ends
// a list.
inline uint64_t next_free(uint64_t slot) {
  BRILJIT_ASSERT(is_free(header(cells_of(slot))));
  return header(cells_of(slot)) & address_mask;
}
inline void link_free(uint64_t slot, uint64_t next) {
  BRILJIT_ASSERT(is_free(header(cells_of(slot))) && next <= address_mask);
  set_header(cells_of(slot), (header(cells_of(slot)) & ~address_mask) | next);
}

// So many bytes after any cell can be read without a fault.
constexpr size_t readable_slack = 4096;

constexpr size_t page_bytes = size_t{1} << 16;
constexpr size_t largest_small = 16 * 1024 - 16;
// Slots grow by 16 bytes through the first classes, and by a quarter of a power of two after them.
constexpr uint32_t linear_classes = 16;
constexpr uint32_t size_classes = 40;
constexpr size_t largest_linear = linear_classes * 16 - 8;

// An allocation of more than `largest_linear` bytes has a mark before its header: the number of
// leading cells that are known to be initialized. It saves settle() from looking at them again.
constexpr int mark_offset = -16;
inline std::atomic_ref<uint64_t> mark_of(char* cells) {
  return std::atomic_ref(*reinterpret_cast<uint64_t*>(cells + mark_offset));
}

constexpr uint32_t size_class(size_t bytes) {
  if (bytes <= largest_linear)
    return (bytes + 7) >> 4;
  const size_t last = bytes + 15;
  const int top = static_cast<int>(std::bit_width(last)) - 1;
  return linear_classes + (top - 8) * 4 + ((last >> (top - 2)) & 3);
}

// The same for a size in words, rounded up, as compiled code looks it up.
inline constexpr auto size_classes_by_words = [] {
  std::array<uint8_t, largest_small / 8 + 1> classes{};
  for (size_t words = 0; words < classes.size(); ++words)
    classes[words] = size_class(8 * words);
  return classes;
}();

constexpr size_t slot_bytes(uint32_t size_class) {
  if (size_class < linear_classes)
    return size_t{16} * (size_class + 1);
  // An odd number of cache lines, so that a column of a table of rows spreads over the whole cache.
  return size_t{5 + size_class % 4} << (6 + (size_class - linear_classes) / 4) | 64;
}

// The most that the cells in such a slot can take.
constexpr size_t cell_bytes_in(uint32_t size_class) {
  return slot_bytes(size_class) + (size_class < linear_classes ? header_offset : mark_offset);
}

class LocalHeap;
struct Span;
struct WideRest;

// One worker's free slots of one bin.
//
// A slot of another worker's page normally goes home, so that two workers do not keep writing one
// cache line. But when memory streams between workers, that costs an atomic operation a slot and
// scrambles their order. So for every few that go home, `room` more may join this list instead.
struct FreeList {
  uint64_t first = 0;  // A packed address.
  int64_t room = 0;
};

// A bit for each 4 KiB of a page; see thinning.h.
using Parts = uint16_t;

// The start of a page, and of a large allocation. A page holds one size class of one cell kind.
struct Page {
  // Null for a large allocation. Only a worker that finds itself here relies on what it read, so
  // accesses order nothing.
  std::atomic<LocalHeap*> owner;
  FreeList* free_list;  // The owner's, for this page's bin.
  uint64_t tag;         // The cell kind, as the user of the heap names it.
  uint32_t bin;
  // The rest of this line belongs to the owner.
  uint32_t carved;      // Slots that have been given a header.
  uint32_t free_count;  // These two are scratch for a sweep.
  uint64_t gathered;
  Span* span;  // Only for a large allocation.
  // For the slots that have no header: those that are not yet carved, and the dormant ones.
  uint64_t generation;

  // Slots that other workers have freed. Whoever makes this list non-empty also pushes the page on
  // its owner's pending stack, through `next_pending`.
  alignas(64) std::atomic<uint64_t> remote_frees;
  Page* next_pending;
  std::atomic<uint32_t> retired;

  // Slots that its owner has swept since the last collection. No slot is sent home then.
  uint32_t swept;
  // These two belong to the owner as well.
  Parts absent;
  uint16_t dormant;  // How many slots are.

  // An entry for each word of the page, or null until a wide value is stored; see tagged_cells.h.
  std::atomic<WideRest*> wide_table;

  // Prepares for a free slot's header to be lost. The slot must never go back to a generation that
  // it has had.
  void forget_header(const char* cells) {
    BRILJIT_ASSERT(is_free(header(cells)));
    generation = std::min(generation, header(cells) & ~address_mask);
  }

  static constexpr size_t first_cells = 144;
  size_t stride() const { return slot_bytes(bin % size_classes); }
  static uint32_t capacity_for(size_t stride) { return (page_bytes - first_cells + 8) / stride; }
  uint32_t capacity() const { return capacity_for(stride()); }
  char* slot(size_t index) {
    return reinterpret_cast<char*>(this) + first_cells + index * stride();
  }
};
static_assert(sizeof(Page) - mark_offset <= Page::first_cells);

inline Page* page_of(const char* cells) {
  return std::bit_cast<Page*>(std::bit_cast<uint64_t>(cells) & ~(page_bytes - 1));
}

}  // namespace briljit::heap
