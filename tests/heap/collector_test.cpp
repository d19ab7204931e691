#include "heap/collector.h"

#include <gtest/gtest.h>

#include <set>
#include <thread>

#include "heap/local_heap.h"
#include "heap/marking.h"
#include "tests/heap/hosts.h"

namespace briljit::heap {
namespace {

constexpr uint32_t numbers = 0;
constexpr uint32_t references = 1;
constexpr uint32_t tagged = 2;

struct CollectorTest : ::testing::TestWithParam<Host> {
  CollectorTest() {
    heap.enable_collection(seed());
    local.emplace(heap);
  }

  // With a seed, what is reclaimed is freed at once.
  static std::optional<uint64_t> seed() {
    const std::string name = ::testing::UnitTest::GetInstance()->current_test_info()->name();
    return name.starts_with("Unused") || name.starts_with("Haste") ? std::nullopt
                                                                   : std::optional<uint64_t>(1);
  }

  void collect(const std::vector<uint64_t>& roots, Collector::Cause cause = Collector::Cause::other,
               Marking::Outside outside = nullptr) {
    local->let_go();
    Marking marking = heap.collector()->begin(cause, std::move(outside));
    for (const uint64_t root : roots)
      marking.add_root(root);
    std::vector<std::thread> helpers;
    const size_t marked = marking.run(false, [&] {
      while (helpers.size() < 3)
        helpers.emplace_back([&] { marking.help(); });
    });
    for (std::thread& helper : helpers)
      helper.join();
    heap.collector()->finish(marked, 0);
  }

  // The live data grows for long enough that the next collection may be hasty.
  void grow(std::vector<uint64_t>& roots) {
    for (int i = 0; i < 20; ++i) {
      roots.push_back(local->allocate(numbers, 1));
      collect(roots);
    }
  }

  size_t live_bytes() const { return heap.collector()->live_bytes(); }
  static Ref* slots(Ref ref) { return reinterpret_cast<Ref*>(cells_of(ref)); }

