// Repeats the body of a tiny, long-running loop four times between tests of its counter.
#include <algorithm>

#include "jit/ir/cloning.h"
#include "jit/passes/passes.h"
#include "jit/passes/wide_loop.h"

namespace briljit::jit {
namespace {

constexpr int copies = 4;
constexpr size_t max_unrolled_body = 12;
constexpr double least_unrolled_trips = 24;

// The loop's own overhead matters only beside cheap instructions.
bool is_cheap(const Inst& inst) {
  return (inst.is_pure() && inst.op != Op::fdiv && inst.op != Op::numeric &&
          inst.kind != Kind::vector) ||
         inst.op == Op::load || inst.op == Op::store || inst.op == Op::note_pattern ||
         inst.op == Op::branch;
}

void unroll(Function& function, Loop& loop, Induction& induction) {
  const Block& original = function[loop.header];
  BRILJIT_ASSERT(loop.header == loop.latch && original.preds.size() == 2);
  WideLoop wide(function, loop, induction, copies);
  std::vector<Value> current;
  for (const Value phi : original.phis)
    current.push_back(wide.add_phi(function[phi].kind, loop.initial(function, phi)));
  for (int copy = 0; copy < copies; ++copy) {
    CloneMap map;
    for (size_t i = 0; i < current.size(); ++i)
      map.values[original.phis[i]] = current[i];
    for (size_t i = 0; i + 1 < original.insts.size(); ++i)
      map.values[original.insts[i]] = wide.body().make(map.copy(function[original.insts[i]]));
    for (size_t i = 0; i < current.size(); ++i)
      current[i] = map(loop.next(function, original.phis[i]));
  }
  wide.finish(current, {}, [](Appender& /*code*/, size_t /*phi*/, Value value) { return value; });
}

}  // namespace

bool unroll_loops(Function& function) {
  const Loops loops(function);
  bool changed = false;
  for (Loop& loop : loops.hot_innermost(function, max_unrolled_body)) {
    Induction induction(function, loop);
    const std::vector<Value>& insts = function[loop.header].insts;
    if (loop.header != loop.latch || loop.expected_trips(function) < least_unrolled_trips ||
        !WideLoop::find_counter(function, loop, induction).valid() ||
        !std::all_of(insts.begin(), insts.end(),
                     [&](Value value) { return is_cheap(function[value]); }))
      continue;
    unroll(function, loop, induction);
    changed = true;
  }
  return changed;
}

}  // namespace briljit::jit
