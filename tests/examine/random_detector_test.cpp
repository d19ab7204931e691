// The race detector beside plain vector clocks, at each effort. Collections come far more often
// than in a run.
#include <gtest/gtest.h>

#include <random>
#include <set>

#include "examine/atomic_cells.h"
#include "examine/mvars.h"

namespace briljit::examine {
namespace {

using Kind = AtomicCells::Kind;

// Makes each step of some threads in both detectors. The cells form one table, and each can be
// accessed in every way.
class TwoDetectors {
 public:
  static constexpr size_t thread_count = 9;
  static constexpr size_t cell_count = 240;
  static constexpr size_t mvar_count = 80;

  explicit TwoDetectors(Effort effort) : ordering_(SIZE_MAX, effort) {
    for (size_t thread = 0; thread < thread_count; ++thread)
      clocks_[thread][thread] = 1;
    switch_to(0);
  }

  size_t running() const { return running_; }
  bool is_full(size_t mvar) const { return mvar_clocks_[mvar].has_value(); }
  void switch_to(size_t thread) { ordering_.run_as(&timelines_[running_ = thread]); }

  // A channel is like an atomic section, or a spawn and a join: its order is never skipped.
  void send(size_t channel) {
    ordering_.merge(channels_[channel], ordering_.tell(timelines_[running_]));
    release(channel_clocks_[channel]);
  }
  void receive(size_t channel) {
    ordering_.await(timelines_[running_], channels_[channel]);
    merge(clocks_[running_], channel_clocks_[channel]);
  }

  void put(size_t mvar) {
    mvars_.put(address_of(mvar));
    release(mvar_clocks_[mvar].emplace());
  }
  void take(size_t mvar) {
    mvars_.take(timelines_[running_], address_of(mvar));
    merge(clocks_[running_], std::exchange(mvar_clocks_[mvar], std::nullopt).value_or(Clock{}));
  }

  void collect() {
    std::vector<NumberSet*> sets;
    for (Timeline& timeline : timelines_)
      timeline.list_sets(sets);
    for (Past& past : channels_)
      sets.push_back(&past.strands);
    mvars_.list_sets(sets);
    std::vector<NumberRange> ranges;
    atomics_.list_sets(sets, ranges);
    ordering_.collect(sets, ranges);
  }

  // A new thread takes the place of the running one, and goes on from all that it knew.
  void replace_thread() {
    Timeline& thread = timelines_[running_];
    const Past past = ordering_.tell(thread);
    ++clocks_[running_][running_];
    ordering_.run_as(nullptr);
    thread = {past};
    ordering_.run_as(&thread);
  }

  // A plain read that races changes nothing. Any other race ends the run, so it is left out unless
  // `may_end` is set.
  void access(size_t cell, Kind kind, bool is_atomic) {
    const bool writes = kind != Kind::read;
    auto& [of_writes, of_reads] = atomic_clocks_[cell];
    Clock clock = clocks_[running_];
    if (is_atomic)
      merge(clock, of_writes);
    if (is_atomic && writes)
      merge(clock, of_reads);
    std::set<Site> rivals;
    for (const PlainAccess& earlier : cells_[cell])
      if ((writes || earlier.writes) && earlier.time > clock[earlier.thread])
        rivals.insert(earlier.site);
    const bool ends = !rivals.empty() && (writes || is_atomic);
    if (ends && !may_end)
      return;
    has_ended = ends;
    const Site site = ++last_site_;
    const Site found = detect({address_of(cell), 3}, kind, is_atomic, site);
    if (ordering_.has_skipped)
      EXPECT_TRUE(rivals.empty() || found != 0) << "a race was missed";
    else
      EXPECT_TRUE(rivals.empty() ? found == 0 : rivals.contains(found)) << found;
    doubts += rivals.empty() && found != 0 ? 1 : 0;
    if (found == 0 || writes)
      cells_[cell].push_back({running_, clock[running_], writes, site});
    clocks_[running_] = clock;
    if (is_atomic)
      release(writes ? of_writes : of_reads);
  }

