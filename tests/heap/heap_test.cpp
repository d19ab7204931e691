#include <gtest/gtest.h>

#include <cstring>
#include <thread>

#include "heap/local_heap.h"

namespace briljit::heap {
namespace {

constexpr uint32_t words = 0;
constexpr uint32_t bytes = 1;

struct HeapTest : ::testing::Test {
  Heap heap{{{10, 8}, {11, 1}}, size_t{1} << 30};
  LocalHeap local{heap};

  size_t live() {
    size_t count = 0;
    heap.for_each_allocation([&](const Allocation& /*allocation*/) { ++count; });
    return count;
  }
};

TEST(Layout, EachSizeGetsTheSmallestSlotThatHoldsIt) {
  for (size_t size = 1; size <= largest_small; ++size) {
    const size_t needed = size + (size > largest_linear ? 16 : 8);
    ASSERT_LT(size_class(size), size_classes);
    ASSERT_GE(slot_bytes(size_class(size)), needed);
    ASSERT_TRUE(size_class(size) == 0 ||
                slot_bytes(size_class(size) - 1) < needed + (size > largest_linear ? 64 : 0))
        << size;
  }
}

TEST_F(HeapTest, NeighboursDoNotOverwriteEachOther) {
  std::vector<std::pair<Ref, uint64_t>> all;
  for (uint64_t length = 1; length < 20'000; length += 1 + length / 50) {
    for (int copy = 0; copy < 2; ++copy) {
      const Ref ref = local.allocate(bytes, length);
      std::memset(cells_of(ref), 1, length);
      EXPECT_TRUE(settle(ref, 1));
      all.emplace_back(ref, length);
    }
  }
  for (const auto& [ref, length] : all) {
    local.free(ref);
    const Ref again = local.allocate(bytes, length);
    ASSERT_EQ(length_of(ref), 0);
    ASSERT_FALSE(settle(ref, 1) || settle(again, 1));
    ASSERT_EQ(length_of(again), length);
    ASSERT_GT(static_cast<uint8_t>(cells_of(again)[length - 1]), 1);
    ASSERT_TRUE(length <= largest_linear || mark_of(cells_of(again)) == 0);
  }
  EXPECT_EQ(live(), all.size());
}

TEST_F(HeapTest, AReferenceStaysStaleAfterItsGenerationsRunOut) {
  const Ref first = local.allocate(words, 1);
  local.free(first);
  bool moved_on = false;
  for (int i = 0; i < 1'100'000; ++i) {
    const Ref ref = local.allocate(words, 1);
    ASSERT_EQ(length_of(first), 0);
    moved_on |= cells_of(ref) != cells_of(first);
    local.free(ref);
  }
  EXPECT_TRUE(moved_on);
  EXPECT_EQ(live(), 0);
}

TEST_F(HeapTest, AReferenceStaysStaleAfterItsPageIsReused) {
  std::vector<Ref> old(20'000);
  for (Ref& ref : old)
    ref = local.allocate(words, 3);
  for (const Ref ref : old)
    local.free(ref);
  local.sweep();
  EXPECT_EQ(local.page_count(), 0);
  const size_t peak = heap.peak_bytes();
  LocalHeap other(heap);
  for (size_t i = 0; i < old.size(); ++i)
    other.allocate(words, 3);
  EXPECT_EQ(heap.peak_bytes(), peak);
  for (const Ref ref : old)
    ASSERT_EQ(length_of(ref), 0);
}

TEST_F(HeapTest, WhatAConsumerFreesComesBack) {
  std::atomic<Ref> ring[64] = {};
  constexpr int count = 400'000;
  LocalHeap consumer(heap);
  std::thread consuming([&] {
    for (int i = 0; i < count; ++i) {
      while (ring[i % 64] == 0)
        std::this_thread::yield();
      consumer.free(ring[i % 64].exchange(0));
    }
  });
  for (int i = 0; i < count; ++i) {
    while (ring[i % 64] != 0)
      std::this_thread::yield();
    ring[i % 64] = local.allocate(words, 7);
  }
  consuming.join();
  EXPECT_LT(heap.peak_bytes(), size_t{1} << 20);
  EXPECT_EQ(live(), 0);
}

TEST_F(HeapTest, AnAllocationIsWholeOnlyWithoutHoles) {
  for (const int length : {3, 100, 5000}) {
    const Ref ref = local.allocate(words, length);
    auto* cells = reinterpret_cast<int64_t*>(cells_of(ref));
    const char* hole = reinterpret_cast<char*>(cells + length / 2);
    std::fill_n(cells, length, 0);
    cells[length / 2] = uninitialized;
    EXPECT_FALSE(settle(ref, 8) || is_whole(ref) || heap.holds_stored_pattern(hole));
    heap.note_pattern_stored(hole);
    EXPECT_TRUE(heap.holds_stored_pattern(hole));
    cells[length / 2] = 0;
    EXPECT_TRUE(settle(ref, 8) && is_whole(ref));
    EXPECT_EQ(length_of(ref), length);
    // From now on the pattern is a value like any other.
    EXPECT_TRUE(heap.holds_stored_pattern(cells_of(ref)));
    local.free(ref);
    EXPECT_FALSE(is_whole(ref));
  }
}

TEST_F(HeapTest, AllocationsCanBeListedWithTheirKind) {
  local.allocate(words, 5);
  local.allocate(bytes, 1'000'000);
  std::vector<std::pair<uint64_t, uint64_t>> found;
  heap.for_each_allocation([&](const Allocation& allocation) {
    found.emplace_back(allocation.kind.tag, allocation.length);
  });
  EXPECT_EQ(found, (std::vector<std::pair<uint64_t, uint64_t>>{{10, 5}, {11, 1'000'000}}));
}

TEST_F(HeapTest, RefusesWhatExceedsTheLimit) {
  EXPECT_THROW(local.allocate(words, uint64_t{1} << 27), OverLimit);
  EXPECT_THROW(local.allocate(words, (uint64_t{1} << 61) + 1), OverLimit);
}

}  // namespace
}  // namespace briljit::heap
