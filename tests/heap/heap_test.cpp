#include <gtest/gtest.h>

#include <cstring>
#include <set>
#include <thread>

#include "heap/local_heap.h"
#include "tests/heap/hosts.h"

namespace briljit::heap {
namespace {

constexpr uint32_t words = 0;
constexpr uint32_t bytes = 1;

struct HeapTest : ::testing::TestWithParam<Host> {
  Heap heap{{{10, 8}, {11, 1}}, size_t{1} << 30, GetParam().memory};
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

TEST_P(HeapTest, NeighboursDoNotOverwriteEachOther) {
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

TEST_P(HeapTest, AReferenceStaysStaleAfterItsGenerationsRunOut) {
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

TEST_P(HeapTest, AReferenceStaysStaleAfterItsPageIsReused) {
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

TEST_P(HeapTest, WhatAConsumerFreesComesBack) {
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

TEST_P(HeapTest, AnAllocationIsWholeOnlyWithoutHoles) {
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

TEST_P(HeapTest, AllocationsCanBeListedWithTheirKind) {
  local.allocate(words, 5);
  local.allocate(bytes, 1'000'000);
  std::vector<std::pair<uint64_t, uint64_t>> found;
  heap.for_each_allocation([&](const Allocation& allocation) {
    found.emplace_back(allocation.kind.tag, allocation.length);
  });
  EXPECT_EQ(found, (std::vector<std::pair<uint64_t, uint64_t>>{{10, 5}, {11, 1'000'000}}));
}

TEST_P(HeapTest, RefusesWhatExceedsTheLimit) {
  EXPECT_THROW(local.allocate(words, uint64_t{1} << 27), OverLimit);
  EXPECT_THROW(local.allocate(words, (uint64_t{1} << 61) + 1), OverLimit);
}

TEST_P(HeapTest, ALengthNeverChangesTheGeneration) {
  constexpr Ref highest = status_bits | 2 * generation_step | ((uint64_t{1} << 43) - 1);
  EXPECT_EQ(first_header(highest, max_length, 0) & ~address_mask, highest & ~address_mask);
  constexpr uint64_t length = 100'000'000;
  const Ref ref = local.allocate(bytes, length, true);
  EXPECT_EQ(reference_to(cells_of(ref)), ref);
  EXPECT_FALSE(is_free(header(cells_of(ref))));
  EXPECT_EQ(length_of(ref), length);
}

TEST_P(HeapTest, SurvivorsKeepOnlyTheirOwnPartsOfAPage) {
  for (const uint64_t length : {1, 5, 31, 32, 200, 700}) {
    SCOPED_TRACE(length);
    const size_t in_page = Page::capacity_for(slot_bytes(size_class(8 * length)));
    const size_t before = heap.used_bytes();
    std::vector<Ref> all(20 * in_page);
    for (Ref& ref : all)
      std::memset(cells_of(ref = local.allocate(words, length)), 7, 8 * length);
    const auto survives = [&](size_t i) { return i % in_page == in_page / 2 + i / in_page % 2; };
    for (size_t i = 0; i < all.size(); ++i)
      if (!survives(i))
        local.free(all[i]);
    local.sweep();
    const size_t system_page = GetParam().memory.page_bytes;
    EXPECT_LE(heap.used_bytes() - before, 20 * (3 * system_page + 8 * length) + page_bytes);
    EXPECT_TRUE(system_page == page_bytes || !is_resident(cells_of(all[in_page - 1]) + 8 * length));
    // Every slot can be used again, once, and no old reference comes back to life.
    std::set<char*> used;
    for (size_t i = 20; i < all.size(); ++i) {
      const Ref ref = local.allocate(words, length);
      ASSERT_TRUE(used.insert(cells_of(ref)).second);
    }
    EXPECT_EQ(heap.used_bytes() - before, 20 * page_bytes);
    for (size_t i = 0; i < all.size(); ++i) {
      ASSERT_EQ(length_of(all[i]), survives(i) ? length : 0);
      ASSERT_TRUE(!survives(i) || cells_of(all[i])[8 * length - 1] == 7);
    }
  }
}

TEST_P(HeapTest, AnotherWorkersFreeSlotsAndPagesServe) {
  Heap small({{10, 8}}, size_t{4} << 20, GetParam().memory);
  LocalHeap first(small);
  LocalHeap second(small);
  const std::array both{&first, &second};
  std::vector<Ref> all;
  EXPECT_THROW(for (;;) all.push_back(first.allocate(words, 3)), OverLimit);
  for (size_t i = 0; i < all.size(); i += 2)
    first.free(all[i]);
  EXPECT_THROW(second.allocate(words, 3), OverLimit);
  second.make_room(both, words, 3);
  for (size_t i = 0; i < all.size() / 2; i += 2)
    all[i] = second.allocate(words, 3);
  for (const Ref ref : all)
    if (length_of(ref) != 0)
      (ref % 3 == 0 ? first : second).free(ref);
  second.make_room(both, words, 500'000);
  EXPECT_EQ(small.used_bytes(), 0);
  EXPECT_EQ(length_of(second.allocate(words, 500'000)), 500'000);
}

TEST_P(HeapTest, WhatASpanMakesResidentIsCharged) {
  size_t resident = 0;
  for (uint64_t length = 2048; length < 3'000'000; length += length / 8) {
    const Span& span = *page_of(cells_of(local.allocate(words, length)))->span;
    for (size_t at = 0; at < span.size; at += system_page_bytes())
      resident += is_resident(span.memory.start() + at) ? system_page_bytes() : 0;
    ASSERT_LE(resident, heap.used_bytes()) << length;
  }
}

INSTANTIATE_TEST_SUITE_P(On, HeapTest, hosts(), name_of_host);

}  // namespace
}  // namespace briljit::heap
