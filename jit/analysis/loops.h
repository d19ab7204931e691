// Loops in the form that passes expect, and how often each block runs.
#pragma once

#include "jit/ir/ir.h"

namespace briljit::jit {

struct Cfg {
  explicit Cfg(const Function& function)
      : graph(function.graph()), forest(function.loop_forest()) {}
  const Graph& graph;
  const LoopForest& forest;
};

// The header has two predecessors: the preheader, which jumps to it, and the latch.
struct Loop {
  const LoopForest* forest;
  LoopForest::Loop shape;
  BlockId header, preheader, latch;
  uint16_t effects = effect::none;

  // False for blocks added since the loop was found.
  bool contains(BlockId block) const { return forest->contains(shape, block); }
  std::vector<BlockId> blocks() const;
  size_t size(const Function& function) const;
  // Whether the loop may free the allocation that a length or an access is about.
  bool may_free(const Inst& inst) const {
    return (effects & effect::freeing(inst.shape)) != 0 ||
           (inst.op == Op::length && inst.effects != effect::none);
  }
  // Whether it frees or stores to what the loop itself has allocated. That changes nothing older.
  bool is_about_own_allocation(const Function& function, const Inst& inst) const;
  // A header phi's value on entry, and on the next iteration.
  Value& initial(Function& function, Value phi) const {
    return function[phi].args[function.pred_index(header, preheader)];
  }
  Value& next(Function& function, Value phi) const {
    return function[phi].args[function.pred_index(header, latch)];
  }
  double expected_trips(const Function& function) const;
};

// Gives every loop a preheader and one latch, and estimates frequencies.
class Loops {
 public:
  explicit Loops(Function& function);
  Loops(const Loops&) = delete;
  Loops& operator=(const Loops&) = delete;

  const Graph& graph() const { return cfg_->graph; }
  const LoopForest& forest() const { return cfg_->forest; }
  // Inner loops first, numbered as in the forest.
  const std::vector<Loop>& all() const { return loops_; }
  // Those that are worth more code: not cold, and not the fallback of a faster copy.
  std::vector<Loop> hot_innermost(const Function& function, size_t max_size) const;

 private:
  std::optional<Cfg> cfg_;
  std::vector<Loop> loops_;
};

// Blends each branch's observed probability with a guess from the shape of the graph.
void weigh_branches(Function& function);
void estimate_frequencies(Function& function, const Cfg& cfg);
double edge_frequency(const Function& function, BlockId from, BlockId to);

}  // namespace briljit::jit
