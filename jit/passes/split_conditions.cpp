// Bril has no short-circuit operators, so it branches on an `and` or `or` of compares. Two branches
// are cheaper than building the bool, and each tells later passes something.
#include <cmath>

#include "jit/passes/passes.h"

namespace briljit::jit {

bool split_conditions(Function& function) {
  std::vector<BlockId> work = function.blocks();
  std::vector<uint32_t> uses(function.value_count());
  for (const BlockId block : work)
    for (const auto* list : {&function[block].phis, &function[block].insts})
      for (const Value value : *list)
        for (const Value arg : function[value].args)
          ++uses[arg];
  const Value zero = function.constant(0);
  const auto is_logic = [&](Value value) {
    return function[value].op == Op::bit_and || function[value].op == Op::bit_or;
  };
  const std::function<bool(Value, int)> is_test = [&](Value value, int depth) {
    const Inst& inst = function[value];
    return inst.op == Op::compare ||
           (is_logic(value) && depth > 0 && is_test(inst.args[0], depth - 1) &&
            is_test(inst.args[1], depth - 1));
  };

  bool changed = false;
  while (!work.empty()) {
    const BlockId first = work.back();
    work.pop_back();
    const Inst& branch = function.terminator(first);
    if (branch.op != Op::branch || (branch.cond != Cond::eq && branch.cond != Cond::ne) ||
        branch.args[1] != zero)
      continue;
    const Value combined = branch.args[0];
    if (!is_logic(combined) || uses[combined] != 1 || function[combined].block != first ||
        !is_test(combined, 4))
      continue;

    // The first test decides alone when it is false under `and`, or true under `or`.
    const bool is_and = function[combined].op == Op::bit_and;
    const Cond cond = branch.cond;
    const size_t decided = is_and == (cond == Cond::ne) ? 1 : 0;
    const float undecided =
        std::sqrt(decided == 1 ? function[first].probability : 1 - function[first].probability);
    const BlockId second = function.add_block();
    function.move_successors(first, second);
    function.append(second, {Op::branch, Kind::none, {function[combined].args[1], zero}, 0, cond});
    function[second].probability = decided == 1 ? undecided : 1 - undecided;
    const BlockId target = function[second].succs[decided];
    const size_t index = function.pred_index(target, second);
    function[first].insts.pop_back();
    function.end_with_branch(first,
                             {is_and ? Cond::ne : Cond::eq, function[combined].args[0], zero},
                             second, target, undecided);
    for (const Value phi : function[target].phis)
      function[phi].args.push_back(Value(function[phi].args[index]));
    work.push_back(first);
    changed = true;
  }
  return changed;
}

}  // namespace briljit::jit
