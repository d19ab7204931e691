// Chains blocks along their most frequent edges, after Pettis and Hansen.
#include "jit/backend/block_order.h"

#include <algorithm>

namespace briljit::jit {
namespace {

constexpr double cold_share = 0.002;
// Falling through saves a whole instruction after a jump, and only a taken branch after a branch.
constexpr double jump_bonus = 1.5;

std::vector<BlockId> find_destinations(const Function& function, const Cfg& cfg,
                                       const Assignment& assignment) {
  std::vector<BlockId> destinations(function.block_count());
  const std::vector<uint32_t>& order = cfg.forest.order();
  for (const uint32_t id : order)
    destinations[id] = BlockId(id);
  for (size_t i = order.size(); i-- > 1;) {
    const BlockId id(order[i]);
    const Block& block = function[id];
    // A header stays, so that an empty endless loop still has somewhere to go.
    const bool heads_cycle = std::any_of(block.preds.begin(), block.preds.end(),
                                         [&](BlockId pred) { return cfg.forest.rank(pred) >= i; });
    if (block.succs.size() == 1 && assignment.blocks[id].size() == 1 && !heads_cycle &&
        !assignment.builds_frame(function, id))
      destinations[id] = destinations[block.succs[0]];
  }
  return destinations;
}

}  // namespace

std::vector<BlockId> lay_out_blocks(const Function& function, const Cfg& cfg,
                                    const Assignment& assignment,
                                    std::vector<BlockId>& destinations) {
  destinations = find_destinations(function, cfg, assignment);
  struct Edge {
    BlockId from, to;
    double weight;
  };
  std::vector<Edge> edges;
  for (const uint32_t id : cfg.forest.order()) {
    const BlockId from(id);
    for (const BlockId succ : function[from].succs) {
      const bool branches = function[from].succs.size() == 2;
      // A branch back to the header is the one taken branch that a loop needs anyway.
      if (destinations[from] != from || (branches && cfg.graph.dominates(destinations[succ], from)))
        continue;
      const bool closes_loop = branches && function[succ].succs.size() == 1 &&
                               function[succ].insts.size() == 1 &&
                               cfg.graph.dominates(function[succ].succs[0], from);
      if (!closes_loop)
        edges.push_back({from, destinations[succ],
                         edge_frequency(function, from, succ) * (branches ? 1 : jump_bonus)});
    }
  }
  std::stable_sort(edges.begin(), edges.end(),
                   [](const Edge& a, const Edge& b) { return a.weight > b.weight; });
  std::vector<BlockId> next(function.block_count());
  std::vector<bool> follows(function.block_count());
  UnionFind chains(function.block_count());
  for (const auto [from, to, weight] : edges) {
    if (next[from].valid() || follows[to] || chains.find(from) == chains.find(to))
      continue;
    next[from] = to;
    follows[to] = true;
    chains.merge(to, from);
  }

  // A chain is placed when the scan meets any of its blocks, so a loop stays near its neighbours.
  std::vector<BlockId> layout;
  std::vector<bool> placed(function.block_count());
  for (const bool cold : {false, true}) {
    for (const uint32_t id : cfg.forest.order()) {
      const uint32_t loop = cfg.forest.loop_of(id);
      const double around =
          loop == no_index
              ? 1
              : std::max(1.0, function[BlockId(cfg.forest.loops()[loop].header)].frequency);
      const uint32_t head = chains.find(id);
      if (destinations[id] != id || placed[head] ||
          (!cold && function[BlockId(id)].frequency < cold_share * around))
        continue;
      placed[head] = true;
      for (BlockId at(head); at.valid(); at = next[at])
        layout.push_back(at);
    }
  }
  return layout;
}

}  // namespace briljit::jit
