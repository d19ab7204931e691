// Cells that can hold a value of any type. Such a value is three words: first, second and tag.
//
// An allocation of n tagged cells holds the n first words, and after them n bytes, the tags.
// Threads that store to different cells so never write the same byte. Nearly every value is
// *narrow*: its tag fits the byte, and its second word is zero. For a *wide* one, such as a pointer
// to the middle of an array, the byte is `wide_tag`, and the rest of the value is in a table beside
// the page.
#pragma once

#include "heap/layout.h"

namespace briljit::heap {

constexpr uint32_t tagged_cell_bytes = 9;
// Every byte of the `uninitialized` pattern is above it, so one compare finds a narrow value.
constexpr uint8_t wide_tag = 0x38;
static_assert(std::ranges::min(std::bit_cast<std::array<uint8_t, 8>>(uninitialized)) > wide_tag);

struct WideRest {
  uint64_t second, tag;
};

inline uint8_t* tags_of(char* cells, uint64_t length) {
  return reinterpret_cast<uint8_t*>(cells) + 8 * length;
}

// The tags of the eight cells from `first` on, with zero for a cell that is missing, uninitialized
// or wide. Other threads may be storing to those cells, so this is only a hint.
__attribute__((no_sanitize("thread"))) inline uint64_t narrow_tags(const uint8_t* tags,
                                                                   uint64_t first,
                                                                   uint64_t length) {
  using Unaligned [[gnu::aligned(1), gnu::may_alias]] = uint64_t;
  constexpr uint64_t ones = UINT64_MAX / UINT8_MAX;
  const uint64_t bytes = *reinterpret_cast<const Unaligned*>(tags + first);
  const uint64_t others =
      (((bytes & ones * INT8_MAX) + ones * (0x80 - wide_tag)) | bytes) >> 7 & ones;
  const uint64_t present = UINT64_MAX >> 8 * (8 - std::min<uint64_t>(length - first, 8));
  return bytes & ~(others * UINT8_MAX) & present;
}

// Where the entries of an allocation's cells begin in its page's table.
inline size_t first_wide_entry(const char* cells) {
  return std::bit_cast<uint64_t>(cells) % page_bytes / 8;
}

}  // namespace briljit::heap
