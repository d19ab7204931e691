// Cuts a function down to its leaf: the paths that return with no loop, call or allocation, such as
// the base case of a recursion. The leaf returns one word more, which is zero if it had to give up.
// It gives up only before it has changed anything, so its caller can then make the real call.
//
// A *sure* leaf also gives up where a check would fail. So it can neither block nor fail, and a
// program without races cannot tell when it has run.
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
  const Graph& graph = function.graph();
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

std::optional<Function> sure_leaf_of(Function leaf, size_t result_words) {
  const Graph& graph = leaf.graph();
  const BlockId gives_up = leaf.add_block();
  leaf.append(gives_up, {Op::ret, Kind::none, std::vector(result_words + 1, leaf.constant(0))});
  std::vector<bool> has_acted(leaf.block_count());
  for (const uint32_t id : graph.order()) {
    BlockId block(id);
    for (const Value value : std::exchange(leaf[block].insts, {})) {
      Inst& inst = leaf[value];
      if (inst.checked || (inst.op == Op::check && has_acted[id]))
        return std::nullopt;
      has_acted[id] = has_acted[id] || inst.has_side_effect();
      if (inst.op == Op::check) {
        const BlockId next = leaf.add_block();
        leaf.move_successors(block, next);
        leaf.end_with_branch(std::exchange(block, next), inst.condition(), next, gives_up,
                             odds::certain);
      } else if (!inst.is_hint()) {
        inst.block = block;
        leaf[block].insts.push_back(value);
      }
    }
    for (const uint32_t succ : graph.successors(id))
      has_acted[succ] = has_acted[succ] || has_acted[id];
  }
  clean_flow(leaf);
  return leaf;
}

}  // namespace briljit::jit
