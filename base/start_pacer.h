// Decides when a time slice goes to a thread that has not started, although started ones are
// waiting.
//
// Every ready thread must run in the end, since the running ones may be waiting for it in a loop.
// But each that is started early holds its memory as long as the others do, and starting them all
// would break the bound that work stealing keeps on the space of a fork-join program. So the
// interval between such starts depends on what has happened since the last one:
//
//                       no join has ended lately        joins are ending
//     memory is steady  shrinks: they may be waiting    grows by one
//     memory has grown  grows by what that has cost     the same, and is then multiplied
//
// A fork-join program that runs for T slices therefore has about log T more threads under way than
// it would have without preemption. "Lately" is about one interval, so threads that each make a
// join and then wait for the others do not multiply it.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>

namespace briljit {

class StartPacer {
 public:
  void note_join() { turn_of_last_join_ = turns_; }

  // For each turn that a thread which has not started could have. `is_crowded` says whether more
  // than one started thread is waiting.
  bool allows_start(bool is_crowded, size_t bytes_in_use) {
    const uint64_t growth = bytes_in_use - std::min(bytes_in_use, bytes_at_last_start_);
    const uint64_t cost = std::min<uint64_t>(growth / bytes_for_a_turn, most_cost);
    const bool is_joining = turn_of_last_join_ && turns_ - *turn_of_last_join_ < interval_ + cost;
    const uint64_t wanted = !is_joining ? interval_ + cost
                            : cost == 0 ? interval_ + 1
                                        : (interval_ + cost) * factor;
    if (is_crowded && ++turns_ < wanted)
      return false;
    interval_ = !is_crowded ? 1 : wanted != interval_ ? wanted : interval_ / factor + 1;
    turns_ = 0;
    turn_of_last_join_.reset();
    bytes_at_last_start_ = bytes_in_use;
    return true;
  }

 private:
  static constexpr size_t bytes_for_a_turn = size_t{512} << 10;
  // Without this limit, threads that go on allocating could put the next start off for ever.
  static constexpr uint64_t most_cost = 16;
  static constexpr uint64_t factor = 4;

  uint64_t interval_ = 1;
  uint64_t turns_ = 0;  // Since the last start.
  size_t bytes_at_last_start_ = 0;
  std::optional<uint64_t> turn_of_last_join_;
};

}  // namespace briljit
