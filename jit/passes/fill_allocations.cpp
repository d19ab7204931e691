// Finds the allocations whose cells are all stored to at once, as a record's are by its constructor
// and an array's by the loop that follows its `alloc`. They are whole from the start, so they need
// no pattern, and forward_memory() drops the tests for it.
#include <algorithm>

#include "jit/analysis/induction.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr int64_t max_filled_cells = 32;
constexpr size_t max_filling_distance = 200;

// Whether the instructions after the allocation store every cell before anything else uses it.
bool is_filled(const Function& function, std::span<const Value> insts, Shape shape) {
  const Value allocation = insts[0];
  const int64_t length = function.constant_of(function[allocation].args[0]).value_or(0);
  if (length < 1 || length > max_filled_cells)
    return false;
  const auto is_own = [&](Value value) {
    return value == allocation ||
           (function[value].op == Op::cells && function[value].args[0] == allocation);
  };
  uint64_t missing = (uint64_t{1} << length) - 1;
  for (size_t i = 1; missing != 0 && i < std::min(insts.size(), max_filling_distance); ++i) {
    const Inst& inst = function[insts[i]];
    const bool fills = (inst.op == Op::store || inst.op == Op::note_pattern) &&
                       is_own(inst.args[0]) && (inst.shape == shape || inst.shape == Shape::tag) &&
                       function.is_constant(inst.args[1]) && !is_own(inst.args[2]);
    // If another guard fails in between, the interpreter makes the same stores before any other
    // use.
    if (inst.hides_arm)
      return false;
    if (!fills && inst.op != Op::cells &&
        std::any_of(inst.args.begin(), inst.args.begin() + inst.operand_count(), is_own))
      return false;
    // A tagged cell counts as stored to when its tag is, which comes last.
    const auto index = fills ? static_cast<uint64_t>(function[inst.args[1]].number) : UINT64_MAX;
    const uint64_t cell = inst.shape == Shape::tag ? index - 8 * length : index / cell_words(shape);
    if (inst.op == Op::store && cell < max_filled_cells && inst.shape != Shape::tagged &&
        inst.number == int64_t{8} * (cell_words(shape) - 1))
      missing &= ~(uint64_t{1} << cell);
  }
  return missing == 0;
}

// Whether the instruction could find a cell of the allocation unset, or keep the loop from its end.
bool disturbs(const Function& function, const Graph& graph, const Inst& inst, Value allocation,
              Shape shape) {
  if (inst.op != Op::load)
    return (inst.effects & effect::reads) != 0 || inst.hides_arm;
  // A reference from before the `alloc` is to something else.
  const Inst& base = function[inst.args[0]];
  const Value other = base.op == Op::cells ? base.args[0] : allocation;
  const BlockId home = function[allocation].block;
  const std::vector<Value>& insts = function[home].insts;
  const bool is_older =
      function[other].block == home
          ? std::find(std::find(insts.begin(), insts.end(), allocation), insts.end(), other) ==
                insts.end()
          : function.is_constant(other) || graph.dominates(function[other].block, home);
  return inst.shape == shape && !is_older;
}

// Marks the allocation that a store in the loop sweeps from end to end, if there is one.
bool fill_by_loop(Function& function, const Graph& graph, const Loop& loop, const Inst& store,
                  const Environment& environment) {
  const Inst& base = function[store.args[0]];
  if (base.op != Op::cells || store.number != 0 || store.shape == Shape::tagged ||
      !graph.dominates(store.block, loop.latch))
    return false;
  const Value allocation = base.args[0];
  Inst& alloc = function[allocation];
  if (alloc.op != Op::alloc || alloc.whole || alloc.block != loop.preheader ||
      environment.program.types.shape(environment.module.cell_types[alloc.number]) != store.shape)
    return false;
  Induction induction(function, loop);
  if (!induction.sweeps(store.args[1], cell_words(store.shape), alloc.args[0]))
    return false;
  const auto is_harmless = [&](Value value) {
    return !disturbs(function, graph, function[value], allocation, store.shape);
  };
  const std::vector<Value>& before = function[loop.preheader].insts;
  if (!std::all_of(std::find(before.begin(), before.end(), allocation), before.end(), is_harmless))
    return false;
  for (const BlockId block : loop.blocks()) {
    const Edges& succs = function[block].succs;
    if (!std::all_of(function[block].insts.begin(), function[block].insts.end(), is_harmless) ||
        (block != loop.latch && !std::all_of(succs.begin(), succs.end(),
                                             [&](BlockId succ) { return loop.contains(succ); })))
      return false;
  }
  return alloc.whole = true;
}

}  // namespace

bool fill_allocations(Function& function, const Environment& environment) {
  bool changed = false;
  bool has_others = false;
  for (const BlockId block : function.blocks()) {
    const std::vector<Value>& insts = function[block].insts;
    for (size_t i = 0; i < insts.size(); ++i) {
      Inst& inst = function[insts[i]];
      if (inst.op != Op::alloc || inst.whole)
        continue;
      inst.whole =
          is_filled(function, std::span(insts).subspan(i),
                    environment.program.types.shape(environment.module.cell_types[inst.number]));
      (inst.whole ? changed : has_others) = true;
    }
  }
  // A thread that is killed in the middle of its loop may have shown others the allocation.
  if (!has_others || environment.may_be_cut(function))
    return changed;
  const Loops loops(function);
  for (const Loop& loop : loops.hot_innermost(function, max_filling_distance))
    for (const BlockId block : loop.blocks())
      for (const Value value : function[block].insts)
        changed |= function[value].op == Op::store &&
                   fill_by_loop(function, loops.graph(), loop, function[value], environment);
  return changed;
}

}  // namespace briljit::jit
