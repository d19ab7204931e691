#include "base/arena.h"

#include <gtest/gtest.h>

#include <algorithm>

namespace briljit {
namespace {

TEST(Arena, GivesZeroedAlignedPiecesThatDoNotOverlap) {
  Arena arena;
  std::vector<std::span<char>> pieces;
  for (size_t bytes = 1; bytes < (24 << 20); bytes = 3 * bytes + 1) {
    auto* start = static_cast<char*>(arena.allocate(bytes));
    EXPECT_EQ(reinterpret_cast<uintptr_t>(start) % alignof(std::max_align_t), 0);
    EXPECT_EQ(std::count(start, start + bytes, 0), bytes);
    pieces.emplace_back(start, bytes);
    std::fill_n(start, bytes, pieces.size());
  }
  for (size_t i = 0; i < pieces.size(); ++i)
    EXPECT_EQ(std::count(pieces[i].begin(), pieces[i].end(), i + 1), pieces[i].size());
}

}  // namespace
}  // namespace briljit