  bool may_end = false;
  bool has_ended = false;
  uint64_t doubts = 0;  // Reports of what is no race.

 private:
  using Clock = std::array<uint32_t, thread_count>;
  struct PlainAccess {
    size_t thread;
    uint32_t time;
    bool writes;
    Site site;
  };

  static uintptr_t address_of(size_t index) { return 0x10000 + 256 * index; }
  static void merge(Clock& clock, const Clock& other) {
    for (size_t i = 0; i < clock.size(); ++i)
      clock[i] = std::max(clock[i], other[i]);
  }
  void release(Clock& into) {
    merge(into, clocks_[running_]);
    ++clocks_[running_][running_];
  }

  Site detect(Cells at, Kind kind, bool is_atomic, Site site) {
    RaceDetector& races = ordering_.races;
    if (!is_atomic)
      return kind == Kind::read ? races.read(at, site) : races.write(at, site);
    Site found = 0;
    atomics_.access(at.address, {1, cell_count}, kind, [&] {
      found =
          kind == Kind::read ? races.read_atomically(at, site) : races.write_atomically(at, site);
    });
    return found;
  }

  Ordering ordering_;
  AtomicCells atomics_{ordering_};
  MVars mvars_{ordering_};
  std::array<Timeline, thread_count> timelines_;
  std::array<Past, 4> channels_;
  size_t running_ = 0;
  Site last_site_ = 0;
  std::array<Clock, thread_count> clocks_{};
  std::array<Clock, 4> channel_clocks_{};
  std::array<std::optional<Clock>, mvar_count> mvar_clocks_{};
  std::array<std::pair<Clock, Clock>, cell_count> atomic_clocks_{};
  std::array<std::vector<PlainAccess>, cell_count> cells_;
};

// Makes tables of the cells and the MVars. Every thread then knows of it.
void use_as_tables(TwoDetectors& both) {
  for (size_t i = 0; i < TwoDetectors::mvar_count; ++i) {
    both.access(i, Kind::write, true);
    both.put(i);
    both.take(i);
    both.put(i);
  }
  both.send(0);
  for (size_t thread = 0; thread < TwoDetectors::thread_count; ++thread) {
    both.switch_to(thread);
    both.receive(0);
  }
}

// Locks are taken and given back at random, by any thread. The seed sets how much is shared.
void run_at_random(Effort effort, uint64_t seed) {
  std::mt19937_64 random(seed);
  const auto below = [&](uint64_t limit) { return random() % limit; };
  TwoDetectors both(effort);
  if (seed % 4 != 0)
    use_as_tables(both);
  const uint64_t atomic_cells = seed % 5 < 3 ? 1 + seed % 5 : 40;
  const uint64_t first_plain = seed % 7 < 3 ? 0 : atomic_cells;
  const uint64_t plain_cells = seed % 11 < 5 ? 2 : 12;
  const uint64_t accesses_per_write = seed % 13 < 9 ? 1 + seed % 2 : 100;
  const auto access_plainly = [&] {
    both.access(first_plain + below(plain_cells), below(3) == 0 ? Kind::write : Kind::read, false);
  };
  for (uint64_t step = 0; !both.has_ended && !::testing::Test::HasFailure(); ++step) {
    both.may_end = step > seed % 500;
    const uint64_t choice = below(100);
    if (choice < 12) {
      both.switch_to(below(TwoDetectors::thread_count));
    } else if (choice < 26) {
      if (seed % 17 < 8)
        below(2) == 0 ? both.send(below(4)) : both.receive(below(4));
    } else if (choice < 40) {
      if (const size_t mvar = below(3); seed % 19 < 9)
        both.is_full(mvar) ? both.take(mvar) : both.put(mvar);
    } else if (choice < 41) {
      both.replace_thread();
    } else if (choice < 44) {
      both.collect();
    } else if (choice < 64) {
      for (uint64_t left = below(seed % 3 * 6 + 2); left != 0 && !both.has_ended; --left) {
        const Kind write = below(2) == 0 ? Kind::write : Kind::swap;
        both.access(below(atomic_cells), below(accesses_per_write) == 0 ? write : Kind::read, true);
        // A plain access tells neighbouring strands apart.
        if (below(2) == 0 && !both.has_ended)
          access_plainly();
      }
    } else {
      access_plainly();
    }
  }
}

TEST(RaceDetector, AgreesWithVectorClocks) {
  for (uint64_t seed = 0; seed < 2000 && !HasFailure(); ++seed) {
    SCOPED_TRACE(seed);
    run_at_random(Effort::full, seed);
  }
}

TEST(RaceDetector, MissesNoRaceWithLessEffort) {
  for (uint64_t seed = 0; seed < 2000 && !HasFailure(); ++seed) {
    SCOPED_TRACE(seed);
    run_at_random(Effort::least, seed);
    run_at_random(Effort::direct, seed);
  }
}

// Each thread locks one or two of some accounts, reads or writes them, and unlocks them. It may be
// switched at any point. Returns the doubts.
uint64_t run_with_locks(Effort effort, bool uses_mvars) {
  constexpr size_t accounts = 20;
  constexpr size_t first_balance = 100;
  std::mt19937_64 random;
  TwoDetectors both(effort);
  use_as_tables(both);
  std::array<std::vector<size_t>, TwoDetectors::thread_count> held;
  std::array<bool, accounts> is_locked{};
  for (int step = 0; step < 5000; ++step) {
    std::vector<size_t>& own = held[both.running()];
    const size_t account = random() % accounts;
    const uint64_t choice = random() % 100;
    if (choice < 10) {
      both.switch_to(random() % TwoDetectors::thread_count);
    } else if (choice < 12) {
      both.collect();
    } else if (choice < 40 && own.size() < 2 && !std::exchange(is_locked[account], true)) {
      own.push_back(account);
      uses_mvars ? both.take(account) : both.access(account, Kind::swap, true);
    } else if (choice < 60 && !own.empty()) {
      std::swap(own[account % own.size()], own.back());
      uses_mvars ? both.put(own.back()) : both.access(own.back(), Kind::write, true);
      is_locked[own.back()] = false;
      own.pop_back();
    } else if (!own.empty()) {
      both.access(first_balance + own[account % own.size()],
                  random() % 3 == 0 ? Kind::write : Kind::read, false);
    }
  }
  return both.doubts;
}

TEST(Batons, LeaveNoDoubtAboutWhatLocksGuard) {
  for (const bool uses_mvars : {false, true}) {
    EXPECT_GT(run_with_locks(Effort::least, uses_mvars), 0);
    EXPECT_EQ(run_with_locks(Effort::direct, uses_mvars), 0);
  }
}

// Each thread fills the cells that it finds unclaimed, and reads those that it finds ready.
uint64_t run_with_flags(Effort effort) {
  constexpr size_t flags = 100;
  std::mt19937_64 random;
  TwoDetectors both(effort);
  use_as_tables(both);
  std::array<bool, flags> is_ready{};
  for (int step = 0; step < 1000; ++step) {
    const auto perhaps_collect = [&] {
      if (random() % 20 == 0)
        both.collect();
    };
    const size_t flag = random() % flags;
    const bool fills = !std::exchange(is_ready[flag], true);
    both.switch_to(random() % TwoDetectors::thread_count);
    both.access(flag, fills && flag % 2 == 0 ? Kind::swap : Kind::read, true);
    perhaps_collect();
    both.access(flags + flag, fills ? Kind::write : Kind::read, false);
    perhaps_collect();
    if (fills)
      both.access(flag, Kind::write, true);
  }
  return both.doubts;
}

TEST(AtomicCells, LeaveNoDoubtAboutWhatFlagsPublish) {
  EXPECT_GT(run_with_flags(Effort::least), 0);
  EXPECT_EQ(run_with_flags(Effort::direct), 0);
}

}  // namespace
}  // namespace briljit::examine
