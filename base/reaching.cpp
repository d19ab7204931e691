#include "base/reaching.h"

#include <algorithm>

namespace briljit {
namespace {

// Dominance frontiers, less the members that iterating them finds anyway. In a deep nest of loops
// the full frontiers would be quadratic.
Groups reduced_frontiers(const Graph& graph) {
  Groups::Pairs pairs;
  std::vector<uint32_t> last_added(graph.size(), no_index);
  std::vector<uint32_t> header(graph.size(), no_index);  // A member that dominates the block.
  for (size_t i = graph.order().size(); i-- > 0;) {
    const uint32_t block = graph.order()[i];
    const uint32_t stop = graph.dominator(block);
    for (uint32_t at : graph.predecessors(block)) {
      while (graph.reachable(at) && at != stop && std::exchange(last_added[at], block) != block) {
        if (header[at] != no_index && header[at] != stop && graph.dominates(stop, header[at])) {
          at = header[at];
          continue;
        }
        pairs.emplace_back(at, block);
        if (at != block && graph.dominates(block, at))
          header[at] = block;
        at = graph.dominator(at);
      }
    }
  }
  return {graph.size(), pairs};
}

}  // namespace

// Resolves the reads of one variable at a time. Only merges that a read needs are created.
class Reaching::Solver {
 public:
  Solver(Reaching& result, const std::vector<Access>& accesses)
      : result_(result),
        graph_(result.graph_),
        accesses_(accesses),
        frontiers_(reduced_frontiers(graph_)),
        blocks_(graph_.size()) {}

  // `writes` has the last write of each block, and `reads` those that no write precedes in theirs.
  void solve(uint32_t variable, std::span<const uint32_t> writes, std::span<const uint32_t> reads) {
    variable_ = variable;
    sources_.clear();
    for (const uint32_t write : writes)
      touch(accesses_[write].block).last_write = write;
    place_merges(find_root(reads));
    index_sources();
    const size_t first_merge = result_.merges_.size();
    for (const uint32_t read : reads)
      result_.seen_[read] = at_start(accesses_[read].block);
    for (size_t i = first_merge; i < result_.merges_.size(); ++i) {
      result_.merges_[i].first_input = result_.inputs_.size();
      for (const uint32_t from : graph_.predecessors(result_.merges_[i].block))
        result_.inputs_.push_back(graph_.reachable(from) ? at_end(from) : result_.merge_value(i));
    }
  }

 private:
  struct BlockState {
    uint32_t variable = no_index;  // The rest is about this one.
    uint32_t last_write = no_index;
    bool merges = false;
    uint32_t merge_value = no_index;
  };

  BlockState& touch(uint32_t block) {
    if (blocks_[block].variable != variable_) {
      blocks_[block] = {variable_};
      sources_.push_back(block);
    }
    return blocks_[block];
  }

  // A block whose write comes before every other access. No merge is needed outside its subtree.
  uint32_t find_root(std::span<const uint32_t> reads) const {
    const uint32_t root =
        *std::min_element(sources_.begin(), sources_.end(),
                          [&](uint32_t a, uint32_t b) { return graph_.rank(a) < graph_.rank(b); });
    const auto is_below = [&](uint32_t read) {
      return accesses_[read].block != root && graph_.dominates(root, accesses_[read].block);
    };
    return std::all_of(reads.begin(), reads.end(), is_below) ? root : 0;
  }

  void place_merges(uint32_t root) {
    for (size_t i = 0; i < sources_.size(); ++i) {
      for (const uint32_t target : frontiers_[sources_[i]])
        if (target != root && graph_.dominates(root, target))
          touch(target).merges = true;
    }
  }

  // Cuts the preorder of the dominator tree into runs that have the same nearest source above them.
  void index_sources() {
    std::sort(sources_.begin(), sources_.end(),
              [&](uint32_t a, uint32_t b) { return graph_.tree_rank(a) < graph_.tree_rank(b); });
    runs_.assign(1, {0, no_index});
    const auto close = [&] {
      const uint32_t end = graph_.tree_end(open_.back());
      open_.pop_back();
      runs_.emplace_back(end, open_.empty() ? no_index : open_.back());
    };
    for (const uint32_t block : sources_) {
      while (!open_.empty() && !graph_.dominates(open_.back(), block))
        close();
      runs_.emplace_back(graph_.tree_rank(block), open_.emplace_back(block));
    }
    while (!open_.empty())
      close();
  }

  uint32_t at_end(uint32_t block) {
    const uint32_t source =
        std::prev(std::upper_bound(runs_.begin(), runs_.end(),
                                   std::pair(graph_.tree_rank(block), no_index),
                                   [](auto a, auto b) { return a.first < b.first; }))
            ->second;
    if (source == no_index)
      return result_.initial_value(variable_);
    return blocks_[source].last_write != no_index ? blocks_[source].last_write : at_start(source);
  }

  uint32_t at_start(uint32_t block) {
    BlockState& state = blocks_[block];
    if (state.variable != variable_ || !state.merges)
      return block == 0 ? result_.initial_value(variable_) : at_end(graph_.dominator(block));
    if (state.merge_value == no_index) {
      state.merge_value = result_.merge_value(result_.merges_.size());
      result_.merges_.push_back({block, variable_, 0});
    }
    return state.merge_value;
  }

  Reaching& result_;
  const Graph& graph_;
  const std::vector<Access>& accesses_;
  const Groups frontiers_;
  std::vector<BlockState> blocks_;
  uint32_t variable_ = 0;
  std::vector<uint32_t> sources_, open_;  // Sources are the blocks that write or merge.
  Groups::Pairs runs_;
};

Reaching::Reaching(const Graph& graph, size_t variables, const std::vector<Access>& accesses)
    : graph_(graph), seen_(accesses.size()), first_merge_(accesses.size() + variables) {
  Groups::Pairs writes;
  Groups::Pairs reads;
  writes.reserve(accesses.size());
  reads.reserve(accesses.size());
  std::vector<uint32_t> latest(variables, no_index);  // In `writes`.
  for (uint32_t i = 0; i < accesses.size(); ++i) {
    const auto [block, variable, is_write] = accesses[i];
    seen_[i] = is_write ? i : initial_value(variable);
    if (!graph.reachable(block))
      continue;
    if (latest[variable] != no_index && accesses[writes[latest[variable]].second].block == block) {
      uint32_t& local = writes[latest[variable]].second;
      seen_[i] = local = is_write ? i : local;
    } else if (is_write) {
      latest[variable] = writes.size();
      writes.emplace_back(variable, i);
    } else {
      reads.emplace_back(variable, i);
    }
  }
  const Groups writes_of(variables, writes);
  const Groups reads_of(variables, reads);
  Solver solver(*this, accesses);
  for (uint32_t variable = 0; variable < variables; ++variable)
    if (!writes_of[variable].empty() && !reads_of[variable].empty())
      solver.solve(variable, writes_of[variable], reads_of[variable]);
}

}  // namespace briljit
