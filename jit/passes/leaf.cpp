// Cuts a function down to its leaf: the paths that return with no loop, call or allocation, such as
// the base case of a recursion. The leaf returns one word more, which is zero if it had to give up.
// It gives up only before it has changed anything, so its caller can then make the real call.
#include <algorithm>

#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr size_t max_leaf_size = 60;
constexpr double least_frequency = 0.15;

bool is_light(const Inst& inst) {
  return inst.is_pure() || inst.is_hint() || is_plain_access(inst.op) || is_terminator(inst.op) ||
         inst.op == Op::parameter || inst.op == Op::check || inst.op == Op::pin ||
         inst.op == Op::length || inst.op == Op::cell_type || inst.op == Op::div ||
         inst.op == Op::rem || inst.op == Op::count || inst.op == Op::release;
}

}  // namespace

std::optional<Function> leaf_of(Function function, size_t result_words) {
  const Graph graph = function.graph();
  // Whether all paths from a block end in the leaf, and whether some do.
  std::vector<bool> always(function.block_count());
  std::vector<bool> sometimes(function.block_count());
  const auto& order = graph.order();
  for (auto id = order.rbegin(); id != order.rend(); ++id) {
    const Block& block = function[BlockId(*id)];
    if (!std::ranges::all_of(block.insts, [&](Value value) { return is_light(function[value]); }) ||
        std::ranges::any_of(block.succs,
                            [&](BlockId succ) { return graph.rank(succ) <= graph.rank(*id); }))
      continue;
    always[*id] = std::ranges::all_of(block.succs, [&](BlockId succ) { return always[succ]; });
    sometimes[*id] =
        always[*id] ||
        (std::ranges::any_of(block.succs, [&](BlockId succ) { return sometimes[succ]; }) &&
         std::ranges::none_of(block.insts,
                              [&](Value value) { return function[value].has_side_effect(); }));
  }
  if (!sometimes[entry_block])
    return std::nullopt;
  std::vector<double> reached(function.block_count());
  reached[entry_block] = 1;
  double returns = 0;
  for (const uint32_t id : order) {
    const BlockId block(id);
    if (!sometimes[id]) {
      function.remove_successors(block);
      function[block].phis.clear();
      function[block].insts.clear();
      function.append(
          block, {Op::ret, Kind::none, std::vector<Value>(result_words + 1, function.constant(0))});
      continue;
    }
    const Block& kept = function[block];
    for (size_t i = 0; i < kept.succs.size(); ++i)
      reached[kept.succs[i]] += reached[id] * (kept.succs.size() == 1 ? 1
                                               : i == 0               ? kept.probability
                                                                      : 1 - kept.probability);
    if (function.terminator(block).op == Op::ret) {
      function.terminator(block).args.push_back(function.constant(1));
      returns += reached[id];
    }
  }
  clean_flow(function);
  tidy(function);
  if (returns < least_frequency || function.size() > max_leaf_size)
    return std::nullopt;
  return function;
}

}  // namespace briljit::jit
