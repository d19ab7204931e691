// Copies a small merge block into its predecessors where that settles its branch, as after an
// inlined function that returns true or false. Shared returns are copied too, which exposes tail
// calls and lets a base case return without a frame.
#include <algorithm>

#include "jit/ir/cloning.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr size_t max_insts = 5;
constexpr size_t max_phis = 12;
constexpr size_t max_preds = 16;

bool is_worth_copying(const Function& function, const Graph& graph, BlockId id) {
  const Block& block = function[id];
  const auto heads_cycle = [&](BlockId at) {
    return std::any_of(function[at].preds.begin(), function[at].preds.end(),
                       [&](BlockId pred) { return graph.rank(pred) >= graph.rank(at); });
  };
  if (block.preds.size() < 2 || block.preds.size() > max_preds ||
      function.size_of(id) > max_insts || block.phis.size() > max_phis || heads_cycle(id))
    return false;
  const auto is_light = [&](Value value) {
    return function[value].is_pure() || function[value].is_hint() ||
           function[value].op == Op::check || is_terminator(function[value].op);
  };
  if (!std::all_of(block.insts.begin(), block.insts.end(), is_light))
    return false;
  const Inst& end = function.terminator(id);
  if (end.op == Op::ret)
    return true;
  if (end.op == Op::jump)
    return block.insts.size() == 1 && function[block.succs[0]].preds.size() <= max_preds &&
           !heads_cycle(block.succs[0]);
  if (end.op != Op::branch || !function.is_constant(end.args[1]))
    return false;
  const Inst& tested = function[end.args[0]];
  // A latch stays whole, so that its loop keeps one back edge.
  return tested.op == Op::phi && tested.block == id &&
         graph.rank(block.succs[0]) > graph.rank(id) &&
         graph.rank(block.succs[1]) > graph.rank(id) &&
         std::any_of(tested.args.begin(), tested.args.end(),
                     [&](Value arg) { return function.is_constant(arg); });
}

}  // namespace

bool thread_jumps(Function& function) {
  const Graph& graph = function.graph();
  std::vector<std::vector<BlockId>> chosen;
  for (const uint32_t id : graph.order())
    if (is_worth_copying(function, graph, BlockId(id)))
      chosen.push_back({BlockId(id)});
  if (chosen.empty())
    return false;
  demote_escaping(function, chosen);
  for (const std::vector<BlockId>& region : chosen) {
    const Edges& preds = function[region[0]].preds;
    while (preds.size() > 1 && preds.size() <= 2 * max_preds)
      duplicate_for(function, preds.back(), region[0]);
  }
  promote_variables(function);
  return true;
}

}  // namespace briljit::jit
