// Takes a rare path out of a loop that it would spoil, such as the growing of a vector: one `free`
// anywhere in a loop makes every iteration fetch its lengths again. The path gets its own copy of
// the rest of the iteration, and comes back through the preheader:
//
//     while (c) { a; if (rare) b; d; }     becomes     again: while (c) { a; if (rare) goto out; d;
//     }
//                                                      ...    out: b; d; goto again;
#include <algorithm>

#include "jit/analysis/loops.h"
#include "jit/ir/cloning.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr double max_rare_share = 0.04;
constexpr size_t max_separated_size = 800;
constexpr size_t max_copied_rest = 160;
constexpr double least_separated_trips = 4;

class Separation {
 public:
  Separation(Function& function, const Graph& graph, const Loop& loop)
      : function_(function), graph_(graph), loop_(loop) {}

  bool plan() {
    const std::vector<BlockId> blocks = loop_.blocks();
    std::vector<BlockId> entries;
    for (const BlockId block : blocks)
      if (is_rare_entry(block) && !is_under(entries, block))
        entries.push_back(block);
    // The effects that would undo something which the usual path could otherwise rely on.
    uint16_t relied_on = effect::none;
    uint16_t usual = effect::none;
    for (const BlockId block : blocks) {
      for (size_t i = 0; !is_under(entries, block) && i < function_[block].insts.size(); ++i) {
        const Inst& inst = function_[function_[block].insts[i]];
        relied_on |= inst.op == Op::length ? effect::freeing(inst.shape)
                     : inst.op == Op::load ? effect::writing(inst.shape)
                                           : 0;
        usual |= inst.effects;
      }
    }
    std::erase_if(entries, [&](BlockId entry) {
      return (effects_under(entry, blocks) & relied_on & ~usual) == 0;
    });
    size_t size = 0;
    for (const BlockId block : blocks) {
      const Edges& preds = function_[block].preds;
      if (is_under(entries, block))
        rare_.push_back(block);
      else if (block != loop_.header && std::any_of(preds.begin(), preds.end(), [&](BlockId pred) {
                 return lists(rare_, pred) || lists(rest_, pred);
               }))
        size += function_.size_of(rest_.emplace_back(block));
    }
    return !rare_.empty() && lists(rest_, loop_.latch) && size <= max_copied_rest;
  }

  const std::vector<BlockId>& rest() const { return rest_; }

  void apply() {
    const BlockId again =
        function_.split_edge(loop_.header, function_.pred_index(loop_.header, loop_.preheader));
    loop_.preheader = again;
    const CloneMap map = clone_blocks(function_, rest_);
    for (const BlockId block : rest_)
      for (const BlockId pred : Edges(function_[block].preds))
        if (lists(rare_, pred))
          function_.move_edge(pred, block, map(block));
    for (const Value phi : function_[loop_.header].phis) {
      Value& initial = loop_.initial(function_, phi);
      initial = function_.add_phi(again, function_[phi].kind, {initial});
    }
    function_.move_edge(map(loop_.latch), loop_.header, again);
  }

 private:
  static bool lists(const std::vector<BlockId>& blocks, BlockId block) {
    return std::find(blocks.begin(), blocks.end(), block) != blocks.end();
  }

  bool is_under(const std::vector<BlockId>& entries, BlockId block) const {
    return std::any_of(entries.begin(), entries.end(),
                       [&](BlockId entry) { return graph_.dominates(entry, block); });
  }

  bool is_rare_entry(BlockId block) const {
    const Edges& preds = function_[block].preds;
    return preds.size() == 1 && function_[preds[0]].succs.size() == 2 &&
           loop_.forest->loop_of(preds[0]) == loop_.forest->loop_of(loop_.header) &&
           function_[block].frequency < max_rare_share * function_[loop_.header].frequency &&
           !graph_.dominates(block, loop_.latch);
  }

  uint16_t effects_under(BlockId entry, const std::vector<BlockId>& blocks) const {
    uint16_t effects = effect::none;
    for (const BlockId block : blocks)
      for (size_t i = 0; graph_.dominates(entry, block) && i < function_[block].insts.size(); ++i)
        effects |= function_[function_[block].insts[i]].effects;
    return effects;
  }

  Function& function_;
  const Graph& graph_;
  Loop loop_;
  std::vector<BlockId> rare_, rest_;
};

}  // namespace

bool separate_rare_paths(Function& function) {
  const Loops loops(function);
  std::vector<Separation> chosen;
  std::vector<std::vector<BlockId>> regions;
  std::vector<bool> holds_chosen(loops.all().size());
  for (size_t i = 0; i < loops.all().size(); ++i) {
    const Loop& loop = loops.all()[i];
    const bool may_spoil = (loop.effects & (effect::writes | effect::frees)) != 0;
    if (Separation separation(function, loops.graph(), loop);
        !holds_chosen[i] && may_spoil && loop.shape.size <= max_separated_size &&
        loop.expected_trips(function) >= least_separated_trips &&
        loop.size(function) <= max_separated_size && separation.plan()) {
      for (const BlockId block : separation.rest())
        regions.push_back({block});
      chosen.push_back(std::move(separation));
      holds_chosen[i] = true;
    }
    if (holds_chosen[i] && loop.shape.parent != no_index)
      holds_chosen[loop.shape.parent] = true;
  }
  if (chosen.empty())
    return false;
  demote_escaping(function, regions);
  for (Separation& separation : chosen)
    separation.apply();
  promote_variables(function);
  return true;
}

}  // namespace briljit::jit
