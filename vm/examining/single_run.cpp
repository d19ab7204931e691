// The first run makes the least effort to follow the order of threads. If it then sees a race, the
// next tries harder, and one with full effort decides. All have the same interleaving, since no
// choice depends on the detector, the time or an address. So the user sees one run.
#include "vm/examining/single_run.h"

#include <algorithm>

#include "vm/examining/examiner.h"

namespace briljit::vm {

Outcome examine_once(const Subject& subject, const Settings& settings, OutputSink& sink,
                     Trace* trace) {
  using examine::Effort;
  // A span needs all the order, and a trace would show every run.
  Effort effort =
      settings.examining.measures_span || trace != nullptr ? Effort::full : Effort::least;
  const int64_t start = sched::now_nanoseconds();
  for (uint64_t prints = 0, runs = 1;;
       ++runs, effort = effort == Effort::least ? Effort::direct : Effort::full) {
    const std::unique_ptr<examine::Chooser> chooser = make_chooser(settings.examining);
    const Trial trial{.chooser = *chooser, .effort = effort, .prints_to_omit = prints};
    Machine machine(subject, settings, sink, trace, &trial);
    if (Outcome outcome = machine.run(); outcome.ending != Outcome::Ending::abandoned) {
      outcome.statistics.runs = runs;
      outcome.statistics.run_time = sched::now_nanoseconds() - start;
      return outcome;
    }
    BRILJIT_REQUIRE(effort != Effort::full);
    // Which cells are skipped depends on addresses, so a later run may end before an earlier one.
    prints = std::max(prints, machine.examiner->prints());
  }
}

}  // namespace briljit::vm
