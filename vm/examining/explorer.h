// --explore: has many runs made, until one fails.
#pragma once

#include <functional>

#include "vm/outcome.h"
#include "vm/reports/trace.h"
#include "vm/services/output_sink.h"
#include "vm/settings.h"
#include "vm/subject.h"

namespace briljit::vm {

// One order of the threads: a schedule, or if that is empty, what a seed draws.
struct Interleaving {
  uint64_t seed = 0;
  std::string schedule;
};

struct Exploration {
  bool has_failed = false;
  Interleaving run;  // The one that failed, or else the first.
  // If none has failed: each distinct output under its heading, and how far the search got.
  std::string outputs{}, verdict{};
};

// Throws std::runtime_error if the search cannot be made.
Exploration explore(const Subject& subject, const Settings& settings,
                    const std::function<bool()>& is_interrupted);
// Makes that run again, in this process.
Outcome replay(const Subject& subject, const Settings& settings, const Exploration& exploration,
               OutputSink& sink, Trace* trace);

}  // namespace briljit::vm
