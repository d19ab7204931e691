// One run of --explore all: it follows a plan, goes on by itself, and says what else to try.
//
// A thread that waits in a loop would make the search endless, so it is *parked*. When only parked
// threads are left the search has seen enough, and the run is finished fairly.
//
//  - One that comes back to the same state without having changed anything is parked at once. That
//    loses nothing: the run in which it first looks later is found by a reversal.
//  - A loop that changes something as it waits, such as a count, shows itself by keeping another
//    thread waiting for very long. The search then starts again, and parks a thread after two
//    rounds of that loop. It can no longer claim to be complete.
#pragma once

#include "base/word_map.h"
#include "examine/guided_chooser.h"
#include "examine/history.h"

namespace briljit::examine {

struct Plan {
  // A thread that has been tried at that turn. Trying it later is no different, until some turn
  // conflicts with it.
  struct Sleeper {
    uint32_t turn, thread;
    std::vector<Touch> touches;
  };

  std::vector<uint32_t> threads;  // For the first turns. Only the last of them is new.
  std::vector<Sleeper> sleepers;
  std::vector<uint64_t> endless_places;  // Sorted.
};

struct Findings {
  enum class Ending : uint8_t {
    whole,
    redundant,  // Only sleepers could go on, so it was given up.
    endless,    // It was given up, with new `endless_places`.
    too_long,   // The rest of the run was not searched.
    too_crowded,
  };

  Ending ending = Ending::whole;
  History history;  // From the new turn of the plan on.
  std::vector<Reversal> reversals;
  std::vector<uint64_t> endless_places;
};

class SearchRun final : public GuidedChooser {
 public:
  static constexpr uint32_t rounds_of_endless_loop = 2;
  static constexpr size_t max_turns = 2'000'000;
  static constexpr size_t max_ready = 1000;

  // Without `stops_threads`, stops() is never called. A seed changes the order of the search.
  SearchRun(Plan plan, bool stops_threads, uint64_t max_steps, std::optional<uint64_t> seed);

  bool goes_on(Actor& running, Point point, uint32_t steps) override;
  void add(Actor& actor, Arrival arrival) override;

  // The rest tell what the running thread does, and may be skipped unless this is true.
  bool is_recording() const { return !is_fair(); }
  // It is at a switching point. `place` is the same in all runs. `state` is a hash of all that it
  // could still read without a touch, and of how often it has changed anything. `mvar` is the
  // object that it is about to take from, or zero.
  void arrive(const Actor& actor, uint64_t place, uint64_t state, uint64_t mvar);
  void touch(uint64_t object, Touch::Kind kind);
  void resumes(const Actor& actor) { track_of(actor).causes.push_back(turn_ - 1); }
  // It is about to suspend or terminate another, which may be null if that has ended.
  void stops(const Actor* actor);

  bool was_given_up() const {
    return findings_.ending == Findings::Ending::redundant ||
           findings_.ending == Findings::Ending::endless;
  }
  Findings finish();

 private:
  struct Track {
    std::vector<uint64_t> causes;  // Of its next turn.
    WordMap<bool> states;
    WordMap<uint32_t> rounds;  // At each endless place, since it was last elsewhere.
    uint64_t place = 0;
    uint64_t mvar = 0;
    uint64_t waited = 0;  // Since its last turn, while it could have gone on.
    bool is_parked = false;
    bool is_asleep = false;
  };
  struct Sleep {
    const Plan::Sleeper* sleeper;
    size_t last_turn = SIZE_MAX;
  };

  Actor* decide(Actor* usual) override;
  Actor* pick(Actor* usual);
  Track& track_of(const Actor& actor);
  bool can_go(const Actor& actor) { return !track_of(actor).is_parked && !actor.is_held(); }
  void close_turn();
  bool starves_a_thread();
  void find_endless_places();
  void stop_recording(Findings::Ending ending);

  const Plan plan_;
  const bool stops_threads_;
  const uint64_t longest_wait_;
  const std::optional<uint64_t> seed_;
  Findings findings_;
  History& history_ = findings_.history;
  size_t taken_ = 0;              // The turns of the history that are closed.
  std::vector<uint64_t> places_;  // Of each turn.
  std::vector<Track> tracks_;     // By thread.
  std::vector<Sleep> sleeps_;     // By the turn at which they begin.
  std::vector<size_t> asleep_;    // Indices of those.
  uint64_t clock_ = 0;            // Turns, with stretches as several.
  uint64_t last_look_ = 0;
};

}  // namespace briljit::examine
