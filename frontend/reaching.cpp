#include "frontend/reaching.h"

namespace briljit {
namespace {

Groups dominance_frontiers(const Graph& graph) {
  Groups::Pairs pairs;
  std::vector<uint32_t> last_added(graph.size(), no_index);
  for (const uint32_t block : graph.order()) {
    for (uint32_t at : graph.predecessors(block)) {
      for (; graph.reachable(at) && at != graph.dominator(block) && last_added[at] != block;
           at = graph.dominator(at)) {
        last_added[at] = block;
        pairs.emplace_back(at, block);
      }
    }
  }
  return {graph.size(), pairs};
}

}  // namespace

Reaching::Reaching(const Graph& graph, size_t variables, const std::vector<Access>& accesses)
    : graph_(graph), seen_(accesses.size()), first_merge_(accesses.size() + variables) {
  place_merges(variables, accesses);
  rename(variables, accesses);
  mark_live();
}

void Reaching::place_merges(size_t variables, const std::vector<Access>& accesses) {
  Groups::Pairs writes;
  Groups::Pairs exposed_reads;
  std::vector<uint32_t> written_in(variables, no_index);
  for (const Access& access : accesses) {
    if (!graph_.reachable(access.block) || written_in[access.variable] == access.block)
      continue;
    (access.writes ? writes : exposed_reads).emplace_back(access.variable, access.block);
    if (access.writes)
      written_in[access.variable] = access.block;
  }
  const Groups writers(variables, writes);
  const Groups readers(variables, exposed_reads);
  const Groups frontiers = dominance_frontiers(graph_);
  std::vector<uint32_t> merged(graph_.size(), no_index);
  std::vector<uint32_t> work;
  for (uint32_t variable = 0; variable < variables; ++variable) {
    // Most variables are local to a block or have one write above all their reads.
    const auto blocks = writers[variable];
    bool needs_merges = false;
    for (const uint32_t reader : readers[variable])
      needs_merges |=
          blocks.size() != 1 || blocks[0] == reader || !graph_.dominates(blocks[0], reader);
    if (needs_merges)
      work.assign(blocks.begin(), blocks.end());
    while (!work.empty()) {
      const uint32_t block = work.back();
      work.pop_back();
      for (const uint32_t target : frontiers[block]) {
        if (std::exchange(merged[target], variable) == variable)
          continue;
        merges_.push_back({target, variable, static_cast<uint32_t>(inputs_.size())});
        inputs_.resize(inputs_.size() + graph_.predecessors(target).size(),
                       merge_value(merges_.size() - 1));
        work.push_back(target);
      }
    }
  }
}

void Reaching::rename(size_t variables, const std::vector<Access>& accesses) {
  Groups::Pairs pairs;
  for (uint32_t i = 0; i < accesses.size(); ++i) {
    pairs.emplace_back(accesses[i].block, i);
    seen_[i] = initial_value(accesses[i].variable);
  }
  const Groups accesses_of(graph_.size(), pairs);
  pairs.clear();
  Groups::Pairs outgoing;
  std::vector<uint32_t> variable_of_input(inputs_.size());
  for (uint32_t i = 0; i < merges_.size(); ++i) {
    pairs.emplace_back(merges_[i].block, i);
    uint32_t input = merges_[i].first_input;
    for (const uint32_t from : graph_.predecessors(merges_[i].block)) {
      variable_of_input[input] = merges_[i].variable;
      outgoing.emplace_back(from, input++);
    }
  }
  const Groups merges_of(graph_.size(), pairs);
  const Groups inputs_from(graph_.size(), outgoing);

  struct Undo {
    uint32_t block, variable, value;
  };
  std::vector<Undo> undo;
  std::vector<uint32_t> current(variables);
  for (uint32_t variable = 0; variable < variables; ++variable)
    current[variable] = initial_value(variable);
  for (const uint32_t block : graph_.tree_order()) {
    for (; !undo.empty() && !graph_.dominates(undo.back().block, block); undo.pop_back())
      current[undo.back().variable] = undo.back().value;
    const auto assign = [&](uint32_t variable, uint32_t value) {
      undo.push_back({block, variable, std::exchange(current[variable], value)});
    };
    for (const uint32_t merge : merges_of[block])
      assign(merges_[merge].variable, merge_value(merge));
    for (const uint32_t access : accesses_of[block]) {
      if (accesses[access].writes)
        assign(accesses[access].variable, access);
      seen_[access] = current[accesses[access].variable];
    }
    for (const uint32_t input : inputs_from[block])
      inputs_[input] = current[variable_of_input[input]];
  }
}

void Reaching::mark_live() {
  std::vector<uint32_t> work;
  const auto use = [&](uint32_t value) {
    if (value >= first_merge_ && !std::exchange(merges_[value - first_merge_].live, true))
      work.push_back(value - first_merge_);
  };
  for (const uint32_t value : seen_)
    use(value);
  while (!work.empty()) {
    const Merge& merge = merges_[work.back()];
    work.pop_back();
    for (const uint32_t value : inputs(merge))
      use(value);
  }
}

}  // namespace briljit
