// The options of a run, as the command line gives them.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "examine/schedule.h"
#include "frontend/lowering.h"
#include "jit/environment.h"
#include "sched/options.h"
#include "vm/reports/trace.h"

namespace briljit::vm {

enum class Tier : uint8_t { automatic, interpreter, compiler };
enum class PerfFormat : uint8_t { none, map, jitdump };

// The modes that run one thread at a time; see docs/examining.md.
struct Examining {
  static constexpr uint64_t default_max_runs = 1'000'000;
  static constexpr uint64_t default_max_steps = 10'000'000;

  bool finds_races = false;
  bool measures_span = false;
  bool explores = false;
  bool explores_all = false;
  uint64_t seeds = UINT64_MAX;  // The N of --explore N.
  uint64_t max_runs = default_max_runs;
  std::optional<uint64_t> max_steps;
  std::optional<uint64_t> seed;
  std::optional<examine::Schedule> schedule;  // It overrides the seed.

  bool picks_order() const { return explores || seed || schedule; }
  bool is_on() const { return finds_races || measures_span || picks_order(); }
  uint64_t step_limit() const {
    return max_steps.value_or(explores ? default_max_steps : UINT64_MAX);
  }
};

struct Settings {
  std::string file;  // Empty for standard input.
  std::vector<std::string> arguments;
  std::vector<std::string> libraries;
  bool shows_help = false;
  bool shows_version = false;
  bool only_checks = false;
  bool counts = false;
  bool dumps_bytecode = false;
  Tier tier = Tier::automatic;
  std::optional<uint64_t> tier_seed;
  std::optional<uint64_t> gc_seed;
  PerfFormat perf = PerfFormat::none;
  std::optional<std::string> stats;  // Empty for a table on standard error.
  std::string trace;
  TraceChoice trace_choice;
  std::optional<std::string> sample;  // Empty for a table on standard error.
  std::vector<std::string> measured;
  std::string perf_commands, perf_answers;  // The fifos of --perf-control.
  size_t max_heap = 0;
  // So many nanoseconds of compiling count as start-up. Tests raise it, to be free of timing.
  int64_t free_compiling = 3'000'000;
  Examining examining;
  jit::Options jit;
  sched::Options sched;

  bool wants_reports() const { return stats || sample || !trace.empty() || !measured.empty(); }
  Probes probes() const { return {measured, sample.has_value()}; }
};

}  // namespace briljit::vm
