#include "heap/cells.h"

#include <cstring>

#include "base/processor.h"

namespace briljit::heap {
namespace {

// The compiler turns these into whatever vectors the processor has.
using Words [[gnu::vector_size(32)]] = int64_t;
constexpr size_t block_words = 4 * sizeof(Words) / 8;

// Skips the blocks of words in which every word, under the mask, is or is not `expected`. Other
// threads may be storing meanwhile. That is harmless, since no store makes a cell uninitialized.
BRILJIT_VECTOR_CLONES __attribute__((no_sanitize("thread"))) size_t skip_blocks(
    const int64_t* words, size_t at, size_t end, int64_t mask, int64_t expected, bool equal) {
  for (; at + block_words <= end; at += block_words) {
    Words misses{};
#pragma GCC unroll 4
    for (size_t i = 0; i < block_words; i += sizeof(Words) / 8) {
      Words part;
      std::memcpy(&part, words + at + i, sizeof part);
      misses |= ((part & mask) == expected) ^ (equal ? -1 : 0);
    }
    if ((misses[0] | misses[1] | misses[2] | misses[3]) != 0)
      break;
  }
  return at;
}

__attribute__((no_sanitize("thread"))) uint64_t first_uninitialized(const char* cells, uint64_t at,
                                                                    uint64_t length,
                                                                    size_t cell_bytes) {
  const auto* words = reinterpret_cast<const int64_t*>(cells);
  if (cell_bytes == 1) {
    constexpr int64_t bool_bits = 0x0101'0101'0101'0101;
    for (at = 8 * skip_blocks(words, at / 8, length / 8, ~bool_bits, 0, true);
         at < length && (cells[at] & ~1) == 0;)
      ++at;
    return at;
  }
  const size_t stride = cell_bytes / 8;
  if (stride == 1)
    at = skip_blocks(words, at, length, -1, uninitialized, false);
  while (at < length && words[at * stride] != uninitialized)
    ++at;
  return at;
}

}  // namespace

BRILJIT_VECTOR_CLONES void fill_with_pattern(char* cells, size_t bytes) {
  const Words pattern = Words{} + uninitialized;
  const size_t end = (bytes + 7) / 8 * 8;
  if (end < sizeof pattern) {
    for (size_t at = 0; at < end; at += 8)
      std::memcpy(cells + at, &uninitialized, 8);
    return;
  }
  // The first and the last store overlap the others, which are aligned.
  std::memcpy(cells, &pattern, sizeof pattern);
#pragma GCC unroll 4
  for (size_t at = -std::bit_cast<uintptr_t>(cells) % sizeof pattern; at + sizeof pattern <= end;
       at += sizeof pattern)
    std::memcpy(cells + at, &pattern, sizeof pattern);
  std::memcpy(cells + end - sizeof pattern, &pattern, sizeof pattern);
}

void fill_uninitialized(char* cells, size_t bytes) {
  fill_with_pattern(cells, bytes);
  // The store orders nothing; the allocation is not yet shared.
  if (bytes > largest_linear)
    mark_of(cells).store(0, std::memory_order_relaxed);
}

bool settle(Ref ref, size_t cell_bytes) {
  char* cells = cells_of(ref);
  uint64_t partial = header(cells);
  if (partial > ref || (partial | whole_bit) <= ref)
    return partial > ref;
  const uint64_t length = (partial | whole_bit) - ref;
  const bool has_mark = length * cell_bytes > largest_linear;
  // The mark is only a place to start from, so it orders nothing.
  const uint64_t reached = first_uninitialized(
      cells, has_mark ? mark_of(cells).load(std::memory_order_relaxed) : 0, length, cell_bytes);
  if (has_mark)
    mark_of(cells).store(reached, std::memory_order_relaxed);
  if (reached < length)
    return false;
  std::atomic_ref(*reinterpret_cast<uint64_t*>(cells + header_offset))
      .compare_exchange_strong(partial, partial | whole_bit);
  return is_whole(ref);
}

}  // namespace briljit::heap
