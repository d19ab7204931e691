// Replaces an unpredictable branch over a few cheap instructions with conditional moves. Both arms
// may check and store the same cell, as in a merge: the store is then made once, of a chosen value.
#include <algorithm>

#include "jit/analysis/loops.h"
#include "jit/ir/folder.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr float least_probability = 0.1F;
constexpr size_t max_speculated = 8;
constexpr size_t max_selects = 4;
constexpr size_t float_select_cost = 3;
constexpr size_t max_shared = 4;

// An arm frees nothing, so a length is the same before it as in it.
bool is_harmless(const Inst& inst) {
  return inst.is_pure() || inst.op == Op::length;
}

class Diamond {
 public:
  Diamond(Function& function, const LoopForest& forest, BlockId head)
      : function_(function), forest_(forest), head_(head) {}

  bool match() {
    const Block& head = function_[head_];
    if (head.succs.size() != 2)
      return false;
    BlockId ends[2];
    for (const int side : {0, 1}) {
      const Block& arm = function_[head.succs[side]];
      const bool is_arm = arm.preds.size() == 1 && arm.succs.size() == 1 && arm.phis.empty();
      sources_[side] = is_arm ? head.succs[side] : head_;
      ends[side] = is_arm ? arm.succs[0] : head.succs[side];
      for (size_t i = 0; is_arm && i + 1 < arm.insts.size(); ++i)
        if (!function_[arm.insts[i]].is_hint())
          (is_harmless(function_[arm.insts[i]]) ? speculated_ : shared_[side])
              .push_back(arm.insts[i]);
    }
    // The counts come from the start of a run, so they are trusted less when less is at stake. A
    // bare choice, such as a minimum, is always converted.
    const size_t work = speculated_.size() + shared_[0].size();
    if (work != 0 && !is_invariant() &&
        std::min(head.probability, 1 - head.probability) <
            least_probability / (work <= 2 ? 4.0F : 1.0F))
      return false;
    merge_ = ends[0];
    if (merge_ != ends[1] || merge_ == head_ || speculated_.size() > max_speculated ||
        !arms_agree())
      return false;
    if (std::any_of(speculated_.begin(), speculated_.end(),
                    [&](Value value) { return function_[value].kind != Kind::word; }))
      return false;
    size_t selects = 0;
    for (const Value phi : function_[merge_].phis) {
      if (incoming(phi, 0) != incoming(phi, 1))
        selects += function_[phi].kind == Kind::word ? 1 : float_select_cost;
    }
    // Only a choice between the two floats that are compared is as cheap as one between words.
    const Inst& branch = function_.terminator(head_);
    const auto is_costly = [&](Value phi) {
      return function_[phi].kind == Kind::real && incoming(phi, 0) != incoming(phi, 1) &&
             std::min(head.probability, 1 - head.probability) < least_probability &&
             std::minmax({incoming(phi, 0), incoming(phi, 1)}) !=
                 std::minmax({branch.args[0], branch.args[1]});
    };
    return selects <= max_selects &&
           std::none_of(function_[merge_].phis.begin(), function_[merge_].phis.end(), is_costly);
  }

  void convert() {
    const Condition condition = function_.terminator(head_).condition();
    std::vector<std::pair<Value, Value>> choices;
    for (const Value phi : function_[merge_].phis)
      choices.emplace_back(incoming(phi, 0), incoming(phi, 1));
    function_[head_].insts.pop_back();
    function_.remove_successors(head_);
    Appender code(function_, head_);
    for (const Value value : speculated_)
      code.adopt(value);
    for (const BlockId arm : sources_) {
      if (arm == head_)
        continue;
      function_.remove_successors(arm);
      function_[arm] = {};
    }
    for (size_t i = 0; i < shared_[0].size(); ++i) {
      Inst& first = function_[shared_[0][i]];
      const Inst& second = function_[shared_[1][i]];
      if (first.op == Op::check) {
        code.require(first.condition(), failure(condition, first, second));
        continue;
      }
      first.args[2] = code.select(condition, first.args[2], second.args[2]);
      code.adopt(shared_[0][i]);
    }
    for (size_t i = 0; i < choices.size(); ++i) {
      const auto [if_true, if_false] = choices[i];
      function_[function_[merge_].phis[i]].args.push_back(
          if_true == if_false ? if_true : code.select(condition, if_true, if_false));
    }
    function_.end_with_jump(code.block(), merge_);
  }

