// Moves an addition or a multiplication from a merge into its two arms, if one of them brings a
// constant. That arm then does one operation, or none, in place of two. It is the usual shape after
// the base case of a recursion has been inlined:
//
//     product = phi(1, result) * x      becomes      product = phi(x, result * x)
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

class Pusher {
 public:
  explicit Pusher(Function& function) : function_(function), uses_(function.value_count()) {
    for (const BlockId block : function.blocks())
      for (const auto* list : {&function[block].phis, &function[block].insts})
        for (const Value value : *list)
          for (const Value arg : function[value].args)
            ++uses_[arg];
  }

  bool run() {
    const Graph graph = function_.graph();
    bool changed = false;
    for (const uint32_t id : graph.order()) {
      const Edges& preds = function_[BlockId(id)].preds;
      if (preds.size() != 2 || graph.rank(preds[0]) >= graph.rank(id) ||
          graph.rank(preds[1]) >= graph.rank(id))
        continue;
      merges_.emplace_back(id);
    }
    for (const BlockId merge : merges_)
      for (const Value value : function_[merge].insts)
        changed |= push(value);
    function_.apply_replacements();
    return changed;
  }

 private:
  bool is_phi_of(BlockId block, Value value) const {
    return function_[value].op == Op::phi && function_[value].block == block;
  }

  // Whether `op` of this and `other` costs less than making this did, and then doing `op`.
  bool absorbs(Op op, Value value, Value other) const {
    const std::optional<int64_t> number = function_.constant_of(value);
    if (op == Op::mul)
      return number && static_cast<uint64_t>(*number) <= 1;
    const bool was_pushed = value >= uses_.size() && function_[value].op == Op::add;
    return number || (was_pushed && function_.is_constant(other));
  }

  bool push(Value value) {
    Inst& inst = function_[value];
    if ((inst.op != Op::add && inst.op != Op::mul) || inst.kind != Kind::word)
      return false;
    function_.resolve_args(inst);
    const BlockId merge = inst.block;
    for (const size_t side : {0, 1}) {
      const Value phi = inst.args[side];
      const Value other = inst.args[1 - side];
      const bool is_merged = is_phi_of(merge, other);
      if (!is_phi_of(merge, phi) || uses_of(phi) != 1 ||
          (function_[other].block == merge && !is_merged) ||
          (!absorbs(inst.op, function_[phi].args[0], other) &&
           !absorbs(inst.op, function_[phi].args[1], other)))
        continue;
      Arguments results;
      for (const size_t arm : {0, 1}) {
        BlockId pred = function_[merge].preds[arm];
        if (function_[pred].succs.size() != 1)
          pred = function_.split_edge(merge, arm);
        Inst copy = inst;
        copy.args = {function_[phi].args[arm], is_merged ? function_[other].args[arm] : other};
        results.push_back(function_.insert_before_end(pred, std::move(copy)));
      }
      const Value merged = function_.add_phi(merge, Kind::word, results);
      new_uses_[merged] = uses_[value];
      function_.replace(value, merged);
      return true;
    }
    return false;
  }

  uint32_t uses_of(Value value) const {
    return value < uses_.size() ? uses_[value] : new_uses_.at(value);
  }

  Function& function_;
  std::vector<uint32_t> uses_;
  std::unordered_map<uint32_t, uint32_t> new_uses_;  // Of the phis that were added.
  std::vector<BlockId> merges_;
};

}  // namespace

bool push_into_arms(Function& function) {
  return Pusher(function).run();
}

}  // namespace briljit::jit
