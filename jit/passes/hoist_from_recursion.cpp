// Treats a recursion as a loop over its calls, and does once what every call would repeat. The
// parameters that it passes on unchanged are that loop's invariants, and so are the addresses,
// lengths, checks and loads that follow from them.
//
//     f(p, i) { check p; ...p[i]... f(p, j) }    becomes    f(p, i) { check p; descend(i) }
//                                                           where descend(i) { ...p[i]...
//                                                           descend(j) }
//
// The inner calls find those values in the outermost call's frame, so they neither pass nor save
// them.
#include <algorithm>

#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

// The outermost call does extra work, which so many calls within it repay.
constexpr double least_calls = 3;
constexpr double most_calls = 100;
constexpr size_t max_recursion_size = 1200;
constexpr size_t max_arguments = 63;

class Recursion {
 public:
  Recursion(Function& function, FunctionId self) : function_(function) {
    for (const BlockId block : function.blocks())
      for (const Value value : function[block].insts)
        if (const Inst& inst = function[value];
            inst.op == Op::call && inst.number == self && !function.sites[inst.site].starts_thread)
          calls_.push_back(value);
  }

  bool plan() {
    if (calls_.empty() || function_[calls_[0]].args.size() > max_arguments ||
        function_.size() > max_recursion_size || !find_entry_state())
      return false;
    parameters_.resize(function_[calls_[0]].args.size());
    for (const Value value : function_[entry_block].insts)
      if (function_[value].op == Op::parameter)
        parameters_[function_[value].number] = value;
    size_t saved = 0;
    for (size_t word = 0; word < parameters_.size(); ++word) {
      const Value first = function_[calls_[0]].args[word];
      if (!parameters_[word].valid())
        parameters_[word] = function_.is_constant(first) ? first : function_.constant(0);
      if (std::all_of(calls_.begin(), calls_.end(), [&](Value call) {
            return function_[call].args[word] == parameters_[word];
          })) {
        unchanged_ |= int64_t{1} << word;
        saved += function_.is_constant(first) ? 0 : 1;
      }
    }
    estimate_frequencies(function_, Cfg(function_));
    for (const Value call : calls_)
      calls_per_call_ += function_[function_[call].block].frequency;
    // One saved number is no gain, since the way to the outermost frame must be saved in its place.
    return calls_per_call_ >= 1 - 1 / least_calls && (saved > 1 || keeps_a_pointer());
  }

  void apply(const Environment& environment) {
    const BlockId body = split_entry();
    for (const Value call : calls_)
      function_[call].descends = true;
    // For a while, every return leads back to the start.
    std::vector<BlockId> returns = function_.blocks();
    std::erase_if(returns, [&](BlockId block) { return !function_[block].succs.empty(); });
    const BlockId latch = function_.add_block();
    const BlockId exit = function_.add_block();
    for (const BlockId block : returns)
      function_.end_with_jump(block, latch);
    const Value opaque = function_[body].insts[0];
    function_.end_with_branch(latch, {Cond::eq, opaque, opaque}, body, exit,
                              static_cast<float>(std::min(calls_per_call_, 1 - 1 / most_calls)));
    function_.append(exit, {Op::unreachable});

    const Loops loops(function_);
    // Only its own calls tell what the recursion as a whole may write or free.
    for (const Loop& loop : loops.all())
      if (loop.header == body && loop.contains(function_[calls_[0]].block))
        guard_loop(function_, environment, loops.graph(), loop);

    for (const BlockId block : returns) {
      function_.remove_successors(block);
      function_[block].insts.pop_back();
    }
  }

 private:
  bool find_entry_state() {
    for (const Value value : function_[entry_block].insts) {
      const Inst& inst = function_[value];
      if (inst.op == Op::state) {
        entry_state_ = value;
        return std::all_of(inst.args.begin(), inst.args.end(), [&](Value arg) {
          return function_[arg].op == Op::parameter || function_.is_constant(arg);
        });
      }
      if (inst.op != Op::parameter && !inst.is_pure())
        break;
    }
    return false;
  }

  bool is_unchanged(Value value) const {
    return function_[value].op == Op::parameter && (unchanged_ >> function_[value].number & 1) != 0;
  }

  bool keeps_a_pointer() const {
    for (const BlockId block : function_.blocks())
      for (const Value value : function_[block].insts)
        if (function_[value].op == Op::cells && is_unchanged(function_[value].args[0]))
          return true;
    return false;
  }

  // Leaves the parameters and the state in the entry. The rest gets the changing ones afresh.
  BlockId split_entry() {
    const BlockId body = function_.add_block();
    std::vector<Value> rest = std::exchange(function_[entry_block].insts, {});
    function_.move_successors(entry_block, body);
    const Value descent = function_.append(
        body, {.op = Op::descend, .number = unchanged_, .site = function_.entry_site});
    Inst state = function_[entry_state_];
    std::vector<Value> outer = parameters_;
    for (const Value value : rest) {
      if (function_[value].op != Op::parameter)
        continue;
      const int64_t word = function_[value].number;
      if (!is_unchanged(value)) {
        outer[word] = function_.create(entry_block, function_[value]);
        std::replace(state.args.begin(), state.args.end(), value, outer[word]);
        function_[value] = {
            .op = Op::result, .kind = Kind::word, .args = {descent}, .number = word, .block = body};
        function_[body].insts.push_back(value);
      }
      function_[entry_block].insts.push_back(outer[word]);
    }
    function_[descent].args = outer;
    for (const Value value : rest) {
      if (std::find(parameters_.begin(), parameters_.end(), value) != parameters_.end())
        continue;
      function_[value].block = body;
      function_[body].insts.push_back(value);
    }
    function_.append(entry_block, std::move(state));
    function_.end_with_jump(entry_block, body);
    return body;
  }

  Function& function_;
  std::vector<Value> calls_;
  std::vector<Value> parameters_;  // By word; a constant for one that is not used.
  int64_t unchanged_ = 0;          // A bit for each word.
  Value entry_state_;
  double calls_per_call_ = 0;
};

}  // namespace

bool hoist_from_recursion(Function& function, FunctionId self, const Environment& environment) {
  Recursion recursion(function, self);
  if (!recursion.plan())
    return false;
  recursion.apply(environment);
  return true;
}

}  // namespace briljit::jit
