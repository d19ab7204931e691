#include "examine/search_run.h"

#include <algorithm>

namespace briljit::examine {
namespace {

using Ending = Findings::Ending;

// A thread that stops another conflicts with every turn, through this object.
constexpr uint64_t all_threads = UINT64_MAX;

constexpr uint64_t usual_longest_wait = 100'000;
constexpr uint64_t turns_for_stretch = 16;
// A prime, so that the looks do not keep step with a loop that takes and gives back a lock.
constexpr uint64_t turns_between_looks = 61;

}  // namespace

SearchRun::SearchRun(Plan plan, bool stops_threads, uint64_t max_steps,
                     std::optional<uint64_t> seed)
    : GuidedChooser({}),
      plan_(std::move(plan)),
      stops_threads_(stops_threads),
      longest_wait_(std::min(max_steps / 64, std::max(usual_longest_wait, max_steps / 100))),
      seed_(seed) {
  for (const Plan::Sleeper& sleeper : plan_.sleepers)
    sleeps_.push_back({&sleeper});
  std::ranges::stable_sort(sleeps_, {}, [](const Sleep& sleep) { return sleep.sleeper->turn; });
}

SearchRun::Track& SearchRun::track_of(const Actor& actor) {
  if (actor.number >= tracks_.size())
    tracks_.resize(actor.number + 1);
  return tracks_[actor.number];
}

bool SearchRun::goes_on(Actor& running, Point point, uint32_t steps) {
  clock_ += steps * turns_for_stretch * ticks_in_step / ticks_in_stretch;
  return GuidedChooser::goes_on(running, point, steps);
}

void SearchRun::add(Actor& actor, Arrival arrival) {
  GuidedChooser::add(actor, arrival);
  if (!is_recording())
    return;
  track_of(actor).waited = 0;
  if (arrival != Arrival::paused && turn_ != 0)
    resumes(actor);
}

void SearchRun::arrive(const Actor& actor, uint64_t place, uint64_t state, uint64_t mvar) {
  Track& track = track_of(actor);
  track.place = place;
  track.mvar = mvar;
  if (state != 0)
    track.is_parked = std::exchange(track.states[state], true);
  if (std::ranges::binary_search(plan_.endless_places, place))
    track.is_parked |= ++track.rounds[place] > rounds_of_endless_loop;
  else if (track.rounds.size() != 0)
    track.rounds = {};
}

// A long atomic section may touch a few objects without end.
void SearchRun::touch(uint64_t object, Touch::Kind kind) {
  constexpr ptrdiff_t recent = 8;
  BRILJIT_ASSERT(!history_.turns.empty());
  std::vector<Touch>& touches = history_.touches;
  const auto first = touches.begin() + history_.turns.back().first_touch;
  if (std::find(touches.end() - std::min(recent, touches.end() - first), touches.end(),
                Touch{object, kind}) == touches.end())
    touches.push_back({object, kind});
}

// The other's next turn would have conflicted with this one, and may now never come.
void SearchRun::stops(const Actor* actor) {
  touch(all_threads, Touch::writes);
  if (actor != nullptr && turn_ >= plan_.threads.size() && find_ready(actor->number) != nullptr &&
      can_go(*actor) &&
      track_of(*actor).causes.end() == std::ranges::find(track_of(*actor).causes, turn_ - 1))
    findings_.reversals.push_back(
        {static_cast<uint32_t>(turn_ - 1), {static_cast<uint32_t>(actor->number)}});
}

void SearchRun::close_turn() {
  if (taken_ == history_.turns.size())
    return;
  std::vector<Touch>& touches = history_.touches;
  const auto first = touches.begin() + history_.turns.back().first_touch;
  std::sort(first, touches.end());
  touches.erase(std::unique(first, touches.end()), touches.end());
  const size_t turn = taken_++;
  BRILJIT_ASSERT(taken_ == history_.turns.size());
  for (auto sleep = std::ranges::lower_bound(
           sleeps_, turn, {}, [](const Sleep& other) { return other.sleeper->turn; });
       sleep != sleeps_.end() && sleep->sleeper->turn == turn; ++sleep)
    asleep_.push_back(sleep - sleeps_.begin());
  std::erase_if(asleep_, [&](size_t index) {
    Sleep& sleep = sleeps_[index];
    const bool wakes = conflict(sleep.sleeper->touches, history_.touches_of(turn));
    tracks_[sleep.sleeper->thread].is_asleep = !wakes;
    if (wakes)
      sleep.last_turn = turn;
    return wakes;
  });
}

// A thread that waits for a lock can go on only while that is free, so such times add up. One
// that is parked in an endless loop may be what another such loop is waiting for.
bool SearchRun::starves_a_thread() {
  const uint64_t elapsed = clock_ - std::exchange(last_look_, clock_);
  bool starves = false;
  for (const Actor* actor : ready_)
    if (can_go(*actor) || (track_of(*actor).rounds.size() != 0 && !actor->is_held()))
      starves |= (track_of(*actor).waited += elapsed) > longest_wait_;
  return starves;
}

// They are those that keep coming back in the last part of the wait.
void SearchRun::find_endless_places() {
  constexpr uint32_t often = 4;
  WordMap<uint32_t> visits;
  const size_t count = std::min<size_t>(places_.size(), longest_wait_ / turns_for_stretch / 2);
  for (const uint64_t place : std::span(places_).last(count))
    if (place != 0 && ++visits[place] == often &&
        !std::ranges::binary_search(plan_.endless_places, place))
      findings_.endless_places.push_back(place);
}

void SearchRun::stop_recording(Ending ending) {
  findings_.ending = ending;
  if (ending == Ending::endless)
    return;
  for (const Actor* actor : ready_) {
    if (const Track& track = track_of(*actor); track.mvar != 0 && actor->is_held()) {
      history_.turns.push_back(
          {static_cast<uint32_t>(actor->number), static_cast<uint32_t>(history_.touches.size())});
      touch(track.mvar, Touch::takes);
    }
  }
  if (ending != Ending::redundant)
    schedule_.fair_from = turn_;
}

Actor* SearchRun::pick(Actor* usual) {
  if (turn_ < plan_.threads.size()) {
    Actor* planned = find_ready(plan_.threads[turn_]);
    if (planned != nullptr && can_go(*planned))
      return planned;
    stop_recording(Ending::redundant);
    return nullptr;
  }
  if (turn_ >= max_turns || ready_.size() > max_ready) {
    stop_recording(turn_ >= max_turns ? Ending::too_long : Ending::too_crowded);
    return nullptr;
  }
  if (turn_ % turns_between_looks == 0 && starves_a_thread()) {
    find_endless_places();
    stop_recording(findings_.endless_places.empty() ? Ending::too_long : Ending::endless);
    return nullptr;
  }
  const bool has_same_thread =
      turn_ == 0 || (usual != nullptr && usual->number == history_.turns.back().thread);
  if (usual != nullptr && (has_same_thread || !seed_) && can_go(*usual) &&
      !track_of(*usual).is_asleep)
    return usual;
  bool has_sleeper = false;
  const size_t start = seed_ ? hash_with(*seed_, turn_) % ready_.size() : 0;
  for (size_t i = ready_.size(); i-- > 0;) {
    Actor* actor = ready_[(start + i) % ready_.size()];
    if (!can_go(*actor))
      continue;
    if (!track_of(*actor).is_asleep)
      return actor;
    has_sleeper = true;
  }
  stop_recording(has_sleeper ? Ending::redundant : Ending::whole);
  return nullptr;
}

Actor* SearchRun::decide(Actor* usual) {
  close_turn();
  Actor* chosen = pick(usual);
  if (chosen == nullptr)
    return nullptr;
  if (chosen != usual)
    schedule_.departures.push_back({turn_, chosen->number});
  Track& track = track_of(*chosen);
  ++clock_;
  places_.push_back(track.place);
  history_.turns.push_back(
      {static_cast<uint32_t>(chosen->number), static_cast<uint32_t>(history_.touches.size())});
  for (const uint64_t cause : track.causes)
    touch(cause, Touch::follows);
  track.causes.clear();
  if (stops_threads_)
    touch(all_threads, Touch::reads);
  return chosen;
}

Findings SearchRun::finish() {
  if (findings_.ending == Ending::whole && is_recording())
    close_turn();
  if (findings_.ending == Ending::endless)
    return {Ending::endless, {}, {}, std::move(findings_.endless_places)};
  const size_t first_new = std::max<size_t>(plan_.threads.size(), 1) - 1;
  std::vector<Reversal>& reversals = findings_.reversals;
  std::ranges::move(find_reversals(history_, first_new, taken_), std::back_inserter(reversals));
  std::erase_if(reversals, [&](const Reversal& reversal) {
    return std::ranges::any_of(sleeps_, [&](const Sleep& sleep) {
      return sleep.sleeper->turn <= reversal.turn && reversal.turn <= sleep.last_turn &&
             std::ranges::count(reversal.threads, sleep.sleeper->thread) != 0;
    });
  });
  History news;
  for (size_t turn = first_new; turn < taken_; ++turn) {
    news.turns.push_back({history_.turns[turn].thread, static_cast<uint32_t>(news.touches.size())});
    std::ranges::copy(history_.touches_of(turn), std::back_inserter(news.touches));
  }
  return {findings_.ending, std::move(news), std::move(reversals), {}};
}

}  // namespace briljit::examine
