// What an examined run is given besides its settings.
#pragma once

#include <string>

#include "examine/ordering.h"
#include "examine/search_run.h"
#include "vm/interpreter/live_slots.h"
#include "vm/settings.h"

namespace briljit::vm {

struct Trial {
  examine::Chooser& chooser;
  // Under --explore all: the same chooser, and what its runs share.
  examine::SearchRun* search = nullptr;
  LiveSlots* live_slots = nullptr;
  bool is_probe = false;         // Of a search, which asks only whether it fails.
  std::string replay_options{};  // Of a run that is expected to fail, for the last line.
  examine::Effort effort = examine::Effort::full;  // With less, an UnconfirmedRace may end the run.
  uint64_t prints_to_omit = 0;                     // An earlier run has made them.
};

// Thrown at what looks like a race, in a run that has skipped some order.
struct UnconfirmedRace {};

// For a single run.
std::unique_ptr<examine::Chooser> make_chooser(const Examining& examining);

}  // namespace briljit::vm