 private:
  Value incoming(Value phi, int side) {
    return function_[phi].args[function_.pred_index(merge_, sources_[side])];
  }

  bool is_in_arm(Value value) const {
    return std::find(speculated_.begin(), speculated_.end(), value) != speculated_.end();
  }

  // Such a choice costs nothing, since it can leave its loop.
  bool is_invariant() const {
    const uint32_t loop = forest_.loop_of(head_);
    const auto has_fixed_operands = [&](Value value) {
      const Arguments& args = function_[value].args;
      return std::all_of(args.begin(), args.end(), [&](Value arg) {
        return is_in_arm(arg) || !forest_.contains(forest_.loops()[loop], function_[arg].block);
      });
    };
    return loop != no_index && shared_[0].empty() &&
           has_fixed_operands(function_[head_].insts.back()) &&
           std::all_of(speculated_.begin(), speculated_.end(), has_fixed_operands);
  }

  bool equal(Value left, Value right, int depth = 3) const {
    const Inst& first = function_[left];
    const Inst& second = function_[right];
    if (left == right)
      return true;
    if (depth == 0 || !is_harmless(first) ||
        (first.op == Op::length && !(is_in_arm(left) && is_in_arm(right))) ||
        first.op != second.op || first.op == Op::constant || first.cond != second.cond)
      return false;
    return std::equal(first.args.begin(), first.args.end(), second.args.begin(),
                      [&](Value a, Value b) { return equal(a, b, depth - 1); });
  }

  bool arms_agree() const {
    if (shared_[0].size() != shared_[1].size() || shared_[0].size() > max_shared)
      return false;
    return std::equal(
        shared_[0].begin(), shared_[0].end(), shared_[1].begin(), [&](Value left, Value right) {
          const Inst& first = function_[left];
          const Inst& second = function_[right];
          const bool stores =
              (first.op == Op::store || first.op == Op::note_pattern) && first.shape != Shape::real;
          return first.op == second.op && (stores || first.op == Op::check) &&
                 first.cond == second.cond && first.shape == second.shape &&
                 (!stores || first.number == second.number) &&
                 equal(first.args[0], second.args[0]) && equal(first.args[1], second.args[1]);
        });
  }

  // The two checks fail together, but the error must name the one in the arm that was taken.
  BlockId failure(Condition condition, const Inst& first, const Inst& second) {
    const BlockId choose = function_.add_block();
    BlockId arms[2];
    for (const int side : {0, 1}) {
      arms[side] = function_.add_block();
      Inst check = side == 0 ? first : second;
      check.args = first.args;
      function_.append(arms[side], std::move(check));
      function_.append(arms[side], {Op::unreachable});
    }
    function_.end_with_branch(choose, condition, arms[0], arms[1], odds::even);
    return choose;
  }

  Function& function_;
  const LoopForest& forest_;
  BlockId head_, merge_;
  BlockId sources_[2];  // The merge's predecessor on each side.
  std::vector<Value> speculated_, shared_[2];
};

}  // namespace

bool convert_branches(Function& function) {
  const Cfg cfg(function);
  bool changed = false;
  for (const BlockId head : function.blocks()) {
    if (Diamond diamond(function, cfg.forest, head); diamond.match()) {
      diamond.convert();
      changed = true;
    }
  }
  return changed;
}

}  // namespace briljit::jit
