// The race detector and its sets, in chosen cases. random_detector_test.cpp has whole runs.
#include <gtest/gtest.h>

#include <random>
#include <set>

#include "examine/atomic_cells.h"

namespace briljit::examine {
namespace {

using Kind = AtomicCells::Kind;

TEST(NumberSets, AgreeWithPlainSets) {
  for (uint64_t seed = 0; seed < 30; ++seed) {
    std::mt19937_64 random(seed);
    const uint64_t limit = seed % 3 == 0 ? 100 : 3000;
    NumberSets store;
    std::array<NumberSet, 5> sets;
    std::array<std::vector<bool>, 5> plain;
    plain.fill(std::vector<bool>(limit + 40));
    for (int round = 0; round < 150; ++round) {
      const size_t to = random() % sets.size();
      if (const size_t from = random() % sets.size(); random() % 4 == 0) {
        store.unite(sets[to], NumberSet(sets[from]));
        for (size_t i = 0; i < plain[to].size(); ++i)
          plain[to][i] = plain[to][i] || plain[from][i];
      } else {
        const uint64_t first = 1 + random() % limit;
        const uint64_t end = first + 1 + random() % 38;
        for (uint64_t number = first; number < end; ++number)
          store.add(sets[to], number);
        std::fill(plain[to].begin() + first, plain[to].begin() + end, true);
      }
      for (uint64_t number = 1; number < plain[to].size(); ++number)
        ASSERT_EQ(store.has(sets[to], number), plain[to][number]) << seed << ' ' << number;
    }
  }
}

// A set may hold a number in two places, so that its weight counts twice.
TEST(NumberSets, FingerprintsTellEachSetFromAnotherCountedTwice) {
  constexpr uint64_t count = 2000;
  std::vector<NumberSet> sets(count);
  std::vector<NumberSet*> pointers;
  std::vector<uint64_t> numbers;
  for (NumberSet& set : sets) {
    set.base = 64 * (pointers.size() + 1);
    set.window[0] = 3;
    set.first = set.base;
    set.end = set.base + 1;
    pointers.push_back(&set);
    numbers.insert(numbers.end(), {set.base, set.base + 1});
  }
  const std::vector<uint64_t> words = NumberSets().fingerprints(pointers, {}, numbers);
  EXPECT_EQ(std::set(words.begin(), words.end()).size(), numbers.size());
}

// Each write to a flag tells of the writes before it, and of none after.
TEST(AtomicCells, ThatShareASnapshotStillDifferAfterACollection) {
  constexpr uintptr_t count = 20;
  const auto datum = [](uintptr_t index) { return Cells{0x10000 + 8 * index, 3}; };
  const auto flag = [](uintptr_t index) { return Cells{0x20000 + 8 * index, 3}; };
  for (uintptr_t seen = 0; seen + 1 < count; ++seen) {
    Ordering ordering(SIZE_MAX);
    AtomicCells atomics(ordering);
    Timeline writer;
    Timeline reader;
    ordering.run_as(&writer);
    for (uintptr_t i = 0; i < count; ++i) {
      ordering.races.write(datum(i), 10 + i);
      atomics.access(flag(i).address, {1, 1}, Kind::write,
                     [&] { ordering.races.write_atomically(flag(i), 1); });
    }
    std::vector<NumberSet*> sets{&writer.past.strands, &reader.past.strands};
    std::vector<NumberRange> ranges;
    atomics.list_sets(sets, ranges);
    EXPECT_LE(sets.size(), 4);
    ordering.collect(sets, ranges);
    ordering.run_as(&reader);
    atomics.access(flag(seen).address, {1, 1}, Kind::read,
                   [&] { ordering.races.read_atomically(flag(seen), 2); });
    for (uintptr_t i = 0; i < count; ++i)
      EXPECT_EQ(ordering.races.read(datum(i), 3), i <= seen ? 0 : 10 + i) << seen;
  }
}

TEST(AtomicCells, AWriteComesAfterReadersThatAreGoneAndNoOthers) {
  constexpr uintptr_t count = 5000;
  Ordering ordering(SIZE_MAX);
  AtomicCells atomics(ordering);
  const auto datum = [](uintptr_t index) { return Cells{0x10000 + 8 * index, 3}; };
  const std::array<Cells, 2> flags{{{0x1000, 3}, {0x1008, 3}}};
  Timeline thread;
  for (uintptr_t i = 0; i < count; ++i) {
    ordering.run_as(&thread);
    ordering.races.write(datum(i), 10 + i);
    atomics.access(flags[i % 2].address, {1, 1}, Kind::read,
                   [&] { ordering.races.read_atomically(flags[i % 2], 1); });
    ordering.run_as(nullptr);
    thread = {};
  }
  std::vector<NumberSet*> sets{&thread.past.strands};
  std::vector<NumberRange> ranges;
  atomics.list_sets(sets, ranges);
  EXPECT_LT(sets.size(), 100);
  ordering.collect(sets, ranges);
  ordering.run_as(&thread);
  atomics.access(flags[0].address, {1, 1}, Kind::write,
                 [&] { EXPECT_EQ(ordering.races.write_atomically(flags[0], 2), 0); });
  for (uintptr_t i = 0; i < count; ++i)
    ASSERT_EQ(ordering.races.read(datum(i), 3), i % 2 == 0 ? 0 : 10 + i);
}

TEST(RaceDetector, AFreeWritesEveryCell) {
  Ordering ordering(SIZE_MAX);
  Timeline reader;
  Timeline freer;
  const Cells cells{0x10010, 3};
  ordering.run_as(&reader);
  ordering.races.allocate(cells, 1);
  EXPECT_EQ(ordering.races.read({cells.address + 8000, 3}, 2), 0);
  ordering.run_as(&freer);
  const RaceDetector::Race race =
      ordering.races.free({cells, 0}, 8008, 3).value_or(RaceDetector::Race{});
  EXPECT_EQ(race.earlier, 2);
  EXPECT_EQ(race.address, cells.address + 8000);
}

TEST(RaceDetector, AWriterThatKnewEveryReaderStillRacesWithALaterOne) {
  constexpr uintptr_t count = 64;
  Ordering ordering(SIZE_MAX);
  const auto cell = [](uintptr_t index) { return Cells{0x10000 + 8 * index, 3}; };
  Timeline writer;
  std::array<Timeline, 3> readers;
  for (Timeline& reader : readers) {
    ordering.run_as(&reader);
    for (uintptr_t i = 0; i < count; ++i)
      ordering.races.read(cell(i), 10 + i);
    ordering.merge(writer.past, ordering.tell(reader));
  }
  ordering.run_as(&writer);
  for (uintptr_t i = 1; i < count; ++i)
    EXPECT_EQ(ordering.races.write(cell(i), 1), 0);
  ordering.run_as(readers.data());
  ordering.races.read(cell(0), 2);
  ordering.run_as(&writer);
  EXPECT_EQ(ordering.races.write(cell(0), 1), 2);
}

TEST(RaceDetector, AnAtomicReadDoesNotStandForAPlainOneAfterACollection) {
  Ordering ordering(SIZE_MAX, Effort::least);
  const Cells cell{0x10000, 3};
  std::array<Timeline, 4> threads;
  for (Site site = 1; site < threads.size(); ++site) {
    ordering.run_as(&threads[site]);
    EXPECT_EQ(
        site == 2 ? ordering.races.read(cell, site) : ordering.races.read_atomically(cell, site),
        0);
  }
  ordering.run_as(threads.data());
  ordering.collect(std::array{&threads[0].past.strands}, {});
  EXPECT_EQ(ordering.races.write_atomically(cell, 9), 2);
}

TEST(RaceDetector, RefusesMoreShadowThanAllowed) {
  Ordering ordering(size_t{1} << 20);
  Timeline thread;
  ordering.run_as(&thread);
  const auto fill = [&] {
    for (uintptr_t address = 4096; address < uintptr_t{1} << 30; address += 4096)
      ordering.races.write({address, 3}, 1);
  };
  EXPECT_THROW(fill(), std::runtime_error);
}

TEST(Shadows, ShareOneBudget) {
  ShadowBudget budget{size_t{1} << 20};
  Shadow first(budget);
  Shadow second(budget);
  for (uintptr_t address = 4096; budget.bytes_left != 0; address += 4096)
    first[{address, 3}].write = 1;
  EXPECT_EQ(first.bytes(), size_t{1} << 20);
  EXPECT_THROW((second[{4096, 3}]), std::runtime_error);
}

}  // namespace
}  // namespace briljit::examine
