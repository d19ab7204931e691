// Reuses the result of a call to a pure function at a later, equal call that the first does not
// dominate. A flag says whether the first has run. Inlining one level of a recursion with
// overlapping subproblems brings out such pairs, each behind its own test for a base case.
#include <algorithm>
#include <map>

#include "jit/analysis/loops.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr int max_numbering_depth = 5;
constexpr size_t max_group = 8;
constexpr size_t max_sharing_size = 100;

// Gives equal numbers to equal expressions, wherever they are computed.
class Numbering {
 public:
  explicit Numbering(const Function& function) : function_(function) {}

  int64_t of(Value value, int depth = 0) {
    const Inst& inst = function_[value];
    if (depth != 0 && (!inst.is_pure() || inst.op == Op::constant || depth == max_numbering_depth))
      return -1 - int64_t{value};
    std::vector<int64_t> key{static_cast<int64_t>(inst.op), static_cast<int64_t>(inst.cond),
                             inst.number};
    for (const Value arg : inst.args)
      key.push_back(of(arg, depth + 1));
    return numbers_.try_emplace(key, numbers_.size()).first->second;
  }

 private:
  const Function& function_;
  std::map<std::vector<int64_t>, int64_t> numbers_;
};

// `flag` is followed by a variable for each word of the result.
void share(Function& function, Value call, int64_t flag, size_t words, bool may_be_known) {
  const BlockId before = function[call].block;
  const BlockId calling = function.add_block();
  const BlockId after = function.add_block();
  std::vector<Value>& insts = function[before].insts;
  const auto position = std::find(insts.begin(), insts.end(), call);
  function[after].insts.assign(position + 1, insts.end());
  insts.erase(position, insts.end());
  for (const Value value : function[after].insts) {
    Inst& inst = function[value];
    if (inst.op == Op::result && inst.args[0] == call)
      inst = {Op::get_variable, Kind::word, {}, flag + 1 + inst.number};
    inst.block = after;
  }
  function.move_successors(before, after);
  if (may_be_known)
    function.end_with_branch(
        before,
        {Cond::eq, function.append(before, {Op::get_variable, Kind::word, {}, flag}),
         function.constant(0)},
        calling, after, 1 - odds::fair);
  else
    function.end_with_jump(before, calling);
  function[call].block = calling;
  function[calling].insts.push_back(call);
  std::vector<Value> values{function.constant(1)};
  for (size_t i = 0; i < words; ++i)
    values.push_back(
        function.append(calling, {Op::result, Kind::word, {call}, static_cast<int64_t>(i)}));
  for (size_t i = 0; i < values.size(); ++i)
    function.append(calling,
                    {Op::set_variable, Kind::none, {values[i]}, flag + static_cast<int64_t>(i)});
  function.end_with_jump(calling, after);
}

// Returns how many calls may now be saved.
size_t reuse_calls(Function& function, const bytecode::Module& module) {
  const Graph& graph = function.graph();
  Numbering numbering(function);
  std::map<int64_t, std::vector<Value>> groups;
  for (const uint32_t id : graph.order()) {
    const BlockId block(id);
    for (const Value value : function[block].insts) {
      // In a cycle, an expression can stand for a different value each time round.
      if (function[value].op == Op::call && function[value].effects == effect::none &&
          !function.reached_from(block)[block])
        groups[numbering.of(value)].push_back(value);
    }
  }
  size_t reused = 0;
  for (const auto& group : groups) {
    const auto& calls = group.second;
    std::vector<bool> follows;
    for (size_t i = 0; i < std::min(calls.size(), max_group); ++i)
      follows.push_back(
          std::any_of(calls.begin(), calls.begin() + static_cast<ptrdiff_t>(i), [&](Value earlier) {
            return static_cast<bool>(
                function.reached_from(function[earlier].block)[function[calls[i]].block]);
          }));
    const size_t count = std::count(follows.begin(), follows.end(), true);
    if (count == 0)
      continue;
    const size_t words = module.functions[function[calls[0]].number].result_words;
    const int64_t flag = function.add_variable(Kind::word);
    for (size_t i = 0; i < words; ++i)
      function.add_variable(Kind::word);
    for (size_t i = 0; i < follows.size(); ++i)
      share(function, calls[i], flag, words, follows[i]);
    reused += count;
  }
  promote_variables(function);
  return reused;
}

}  // namespace

// Tries inlining all of a pure function's calls to itself but one, and keeps the choice that lets
// the most calls be reused.
bool share_subproblems(Function& function, FunctionId self, const bytecode::Module& module) {
  if (module.functions[self].effects != effect::none || function.size() > max_sharing_size)
    return false;
  std::optional<Function> best;
  size_t most = 0;
  for (size_t skipped = 0;; ++skipped) {
    Function trial = function;
    if (!inline_other_calls(trial, self, skipped))
      break;
    clean_flow(trial);
    tidy(trial);
    const size_t reused = reuse_calls(trial, module);
    if (reused > most)
      best = std::move(trial);
    most = std::max(most, reused);
  }
  if (best)
    function = std::move(*best);
  return best.has_value();
}

}  // namespace briljit::jit