  Heap heap{{{10, 8},
             {11, 8, false, {1, 0, 1}},
             {12, tagged_cell_bytes, true, {.count = 1, .has_wide_references = true}}},
            size_t{1} << 30,
            GetParam().memory};
  std::optional<LocalHeap> local;
};

TEST_P(CollectorTest, ARootMayBeAReferenceOrAnAddress) {
  for (const uint64_t length : {3, 100, 5000}) {
    Ref all[4];
    for (Ref& ref : all)
      ref = local->allocate(numbers, length);
    collect({all[0], std::bit_cast<uint64_t>(cells_of(all[1])), all[2] << (64 - generation_shift),
             all[3] + 2 * generation_step, all[3] - 2 * generation_step, all[3] + 1,
             UINT64_MAX / 3});
    for (const Ref ref : all)
      EXPECT_EQ(length_of(ref), ref == all[3] ? 0 : length);
  }
}

TEST_P(CollectorTest, JunkMayNameTheNextUseOfAFreeSlot) {
  for (const uint64_t length : {3, 100, 5000}) {
    const Ref kept = local->allocate(references, length);
    const Ref freed[] = {local->allocate(references, length), local->allocate(references, length)};
    const Ref unreachable = slots(freed[1])[0] = local->allocate(numbers, 1);
    for (const Ref ref : freed)
      local->free(ref);
    collect({kept, freed[0] - 2 * generation_step, freed[1] - 2 * generation_step});
    EXPECT_EQ(length_of(kept), length);
    EXPECT_EQ(length_of(unreachable), 0);
  }
}

TEST_P(CollectorTest, OnlyCellsOfReferencesAreFollowed) {
  const Ref holders[] = {local->allocate(numbers, 1), local->allocate(references, 1)};
  for (const Ref holder : holders)
    slots(holder)[0] = local->allocate(numbers, 1);
  collect({holders[0], holders[1]});
  EXPECT_EQ(length_of(slots(holders[0])[0]), 0);
  EXPECT_EQ(length_of(slots(holders[1])[0]), 1);
}

TEST_P(CollectorTest, HelpersTogetherMarkExactlyWhatIsReachable) {
  constexpr size_t count = 200'000;
  const Ref table = local->allocate(references, count);
  std::vector<Ref> dropped;
  for (size_t i = 0; i < count; ++i) {
    slots(slots(table)[i] = local->allocate(references, 1))[0] = local->allocate(numbers, 2);
    dropped.push_back(local->allocate(numbers, 2));
  }
  collect({table});
  for (size_t i = 0; i < count; ++i)
    ASSERT_EQ(std::pair(length_of(slots(slots(table)[i])[0]), length_of(dropped[i])),
              std::pair(2UL, 0UL));
}

TEST_P(CollectorTest, ASlotThatIsFreedBeforeItsSweepIsHandedOutOnce) {
  const Ref freed = local->allocate(numbers, 1);
  collect({freed});
  local->free(freed);
  int times = 0;
  for (int i = 0; i < 10'000; ++i)
    times += cells_of(local->allocate(numbers, 1)) == cells_of(freed) ? 1 : 0;
  EXPECT_EQ(times, 1);
}

TEST_P(CollectorTest, UnusedMemoryGoesBackToTheSystem) {
  std::vector<Ref> old(4000);
  for (size_t i = 0; i < old.size(); ++i)
    old[i] = local->allocate(numbers, i % 2 == 0 ? 1500 : 5000);
  collect({});
  for (int i = 0; i < 200'000; ++i)
    local->allocate(numbers, 10);
  size_t resident = 0;
  for (const Ref ref : old)
    resident += is_resident(cells_of(ref)) ? 1 : 0;
  EXPECT_LT(resident, old.size() / 10);
}

TEST_P(CollectorTest, UnusedPartsOfPagesGoBackAndAreUsedAgain) {
  const size_t in_page = Page::capacity_for(slot_bytes(size_class(24)));
  std::vector<Ref> old(50 * in_page);
  std::vector<Ref> kept;
  for (size_t i = 0; i < old.size(); ++i)
    if (old[i] = local->allocate(numbers, 3); i % in_page == 0)
      kept.push_back(old[i]);
  collect(kept);
  heap.collector()->give_back(SIZE_MAX);
  EXPECT_EQ(heap.used_bytes(), 50 * GetParam().memory.page_bytes);
  collect(kept);
  std::set<char*> used;
  for (size_t i = kept.size(); i < old.size(); ++i)
    ASSERT_TRUE(used.insert(cells_of(local->allocate(numbers, 3))).second);
  EXPECT_EQ(heap.used_bytes(), 50 * page_bytes);
  for (size_t i = 0; i < old.size(); ++i)
    ASSERT_EQ(length_of(old[i]), i % in_page == 0 ? 3 : 0);
}

TEST_P(CollectorTest, HasteKeepsWhatHasDiedSinceTheLastCollection) {
  std::vector<uint64_t> roots;
  grow(roots);
  local->allocate(numbers, 1);
  collect({}, Collector::Cause::due);
  EXPECT_EQ(live_bytes(), roots.size() * slot_bytes(0));
  collect({}, Collector::Cause::refusal);
  EXPECT_EQ(live_bytes(), 0);
}

TEST_P(CollectorTest, HasteFindsANewAllocationInTheLastCellOfAnOldOneOfAnySize) {
  std::vector<uint64_t> roots;
  grow(roots);
  std::vector<Ref> holders;
  for (const uint32_t kind : {references, tagged})
    for (uint64_t length = 1; length < 2200; ++length)
      holders.push_back(local->allocate(kind, length));
  roots.insert(roots.end(), holders.begin(), holders.end());
  collect(roots);
  const size_t before = live_bytes();
  for (const Ref holder : holders)
    slots(holder)[length_of(holder) - 1] = local->allocate(numbers, 1);
  collect(roots, Collector::Cause::due);
  EXPECT_EQ(live_bytes(), before + holders.size() * slot_bytes(0));
  for (int i = 0; i < 100'000; ++i)
    local->allocate(numbers, 1);
  for (const Ref holder : holders)
    ASSERT_EQ(length_of(slots(holder)[length_of(holder) - 1]), 1) << length_of(holder);
}

TEST_P(CollectorTest, HasteFindsANewAllocationInAWideValue) {
  std::vector<uint64_t> roots{local->allocate(tagged, 3)};
  grow(roots);
  const size_t before = live_bytes();
  tags_of(cells_of(roots[0]), 3)[2] = wide_tag;
  heap.wide_rest(roots[0], 2).second = local->allocate(numbers, 1);
  collect(roots, Collector::Cause::due);
  EXPECT_EQ(live_bytes(), before + slot_bytes(0));
}

TEST_P(CollectorTest, HasteReportsANameFromOutsideThatLooksLikeAMarkedAddress) {
  std::vector<uint64_t> roots{local->allocate(references, 3), local->allocate(numbers, 10)};
  grow(roots);
  const uint64_t names[] = {roots[1] + 1, roots[1] - 2 * generation_step, UINT64_MAX / 3};
  std::ranges::copy(names, slots(roots[0]));
  std::set<uint64_t> reported;
  collect(roots, Collector::Cause::due, [&](uint64_t word) {
    reported.insert(word);
    return std::span<const uint64_t>();
  });
  for (const uint64_t name : names)
    EXPECT_TRUE(reported.contains(name)) << name;
}

TEST_P(CollectorTest, AVeryLongArraySurvives) {
  const Ref ref = local->allocate(numbers, 40'000'000, true);
  collect({ref});
  EXPECT_EQ(length_of(ref), 40'000'000);
}

INSTANTIATE_TEST_SUITE_P(On, CollectorTest, hosts(), name_of_host);

}  // namespace
}  // namespace briljit::heap
