// A search of the orders that differ little from a plain one. Most faults of threads need only one
// or two switches at the wrong moment (Musuvathi and Qadeer, 2007; Emmi and others, 2011), but
// neither a random order nor a depth-first search is likely to make those alone.
//
// In the *plain order* a thread runs until it blocks, yields, or has taken many turns without
// spawning, as one does that polls. The next thread in a circle then follows. There are two plain
// orders, one for each direction of the circle. A *detour* gives one turn to another thread, from
// which the plain order goes on.
#pragma once

#include <optional>
#include <queue>

#include "base/word_map.h"
#include "examine/guided_chooser.h"

namespace briljit::examine {

using Detour = Schedule::Departure;

struct DetourPlan {
  bool goes_to_older = false;  // The direction of the circle.
  bool lists_more = true;      // Whether the run should say which detours could follow the last.
  std::vector<Detour> detours;
};

// Follows a plan. Its schedule() replays the run.
class DetourRun final : public GuidedChooser {
 public:
  explicit DetourRun(DetourPlan plan) : GuidedChooser({}), plan_(std::move(plan)) {}

  bool goes_on(Actor& running, Point point, uint32_t steps) override;
  void add(Actor& actor, Arrival arrival) override;

  // Two detours are alike if they go between the same places, to threads that have run the same
  // code. One of each kind comes first, so that many like threads cannot hide one that differs.
  std::vector<Detour> further_detours();

 private:
  Actor* decide(Actor* usual) override;
  Actor* next_in_plain_order();
  void list_detours(const Actor& chosen);

  const DetourPlan plan_;
  size_t detours_made_ = 0;
  uint64_t last_ = 0;       // The number of the thread that had the last turn.
  int64_t turns_left_ = 0;  // Until that one must let the next run.
  // Each possible detour, with a hash of where the two threads are.
  std::vector<std::pair<Detour, uint64_t>> listed_;
  // For each thread, a hash of the set of places at which it has had a turn.
  WordMap<uint64_t> behaviours_;
  WordMap<bool> visits_;  // By a hash of a thread and a place.
};

// Hands out plans, those with the fewest detours first.
class DetourSearch {
 public:
  DetourSearch();

  // Nothing if that must wait for results, or the search is over.
  std::optional<DetourPlan> next_plan();
  void add(const DetourPlan& done, const std::vector<Detour>& further);

 private:
  struct Entry {
    DetourPlan plan;
    size_t rank;
    uint64_t serial;
    auto key() const { return std::tuple(plan.detours.size(), rank, serial); }
    bool operator>(const Entry& other) const { return key() > other.key(); }
  };

  std::priority_queue<Entry, std::vector<Entry>, std::greater<>> open_;
  uint64_t next_serial_ = 0;
};

}  // namespace briljit::examine
