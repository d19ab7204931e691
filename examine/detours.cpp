#include "examine/detours.h"

#include <algorithm>

namespace briljit::examine {
namespace {

// A thread keeps the turn for between this many turns and twice as many. The number varies, or a
// thread that polls under a spin lock might be holding the lock at every switch.
constexpr int64_t least_turns_in_a_row = 64;
// Beyond these, the rest of a run is shared fairly.
constexpr uint64_t most_planned_turns = 20'000;
constexpr size_t most_ready_threads = 1000;
// These bound the time and the memory of the search itself.
constexpr size_t most_listed = 500'000;
constexpr size_t most_offered = 4096;
constexpr size_t most_open_plans = 16'384;
constexpr size_t most_detours = 3;

int64_t turns_in_a_row(uint64_t turn) {
  return least_turns_in_a_row + static_cast<int64_t>(scramble(turn) % least_turns_in_a_row);
}

}  // namespace

bool DetourRun::goes_on(Actor& running, Point point, uint32_t steps) {
  turns_left_ = point == Point::yield ? 0 : turns_left_ - steps;
  return GuidedChooser::goes_on(running, point, steps);
}

void DetourRun::add(Actor& actor, Arrival arrival) {
  if (arrival == Arrival::spawned)
    turns_left_ = turns_in_a_row(turn_);
  GuidedChooser::add(actor, arrival);
}

Actor* DetourRun::next_in_plain_order() {
  if (Actor* same = find_ready(last_); same != nullptr && turns_left_ > 0 && !same->is_held())
    return same;
  const size_t count = ready_.size();
  const size_t older = std::ranges::lower_bound(ready_, last_, {}, &Actor::number) - ready_.begin();
  const size_t newer = std::ranges::upper_bound(ready_, last_, {}, &Actor::number) - ready_.begin();
  for (size_t step = 0; step < count; ++step) {
    Actor* actor = ready_[(plan_.goes_to_older ? older + count - 1 - step : newer + step) % count];
    if (!actor->is_held())
      return actor;
  }
  return nullptr;
}

void DetourRun::list_detours(const Actor& chosen) {
  for (const Actor* other : ready_)
    if (other != &chosen && !other->is_held() && listed_.size() < most_listed)
      listed_.push_back({{turn_, other->number}, hash_with(chosen.place, other->place)});
}

Actor* DetourRun::decide(Actor* usual) {
  Actor* chosen = turn_ < most_planned_turns && ready_.size() <= most_ready_threads
                      ? next_in_plain_order()
                      : nullptr;
  if (chosen == nullptr) {
    schedule_.fair_from = turn_;
    return nullptr;
  }
  if (detours_made_ == plan_.detours.size()) {
    if (plan_.lists_more)
      list_detours(*chosen);
  } else if (plan_.detours[detours_made_].turn == turn_) {
    if (Actor* planned = find_ready(plan_.detours[detours_made_++].thread))
      chosen = planned;
  }
  if (std::exchange(last_, chosen->number) != chosen->number || turn_ == 0)
    turns_left_ = turns_in_a_row(turn_);
  if (!std::exchange(visits_[hash_with(chosen->number, chosen->place) | 1], true))
    behaviours_[chosen->number + 1] += scramble(chosen->place);
  if (chosen != usual)
    schedule_.departures.push_back({turn_, chosen->number});
  return chosen;
}

// Each kind offers its first detour, then its last, then its second, and so on.
std::vector<Detour> DetourRun::further_detours() {
  WordMap<size_t> places_of_kinds;  // In `kinds`, from one.
  std::vector<std::vector<Detour>> kinds;
  for (const auto& [detour, places] : listed_) {
    size_t& place = places_of_kinds[hash_with(places, behaviours_[detour.thread + 1]) | 1];
    if (place == 0) {
      kinds.emplace_back();
      place = kinds.size();
    }
    kinds[place - 1].push_back(detour);
  }
  std::vector<Detour> offered;
  for (size_t round = 0; !kinds.empty() && offered.size() < most_offered; ++round) {
    std::erase_if(kinds, [&](const auto& kind) { return kind.size() <= round; });
    for (const std::vector<Detour>& kind : kinds)
      offered.push_back(kind[round % 2 == 0 ? round / 2 : kind.size() - 1 - round / 2]);
  }
  offered.resize(std::min(offered.size(), most_offered));
  return offered;
}

DetourSearch::DetourSearch() {
  for (const bool goes_to_older : {false, true})
    open_.push({{goes_to_older, true, {}}, 0, next_serial_++});
}

std::optional<DetourPlan> DetourSearch::next_plan() {
  if (open_.empty())
    return std::nullopt;
  DetourPlan plan = open_.top().plan;
  open_.pop();
  plan.lists_more = plan.detours.size() < most_detours && open_.size() < most_open_plans;
  return plan;
}

void DetourSearch::add(const DetourPlan& done, const std::vector<Detour>& further) {
  if (open_.size() >= most_open_plans)
    return;
  for (size_t rank = 0; rank < further.size(); ++rank) {
    Entry entry{done, rank, next_serial_++};
    entry.plan.detours.push_back(further[rank]);
    open_.push(std::move(entry));
  }
}

}  // namespace briljit::examine
