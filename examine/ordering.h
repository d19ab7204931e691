// What synchronisation has ordered so far, for both the race detector and the span.
#pragma once

#include "examine/chain.h"
#include "examine/race_detector.h"

namespace briljit::examine {

// Everything that came before some point of the run.
struct Past {
  NumberSet strands;
  uint64_t witness = 0;  // Whatever has this strand has all the others too. Zero if none is known.
  Chain longest;
};

// One thread's.
struct Timeline {
  void list_sets(std::vector<NumberSet*>& sets) {
    sets.push_back(&past.strands);
    if (glimpsed != nullptr)
      sets.push_back(glimpsed.get());
  }

  Past past;
  std::unique_ptr<NumberSet> glimpsed{};  // Strands that it comes after, and tells nobody of.
  uint64_t strand = 0;                    // While it is not running.
  Hands hands{};
  std::array<uintptr_t, 2> taken{};  // The last MVars that it took and has not put back.
  uint64_t serial = 0;               // Given at its first atomic access.
  uint32_t function = 0;             // Of its latest instruction, which has been counted.
  bool is_told = true;               // Another Past has that instruction.
};

// Threads that meet at random cells of a table learn ragged sets from each other, which are slow to
// unite. Few programs rely on all that order, so some may be *skipped*. Threads then know less than
// they might: no race is missed, but one may be seen that is none.
enum class Effort : uint8_t {
  least,   // Tables of atomic cells and of locks order nothing.
  direct,  // A lock in them orders its own sections, and a write orders the threads that read it.
  full,
};

class Ordering {
 public:
  explicit Ordering(size_t max_bytes, Effort effort = Effort::full)
      : effort(effort), budget{max_bytes}, races(budget) {}

  // Null if none is running.
  void run_as(Timeline* thread) {
    note_learning();
    if (running_ != nullptr)
      running_->strand = races.strand();
    if ((running_ = thread) == nullptr)
      return;
    races.run_as(thread->past.strands, thread->strand, thread->hands);
    races.set_glimpsed(thread->glimpsed.get());
  }

  Timeline& running() { return *running_; }

  void count(uint32_t function, uint64_t instructions) {
    running_->past.longest.extend(function, instructions);
    running_->function = function;
    running_->is_told = false;
    note_learning();
  }

  // What the thread has done so far, for others to come after.
  const Past& tell(Timeline& thread) {
    if (&thread == running_) {
      thread.strand = races.strand();
      races.end_strand();
    }
    if (thread.strand != 0)
      thread.past.witness = std::exchange(thread.strand, 0);
    thread.is_told = true;
    mark = 0;
    return thread.past;
  }

  // A strand has the same batons throughout.
  void hold(Timeline& thread, Hands hands) {
    tell(thread);
    thread.hands = hands;
    if (&thread == running_)
      races.run_as(thread.past.strands, 0, hands);
  }

  // Gives `past` the strands of `other`, and those `later` ones that its thread went on with.
  void learn(Past& past, const Past& other, NumberRange later = {}) {
    const bool has_later = later.end != later.first;
    if (races.surely_has(past.strands, has_later ? later.end - 1 : other.witness))
      return;
    races.unite(past.strands, other.strands, later);
    past.witness = mark = 0;
    has_learned |= running_ != nullptr && &past == &running_->past;
  }

  // Like learn() for the running thread. But it will not pass these on, so no Past gets ragged.
  void glimpse(const Past& other, NumberRange later) {
    std::unique_ptr<NumberSet>& glimpsed = running_->glimpsed;
    if (glimpsed == nullptr)
      glimpsed = std::make_unique<NumberSet>();
    races.set_glimpsed(glimpsed.get());
    races.unite(*glimpsed, other.strands, later);
  }

  void merge(Past& past, const Past& other, NumberRange later = {}) {
    learn(past, other, later);
    if (other.longest.length() > past.longest.length()) {
      past.longest = other.longest;
      has_learned = true;
    }
  }

  // The thread's latest instruction waited for the end of this chain.
  void follow(Timeline& thread, const Chain& chain) {
    if (chain.length() < thread.past.longest.length() + (thread.is_told ? 1 : 0))
      return;
    thread.past.longest = chain;
    if (!thread.is_told)
      thread.past.longest.extend(thread.function, 1);
    has_learned = true;
  }

  // A merge for a thread whose latest instruction is the one that waited.
  void await(Timeline& thread, const Past& other) {
    learn(thread.past, other);
    follow(thread, other.longest);
  }

  void collect(std::span<NumberSet* const> sets, std::span<const NumberRange> ranges) {
    races.collect(sets, ranges);
    mark = 0;
  }

  // The caller sets `mark` after a tell(). While this holds, another would say nothing new.
  bool is_at_mark(uint64_t expected) const { return mark == expected && races.strand() == 0; }

  const Effort effort;
  ShadowBudget budget;
  bool has_skipped = false;
  uint32_t last_baton = 0;
  uint64_t mark = 0;
  // Set when the running thread's Past may have gained more than its own strands.
  bool has_learned = true;
  RaceDetector races;

 private:
  void note_learning() {
    mark = 0;
    has_learned = true;
  }

  Timeline* running_ = nullptr;
};

}  // namespace briljit::examine
