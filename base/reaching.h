// Finds the write that each read of a variable sees, and the merges in between: pruned SSA form.
// Type inference uses it on Bril's variables, and the compiler on its own.
#pragma once

#include "base/graph.h"

namespace briljit {

struct Access {
  uint32_t block;
  uint32_t variable;
  bool writes;
};

// Values are numbered: first one for each access (a write is its own value), then each variable's
// value on entry, then the merges.
class Reaching {
 public:
  struct Merge {
    uint32_t block;
    uint32_t variable;
    uint32_t first_input;  // One input for each predecessor.
  };

  // The accesses of one block are together and in execution order. The entry has no predecessor.
  Reaching(const Graph& graph, size_t variables, const std::vector<Access>& accesses);

  // The value that a read sees. In an unreachable block it is the variable's value on entry.
  uint32_t seen(size_t access) const { return seen_[access]; }

  uint32_t initial_value(uint32_t variable) const { return seen_.size() + variable; }
  uint32_t merge_value(size_t merge) const { return first_merge_ + merge; }
  uint32_t value_count() const { return merge_value(merges_.size()); }

  const std::vector<Merge>& merges() const { return merges_; }
  std::span<const uint32_t> inputs(const Merge& merge) const {
    return {inputs_.data() + merge.first_input, graph_.predecessors(merge.block).size()};
  }

 private:
  class Solver;

  const Graph& graph_;
  std::vector<uint32_t> seen_, inputs_;
  std::vector<Merge> merges_;
  uint32_t first_merge_;
};

}  // namespace briljit
