#include "examine/guided_chooser.h"

#include <stdexcept>
#include <utility>

#include "base/strings.h"

namespace briljit::examine {

// A `yield` has had its switching point already.
bool GuidedChooser::goes_on(Actor& running, Point point, uint32_t steps) {
  return turn_ > schedule_.fair_from ? fair_.goes_on(running, point, steps) : point == Point::yield;
}

void GuidedChooser::add(Actor& actor, Arrival arrival) {
  if (turn_ > schedule_.fair_from)
    return fair_.add(actor, arrival);
  BRILJIT_ASSERT(find_ready(actor.number) == nullptr);
  ready_.insert(std::ranges::lower_bound(ready_, actor.number, {}, &Actor::number), &actor);
}

void GuidedChooser::remove(Actor& actor) {
  if (turn_ > schedule_.fair_from)
    return fair_.remove(actor);
  BRILJIT_ASSERT(find_ready(actor.number) == &actor);
  ready_.erase(std::ranges::lower_bound(ready_, actor.number, {}, &Actor::number));
}

Actor* GuidedChooser::find_ready(uint64_t number) const {
  const auto found = std::ranges::lower_bound(ready_, number, {}, &Actor::number);
  return found != ready_.end() && (*found)->number == number ? *found : nullptr;
}

Actor* GuidedChooser::decide(Actor* usual) {
  if (departures_made_ == schedule_.departures.size() ||
      schedule_.departures[departures_made_].turn != turn_) {
    if (usual == nullptr)
      schedule_.fair_from = turn_;
    return usual;
  }
  const uint64_t number = schedule_.departures[departures_made_++].thread;
  if (Actor* actor = find_ready(number))
    return actor;
  throw std::runtime_error(fmt::format(
      "--schedule does not fit this program: thread {} cannot take turn {}", number, turn_));
}

Actor* GuidedChooser::choose() {
  if (!is_fair()) {
    Actor* usual = find_ready(last_number_);
    if (usual == nullptr || usual->is_held()) {
      const auto newest = std::find_if(ready_.rbegin(), ready_.rend(),
                                       [](const Actor* actor) { return !actor->is_held(); });
      usual = newest == ready_.rend() ? nullptr : *newest;
    }
    if (Actor* chosen = ready_.empty() ? nullptr : decide(usual)) {
      remove(*chosen);
      last_number_ = chosen->number;
      ++turn_;
      return chosen;
    }
    if (!is_fair())
      return nullptr;
  }
  for (Actor* actor : std::exchange(ready_, {}))
    fair_.add(*actor, Arrival::paused);
  ++turn_;
  return fair_.choose();
}

}  // namespace briljit::examine
