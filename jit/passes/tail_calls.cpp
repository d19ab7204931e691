// Turns a function's calls to itself into a loop when all that follows the call is a return of
// `offset + factor * result`. Accumulators carry the offset and factor; in wrapping arithmetic that
// is exact. The loop counts its turns, so that endless recursion is still a stack overflow.
#include <algorithm>

#include "jit/ir/folder.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr size_t smallest_frame = 16;
constexpr size_t max_tail = 24;

class TailCall {
 public:
  TailCall(const bytecode::Function& source, Function& function, BlockId block, size_t position)
      : source_(source),
        function_(function),
        block_(block),
        position_(position),
        call_(function[block].insts[position]) {}

  bool is_possible() {
    const std::vector<Value>& insts = function_[block_].insts;
    for (size_t i = position_ + 1; i + 1 < insts.size(); ++i) {
      const Inst& inst = function_[insts[i]];
      const auto dependent = std::count_if(inst.args.begin(), inst.args.end(),
                                           [&](Value arg) { return words_.contains(arg); });
      if (inst.op == Op::result)
        words_[insts[i]] = inst.number;
      else if (!inst.is_pure() || dependent > 1 || (dependent == 1 && !is_linear(inst.op)))
        return false;
      else if (dependent == 1)
        words_[insts[i]] = words_.at(inst.args[words_.contains(inst.args[0]) ? 0 : 1]);
    }
    const Arguments& returned = function_.terminator(block_).args;
    for (size_t i = 0; i < returned.size(); ++i)
      if (!is_known(i) &&
          (!words_.contains(returned[i]) || words_.at(returned[i]) != static_cast<int64_t>(i)))
        return false;
    return true;
  }

  // Ends the block with a jump, and returns the new values of the header's phis.
  std::vector<Value> rewrite(const std::vector<Value>& parameters,
                             const std::vector<Value>& accumulators, Value budget, BlockId header) {
    const Arguments returned = function_.terminator(block_).args;
    std::vector<Value>& insts = function_[block_].insts;
    insts.pop_back();
    insts.erase(
        std::remove_if(insts.begin() + static_cast<ptrdiff_t>(position_), insts.end(),
                       [&](Value value) { return value == call_ || words_.contains(value); }),
        insts.end());
    Appender code(function_, block_);
    std::vector<Value> next;
    next.reserve(parameters.size());
    for (const Value parameter : parameters)
      next.push_back(function_[call_].args[function_[parameter].number]);
    for (size_t i = 0; i < returned.size(); ++i) {
      Value offset = accumulators[2 * i];
      Value factor = accumulators[2 * i + 1];
      for (Value at = returned[i];
           !is_known(i) && (function_[at].op != Op::result || !words_.contains(at));) {
        const Inst& inst = function_[at];
        const bool on_left = words_.contains(inst.args[0]);
        const Value other = inst.args[on_left ? 1 : 0];
        const Value scaled = code.make(Op::mul, factor, other);
        if (inst.op == Op::mul)
          factor = scaled;
        else
          offset = code.make(on_left ? inst.op : Op::add, offset, scaled);
        if (inst.op == Op::sub && !on_left)
          factor = code.make(Op::sub, code.constant(0), factor);
        at = inst.args[on_left ? 0 : 1];
      }
      next.insert(next.end(), {offset, factor});
    }
    next.push_back(code.make(Op::add, budget, -1));
    function_.append(block_, {.op = Op::check,
                              .args = {next.back(), code.constant(0)},
                              .cond = Cond::ne,
                              .fault = Fault::stack_overflow,
                              .site = function_.entry_site});
    function_.end_with_jump(block_, header);
    return next;
  }

 private:
  // Every return gives the same, so there is nothing to accumulate.
  bool is_known(size_t word) const { return source_.known_results[word].has_value(); }

  const bytecode::Function& source_;
  Function& function_;
  BlockId block_;
  size_t position_;
  Value call_;
  std::unordered_map<uint32_t, int64_t> words_;  // The result word that each value depends on.
};

