// A jump table is a short cut through a tree of branches that compare one register with constants,
// such as form_switches() makes. The tree stays, for the values outside the table. Its inner blocks
// do nothing but branch, so each leaf finds the registers as the root left them.
#include <algorithm>

#include "jit/backend/code_writer.h"

namespace briljit::jit {
namespace {

// An indirect jump costs about as much as this many branches.
constexpr double least_saved_branches = 3.5;
// Processors predict only so many targets for one jump. A larger tree gets a table for each part.
constexpr size_t max_branches = 64;
constexpr int64_t max_entries_for_a_branch = 8;
constexpr int64_t max_case = 1 << 24;

}  // namespace

// Null unless the block only compares that register with a constant.
const Inst* CodeWriter::inner_test(BlockId block, const Location& subject) const {
  const std::vector<Action>& actions = assignment_.blocks[block];
  if (actions.size() != 1 || assignment_.builds_frame(function_, block) ||
      function_[block].preds.size() != 1)
    return nullptr;
  const Placement at = placement(actions[0]);
  return is_table_test(at) && at.operands[0].value == subject.value &&
                 at.operands[0].reg == subject.reg
             ? &at.inst
             : nullptr;
}

bool CodeWriter::is_table_test(const Placement& at) const {
  if (at.inst.op != Op::branch || !compares_words(at.inst.cond) || at.inst.holds_worker ||
      !at.operands[0].reg.valid())
    return false;
  const int64_t number = function_.constant_of(at.inst.args[1]).value_or(max_case);
  return number > -max_case && number < max_case;
}

void CodeWriter::try_jump_table(const Placement& root) {
  if (!is_table_test(root) || is_in_table_[block_])
    return;
  const Location& subject = root.operands[0];
  int64_t low = max_case;
  int64_t high = -max_case;
  double runs = 0;
  std::vector<BlockId> tree{block_};
  for (size_t i = 0; i < tree.size(); ++i) {
    const int64_t number = function_[function_.terminator(tree[i]).args[1]].number;
    low = std::min(low, number - 1);
    high = std::max(high, number);
    runs += function_[tree[i]].frequency;
    for (const BlockId succ : function_[tree[i]].succs)
      if (inner_test(succ, subject) != nullptr)
        tree.push_back(succ);
  }
  if (runs <= least_saved_branches * function_[block_].frequency || tree.size() > max_branches ||
      high - low >= max_entries_for_a_branch * std::ssize(tree))
    return;
  for (const BlockId block : tree)
    is_in_table_[block] = true;
  std::vector<Label> targets;
  for (int64_t value = low; value <= high; ++value) {
    BlockId block = block_;
    for (const Inst* test = &root.inst; test != nullptr; test = inner_test(block, subject))
      block = function_[block]
                  .succs[evaluate(test->cond, value, function_[test->args[1]].number) ? 0 : 1];
    targets.push_back(label_of(block));
  }
  emit_jump_table(subject, low, targets);
}

}  // namespace briljit::jit
