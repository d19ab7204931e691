#include "examine/fair_chooser.h"

#include <utility>

namespace briljit::examine {
namespace {

// A thread that has spawned this many waits while they run, in case nobody will join them.
constexpr size_t most_fresh = 16'384;

}  // namespace

bool FairChooser::goes_on(Actor& /*running*/, Point point, uint32_t steps) {
  if ((left_ -= steps) <= 0 || point == Point::spinning)
    reason_ = Reason::slice;
  else if (point == Point::yield && reason_ == Reason::none)
    reason_ = Reason::yield;
  if (reason_ == Reason::none)
    return true;
  if (size() != 0)
    return false;
  left_ = slice_;
  reason_ = Reason::none;
  return true;
}

void FairChooser::add(Actor& actor, Arrival arrival) {
  actor.note = arrival == Arrival::paused ? 1 : 0;
  list_of(actor).push_back(actor);
  if (arrival == Arrival::woken)
    pacer_.note_join();
  if (arrival == Arrival::spawned && fresh_.size() > most_fresh)
    reason_ = Reason::crowd;
}

void FairChooser::favour(Actor& actor) {
  remove(actor);
  add(actor, Arrival::woken);
  reason_ = Reason::crowd;
}

// The oldest fresh thread may be the root of a large tree, so it counts as only one of the round.
Actor* FairChooser::choose() {
  if (size() == 0)
    return nullptr;
  const Reason reason = std::exchange(reason_, Reason::none);
  Actor* actor = nullptr;
  if (!fresh_.empty() && reason < Reason::yield) {
    actor = &fresh_.back();
  } else if (!fresh_.empty() &&
             ++turns_of_paused_ >=
                 std::min(paused_.size(), reason == Reason::yield ? 2 : SIZE_MAX)) {
    turns_of_paused_ = 0;
    const bool is_too_early = reason == Reason::slice && !paused_.empty() && bytes_in_use_ != 0 &&
                              !pacer_.allows_start(paused_.size() > 1, bytes_in_use_);
    actor = is_too_early ? &paused_.front() : &fresh_.front();
  } else {
    actor = &paused_.front();
  }
  if (reason == Reason::slice)
    left_ = slice_;
  remove(*actor);
  return actor;
}

}  // namespace briljit::examine
