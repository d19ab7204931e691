// Writes out a short loop with a constant trip count in full, as over the neighbours of a pixel.
// The loop around it may then be innermost, with constant offsets, and can be vectorised.
#include "jit/analysis/induction.h"
#include "jit/analysis/resume_points.h"
#include "jit/ir/cloning.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr int64_t max_flattened_trips = 16;
constexpr size_t max_flattened_size = 400;
// Beside a call the loop's own test costs nothing, so only a tiny one is worth the code.
constexpr size_t max_size_with_calls = 60;
// A loop that is entered less often than this for each run of its function hardly matters.
constexpr double least_entries = 0.3;

struct Flattening {
  Loop loop;
  int64_t trips;
  bool needs_guards;  // As in `for (x = i - 1; x <= i + 1; ...)`, which relies on `i + 1` not
                      // wrapping.
};

bool has_calls(const Function& function, const Loop& loop) {
  for (const BlockId block : loop.blocks())
    for (const Value value : function[block].insts)
      if (function[value].is_call())
        return true;
  return false;
}

std::optional<Flattening> plan_flattening(Function& function, const Environment& environment,
                                          const Loop& loop) {
  Induction induction(function, loop);
  const std::optional<int64_t> repeats = induction.constant_repeats(true);
  if (!repeats || *repeats < 0 || *repeats >= max_flattened_trips ||
      function[loop.preheader].frequency < least_entries ||
      (*repeats + 1) * loop.size(function) >
          (has_calls(function, loop) ? max_size_with_calls : max_flattened_size))
    return {};
  const bool needs_guards = !induction.constant_repeats(false);
  const Inst* resume = find_resume_point(function, loop.preheader);
  if (needs_guards &&
      (resume == nullptr || (environment.doubts_about(function, resume->site) & doubt::stays) != 0))
    return {};
  return Flattening{loop, *repeats + 1, needs_guards};
}

void add_guards(Function& function, Loop loop) {
  const Inst resume = *find_resume_point(function, loop.preheader);
  open_preheader(function, loop);
  Appender code(function, loop.preheader);
  code.resume_at(resume);
  code.blame(resume.site, doubt::stays);
  Induction(function, loop).repeats(code, {});
  close_preheader(function, loop, code.block());
}

// Each round puts a copy of the body between the last one and the original, which ends up
// unreachable.
void flatten(Function& function, const Loop& loop, int64_t trips) {
  const std::vector<BlockId> blocks = loop.blocks();
  const size_t staying = function[loop.latch].succs[0] == loop.header ? 0 : 1;
  BlockId before = loop.preheader;
  for (int64_t trip = 1; trip <= trips; ++trip) {
    const CloneMap map = clone_blocks(function, blocks);
    const BlockId header = map(loop.header);
    const BlockId latch = map(loop.latch);
    function.move_edge(before, loop.header, header);
    function.keep_only_successor(latch, trip < trips ? staying : 1 - staying);
    if (trip < trips)
      function.move_edge(latch, header, loop.header);
    before = latch;
  }
}

}  // namespace

bool flatten_loops(Function& function, const Environment& environment) {
  const Loops loops(function);
  std::vector<Flattening> plans;
  std::vector<Loop> chosen;
  for (const Loop& loop : loops.hot_innermost(function, max_flattened_size)) {
    if (const std::optional<Flattening> plan = plan_flattening(function, environment, loop)) {
      if (plan->needs_guards)
        add_guards(function, loop);
      plans.push_back(*plan);
      chosen.push_back(loop);
    }
  }
  if (plans.empty())
    return false;
  demote_escaping(function, chosen);
  for (const Flattening& plan : plans)
    flatten(function, plan.loop, plan.trips);
  promote_variables(function);
  return true;
}

}  // namespace briljit::jit
