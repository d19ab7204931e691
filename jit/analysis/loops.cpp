#include "jit/analysis/loops.h"

#include <algorithm>

namespace briljit::jit {
namespace {

constexpr double max_trips = 1000;
constexpr double least_leaving = 1e-6;  // A probability has no more digits.
constexpr double max_frequency = 1e30;
// Before there are counts, an edge to an error and an edge out of a loop weigh this much beside
// another.
constexpr float failing_weight = 0.001F;
constexpr float exit_weight = 0.04F;
// A loop that turns less than once for each call is hot only if it reaches both of these.
constexpr double least_hot_frequency = 0.02;
constexpr double least_share_of_hottest = 1e-4;
// A larger loop gets a guessed trip count, which keeps deep nests from costing quadratic time.
constexpr uint32_t largest_measured_loop = 1000;

// Leads the header's entry edges, or its back edges, through one new block.
void gather_edges(Function& function, const Cfg& cfg, BlockId header, bool back) {
  const BlockId merge = function.add_block();
  const std::vector<Value> phis = function[header].phis;
  std::vector<std::vector<Value>> args(phis.size());
  for (size_t i = function[header].preds.size(); i-- > 0;) {
    const BlockId pred = function[header].preds[i];
    if (pred >= cfg.graph.size() || cfg.graph.dominates(header, pred) != back)
      continue;
    for (size_t k = 0; k < phis.size(); ++k)
      args[k].push_back(function[phis[k]].args[i]);
    function.remove_pred(header, i);
    std::replace(function[pred].succs.begin(), function[pred].succs.end(), header, merge);
    function[merge].preds.push_back(pred);
  }
  function.end_with_jump(merge, header);
  for (size_t k = 0; k < phis.size(); ++k) {
    const bool same =
        std::all_of(args[k].begin(), args[k].end(), [&](Value arg) { return arg == args[k][0]; });
    function[phis[k]].args.push_back(
        same ? args[k][0] : function.add_phi(merge, function[phis[k]].kind, args[k]));
  }
}

bool normalize(Function& function, const Cfg& cfg) {
  for (const LoopForest::Loop& loop : cfg.forest.loops()) {
    const BlockId header(loop.header);
    size_t entries = 0;
    bool entry_branches = false;
    for (const BlockId pred : function[header].preds) {
      if (cfg.graph.dominates(header, pred))
        continue;
      ++entries;
      entry_branches |= function[pred].succs.size() > 1;
    }
    const size_t back_edges = function[header].preds.size() - entries;
    if (entries > 1 || entry_branches)
      gather_edges(function, cfg, header, false);
    if (back_edges > 1)
      gather_edges(function, cfg, header, true);
  }
  return function.block_count() != cfg.graph.size();
}

}  // namespace

std::vector<BlockId> Loop::blocks() const {
  std::vector<BlockId> ids;
  for (const uint32_t block : forest->members(shape))
    ids.emplace_back(block);
  return ids;
}

size_t Loop::size(const Function& function) const {
  size_t total = 0;
  for (const uint32_t block : forest->members(shape))
    total += function.size_of(BlockId(block));
  return total;
}

bool Loop::is_about_own_allocation(const Function& function, const Inst& inst) const {
  if (inst.op != Op::release && (inst.op != Op::store || function[inst.args[0]].op != Op::cells))
    return false;
  const Inst& source =
      function[inst.op == Op::store ? function[inst.args[0]].args[0] : inst.args[0]];
  return source.op == Op::alloc && contains(source.block);
}

double Loop::expected_trips(const Function& function) const {
  return function[header].frequency / std::max(function[preheader].frequency, 1e-30);
}

Loops::Loops(Function& function) : cfg_(function) {
  if (normalize(function, *cfg_))
    cfg_.emplace(function);
  for (const LoopForest::Loop& shape : forest().loops()) {
    const Edges& preds = function[BlockId(shape.header)].preds;
    const size_t back = forest().contains(shape, preds[0]) ? 0 : 1;
    loops_.push_back({&forest(), shape, BlockId(shape.header), preds[1 - back], preds[back]});
  }
  for (const uint32_t block : graph().order()) {
    if (forest().loop_of(block) == no_index)
      continue;
    Loop& loop = loops_[forest().loop_of(block)];
    for (const Value value : function[BlockId(block)].insts) {
      const Inst& inst = function[value];
      loop.effects |=
          loop.is_about_own_allocation(function, inst) ? uint16_t{effect::acts} : inst.effects;
    }
  }
  for (const Loop& loop : loops_)
    if (loop.shape.parent != no_index)
      loops_[loop.shape.parent].effects |= loop.effects;
  estimate_frequencies(function, *cfg_);
}

std::vector<Loop> Loops::hot_innermost(const Function& function, size_t max_size) const {
  double hottest = 0;
  for (const Loop& loop : loops_)
    hottest = std::max(hottest, function[loop.header].frequency);
  std::vector<Loop> chosen;
  for (const Loop& loop : loops_) {
    const Block& header = function[loop.header];
    if (!loop.shape.innermost || header.is_fallback ||
        header.frequency < std::clamp(hottest * least_share_of_hottest, least_hot_frequency, 1.0))
      continue;
    // A chain of copies round a loop is many phis, and no instructions.
    if (loop.size(function) <= max_size && header.phis.size() <= max_size)
      chosen.push_back(loop);
  }
  return chosen;
}

void weigh_branches(Function& function) {
  const Cfg cfg(function);
  for (const uint32_t id : cfg.graph.order()) {
    Block& block = function[BlockId(id)];
    if (block.succs.size() != 2)
      continue;
    const auto weight = [&](BlockId succ) {
      if (function.terminator(succ).op == Op::unreachable)
        return failing_weight;
      const uint32_t loop = cfg.forest.loop_of(id);
      return loop != no_index && !cfg.forest.contains(cfg.forest.loops()[loop], succ) ? exit_weight
                                                                                      : 1.0F;
    };
    const float guess = weight(block.succs[0]) / (weight(block.succs[0]) + weight(block.succs[1]));
    block.probability = (block.probability * block.samples + guess) / (block.samples + 1);
  }
}

double edge_frequency(const Function& function, BlockId from, BlockId to) {
  const Block& block = function[from];
  if (block.succs.size() == 1)
    return block.frequency;
  return block.frequency * (block.succs[0] == to ? block.probability : 1 - block.probability);
}

void estimate_frequencies(Function& function, const Cfg& cfg) {
  const LoopForest& forest = cfg.forest;
  std::vector<double> trips(forest.loops().size(), 8);
  // A loop whose trips have been cut short must still be left once for each time that it is
  // entered.
  std::vector<double> exit_factors(forest.loops().size(), 1);
  const auto flow = [&](BlockId from, BlockId to) {
    const uint32_t loop = forest.loop_of(from);
    const bool leaves = loop != no_index && !forest.contains(forest.loops()[loop], to);
    return edge_frequency(function, from, to) * (leaves ? exit_factors[loop] : 1);
  };
  // Spreads one run of the first block over the others, and returns how much flows back to it.
  const auto spread = [&](std::span<const uint32_t> blocks) {
    const auto inflow = [&](BlockId block, bool back) {
      double total = 0;
      for (const BlockId pred : function[block].preds)
        if (cfg.graph.reachable(pred) && (forest.rank(pred) >= forest.rank(block)) == back)
          total += flow(pred, block);
      return total;
    };
    function[BlockId(blocks[0])].frequency = 1;
    for (const uint32_t block : blocks.subspan(1)) {
      const double repeats = forest.is_header(block) ? trips[forest.loop_of(block)] : 1;
      function[BlockId(block)].frequency =
          std::min(inflow(BlockId(block), false) * repeats, max_frequency);
    }
    return inflow(BlockId(blocks[0]), true);
  };
  for (size_t i = 0; i < trips.size(); ++i) {
    if (forest.loops()[i].size > largest_measured_loop)
      continue;
    const double leaving = std::max(1 - spread(forest.members(forest.loops()[i])), least_leaving);
    trips[i] = std::min(1 / leaving, max_trips);
    exit_factors[i] = 1 / (leaving * trips[i]);
  }
  spread(forest.order());
}

}  // namespace briljit::jit