std::optional<TailCall> find_tail_call(Function& function, BlockId block, FunctionId self,
                                       const Environment& environment) {
  const std::vector<Value>& insts = function[block].insts;
  if (function.terminator(block).op != Op::ret)
    return std::nullopt;
  for (size_t i = insts.size(); i-- > 0 && i + max_tail >= insts.size();) {
    const Inst& inst = function[insts[i]];
    // A call that was inlined from another function has a frame to show in backtraces.
    if (inst.op != Op::call || inst.number != self || function.sites[inst.site].caller.valid())
      continue;
    TailCall call(environment.module.functions[self], function, block, i);
    return call.is_possible() ? std::optional(call) : std::nullopt;
  }
  return std::nullopt;
}

// Moves all of the entry block but its parameters to a new block, which it jumps to.
BlockId split_entry(Function& function) {
  const BlockId header = function.add_block();
  for (const Value value : std::exchange(function[entry_block].insts, {})) {
    function[value].block = function[value].op == Op::parameter ? entry_block : header;
    function[function[value].block].insts.push_back(value);
  }
  function.move_successors(entry_block, header);
  function.end_with_jump(entry_block, header);
  return header;
}

// An interpreter that takes over must still apply the accumulators to the result.
void add_to_states(Function& function, const std::vector<Value>& accumulators) {
  if (accumulators.empty() || function.states.empty())
    return;
  FrameState unfinished{.function = {}, .is_in_call = true};
  for (size_t i = 0; i < accumulators.size(); ++i)
    unfinished.slots.emplace_back(i);
  for (FrameState& state : function.states)
    if (!state.caller.valid())
      state.caller = StateId(function.states.size());
  function.add_state(std::move(unfinished));
  for (const BlockId block : function.blocks())
    for (const Value value : function[block].insts)
      for (size_t i = 0; function[value].state.valid() && i < accumulators.size(); ++i)
        function[value].args.push_back(accumulators[i]);
}

}  // namespace

bool loop_tail_calls(Function& function, FunctionId self, const Environment& environment) {
  std::vector<BlockId> blocks = function.blocks();
  const auto found = std::find_if(blocks.begin(), blocks.end(), [&](BlockId block) {
    return find_tail_call(function, block, self, environment).has_value();
  });
  if (found == blocks.end())
    return false;
  const size_t result_words = function.terminator(*found).args.size();
  const BlockId header = blocks[0] = split_entry(function);

  // Each parameter becomes a phi of a fresh copy of itself.
  std::vector<Value> parameters;
  for (Value& value : function[entry_block].insts) {
    if (function[value].op != Op::parameter)
      continue;
    const Value fresh = function.create(entry_block, function[value]);
    function[value] = {.op = Op::phi,
                       .kind = Kind::word,
                       .args = {fresh},
                       .number = function[fresh].number,
                       .block = header};
    parameters.push_back(std::exchange(value, fresh));
  }
  function[header].phis = parameters;
  std::vector<Value> accumulators;
  for (size_t i = 0; i < 2 * result_words; ++i)
    accumulators.push_back(
        function.add_phi(header, Kind::word, {function.constant(static_cast<int64_t>(i % 2))}));
  const auto turns = static_cast<int64_t>(
      std::clamp<size_t>(environment.options.max_stack / smallest_frame, 1, INT64_MAX / 4));
  const Value budget = function.add_phi(header, Kind::word, {function.constant(turns)});

  for (const BlockId block : blocks) {
    if (std::optional<TailCall> call = find_tail_call(function, block, self, environment)) {
      const std::vector<Value> next = call->rewrite(parameters, accumulators, budget, header);
      for (size_t i = 0; i < next.size(); ++i)
        function[function[header].phis[i]].args.push_back(next[i]);
    } else if (Inst& end = function.terminator(block); end.op == Op::ret) {
      for (size_t i = 0; i < result_words; ++i) {
        const Value scaled = function.insert_before_end(
            block, {Op::mul, Kind::word, {accumulators[2 * i + 1], end.args[i]}});
        end.args[i] =
            function.insert_before_end(block, {Op::add, Kind::word, {accumulators[2 * i], scaled}});
      }
    }
  }
  for (const Value parameter : parameters)
    function[parameter].number = 0;
  add_to_states(function, accumulators);
  return true;
}

}  // namespace briljit::jit
