// Where N paths meet, each variable that differs among them gets a merge with N inputs. A switch
// whose arms each set their own variable would need N * N. So a very wide merge becomes a tree of
// narrow ones, through empty blocks, and each variable then merges only on its way to the root.
#include <algorithm>

#include "frontend/flow.h"

namespace briljit {
namespace {

// The empty blocks cost a jump each, so the merges of ordinary programs stay as they are.
constexpr size_t widest_merge = 256;
constexpr size_t width_in_tree = 16;

void funnel(Flow& flow, std::vector<uint32_t> sources, uint32_t target) {
  while (sources.size() > width_in_tree) {
    std::vector<uint32_t> funnels;
    for (size_t i = 0; i < sources.size(); ++i) {
      if (i % width_in_tree == 0) {
        funnels.push_back(flow.blocks.size());
        flow.blocks.emplace_back().next[0] = target;
      }
      std::ranges::replace(flow.blocks[sources[i]].next, target, funnels.back());
    }
    sources = std::move(funnels);
  }
}

}  // namespace

void split_wide_merges(Flow& flow) {
  if (flow.blocks.size() <= widest_merge)
    return;
  const Graph graph = flow.graph();
  for (const uint32_t block : graph.order()) {
    if (graph.predecessors(block).size() <= widest_merge)
      continue;
    // Edges that enter a loop stay apart from those that go round it, so that it keeps its header.
    std::vector<uint32_t> entering;
    std::vector<uint32_t> going_round;
    for (const uint32_t source : graph.predecessors(block))
      if (graph.reachable(source))
        (graph.dominates(block, source) ? going_round : entering).push_back(source);
    funnel(flow, std::move(entering), block);
    funnel(flow, std::move(going_round), block);
  }
}

}  // namespace briljit
