// What the collector knows about each page, found from any address. It is kept apart from the
// pages, whose own starts would all fall into one set of the cache.
#pragma once

#include <vector>

#include "heap/layout.h"

namespace briljit::heap {

// Which words of a cell can keep something else alive.
struct Tracing {
  uint8_t cell_words = 1;
  uint8_t first = 0;
  uint8_t count = 0;
  uint8_t only_if_first_is = 0;      // Unless zero, a cell that starts with another word is empty.
  bool has_wide_references = false;  // The second word of a wide value may be one too.
};

// A large allocation counts as a page with one slot.
struct PageInfo {
  uint8_t* marks;       // One for each slot. Null unless the page is in use.
  uint32_t stride;      // Zero for a large allocation.
  uint32_t reciprocal;  // Of the stride, in 32 bits.
  uint32_t first_cells;
  uint32_t capacity;
  Tracing tracing;
  bool has_marks;
  uint16_t slot_words;  // The most that a slot's cells can take, without their tags.

  // The slot that an address in the page lies in; not below the capacity if there is none.
  uint64_t slot_of(uint64_t address) const {
    const uint64_t offset = address % page_bytes - first_cells;
    return offset < page_bytes ? offset * reciprocal >> 32 : capacity;
  }
  uint64_t offset_of(uint64_t slot) const { return first_cells + slot * stride; }

  // A bit for each of so many marks from `slot` on. A loop over those bits has no branch that
  // depends on a single mark. A page's marks end in as many zeros. A mark that another worker is
  // setting may be missed.
  static constexpr size_t marks_at_once = 64;
  __attribute__((no_sanitize("thread"))) uint64_t marks_from(uint64_t slot) const {
    using Unaligned [[gnu::aligned(1), gnu::may_alias]] = uint64_t;
    // This gathers the low bits of a word's bytes in its top byte.
    constexpr uint64_t gatherer = 0x0102'0408'1020'4080;
    uint64_t bits = 0;
#pragma GCC unroll 8
    for (size_t at = 0; at < marks_at_once; at += 8)
      bits |= *reinterpret_cast<const Unaligned*>(marks + slot + at) * gatherer >> 56 << at;
    return bits;
  }
};

class PageMap {
 public:
  PageMap() : directory_(sizeof(void*) << (address_bits - table_shift)) {}

  // Null unless the address, which may be any word, lies in a page that is in use.
  PageInfo* find(uint64_t address) const {
    PageInfo* table = address >> address_bits == 0 ? table_of(address) : nullptr;
    PageInfo* info = table == nullptr ? nullptr : table + index_of(address);
    return info != nullptr && info->marks != nullptr ? info : nullptr;
  }

  // For a page that has been added.
  PageInfo& operator[](const void* page) const {
    return table_of(std::bit_cast<uint64_t>(page))[index_of(std::bit_cast<uint64_t>(page))];
  }

  // The caller provides the lock. Throws std::bad_alloc.
  PageInfo& add(const void* page) {
    PageInfo*& table = table_of(std::bit_cast<uint64_t>(page));
    if (table == nullptr)
      table = reinterpret_cast<PageInfo*>(
          tables_.emplace_back(sizeof(PageInfo) * pages_in_table).start());
    return (*this)[page];
  }

 private:
  static constexpr int table_shift = 32;
  static constexpr size_t pages_in_table = (uint64_t{1} << table_shift) / page_bytes;

  static size_t index_of(uint64_t address) { return address / page_bytes % pages_in_table; }
  PageInfo*& table_of(uint64_t address) const {
    return reinterpret_cast<PageInfo**>(directory_.start())[address >> table_shift];
  }

  Mapping directory_;
  std::vector<Mapping> tables_;
};

}  // namespace briljit::heap
