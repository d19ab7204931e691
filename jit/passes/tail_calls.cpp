// Turns tail calls into jumps: a function's calls to itself, and those round a cycle of functions,
// whose code is copied in. All that may follow such a call is a return of
// `offset + factor * result`. Accumulators carry the offset and factor; in wrapping arithmetic that
// is exact. The jumps are counted, so that endless recursion is still a stack overflow.
#include <algorithm>
#include <map>

#include "jit/ir/cloning.h"
#include "jit/ir/folder.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr size_t smallest_frame = 16;
constexpr size_t max_tail = 24;
constexpr size_t max_cycle_weight = 2000;
// A cycle is left as it is if fewer of the function's calls go on round it. An interpreter of trees
// is such a case, and is faster if its leaves need not enter a loop.
constexpr double least_circling_share = 0.4;

class TailCall {
 public:
  TailCall(const bytecode::Module& module, Function& function, BlockId block, size_t position)
      : function_(function),
        block_(block),
        position_(position),
        call_(function[block].insts[position]),
        source_(module.functions[callee()]) {}

  FunctionId callee() const { return FunctionId(function_[call_].number); }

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

  // Removes the call and the return. It takes and gives an offset and a factor for each word of the
  // result, and then the number of jumps that are left. The call's arguments follow those.
  std::vector<Value> rewrite(const std::vector<Value>& carried) {
    const Arguments returned = function_.terminator(block_).args;
    std::vector<Value>& insts = function_[block_].insts;
    insts.pop_back();
    insts.erase(
        std::remove_if(insts.begin() + static_cast<ptrdiff_t>(position_), insts.end(),
                       [&](Value value) { return value == call_ || words_.contains(value); }),
        insts.end());
    Appender code(function_, block_);
    std::vector<Value> next;
    for (size_t i = 0; i < returned.size(); ++i) {
      Value offset = carried[2 * i];
      Value factor = carried[2 * i + 1];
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
    next.push_back(code.make(Op::add, carried.back(), -1));
    function_.append(block_, {.op = Op::check,
                              .args = {next.back(), code.constant(0)},
                              .cond = Cond::ne,
                              .fault = Fault::stack_overflow,
                              .site = function_.entry_site});
    next.insert(next.end(), function_[call_].args.begin(), function_[call_].args.end());
    return next;
  }

 private:
  // Every return gives the same, so there is nothing to accumulate.
  bool is_known(size_t word) const { return source_.known_results[word].has_value(); }

  Function& function_;
  BlockId block_;
  size_t position_;
  Value call_;
  const bytecode::Function& source_;
  std::unordered_map<uint32_t, int64_t> words_;  // The result word that each value depends on.
};

// The function is built anew from copies of the old one and of the others in its cycle. Each copy
// has a head, which reads what a jump has left in the variables.
class TailLooper {
 public:
  TailLooper(FunctionId self, const Environment& environment, const BodySource& bodies)
      : self_(self),
        environment_(environment),
        bodies_(bodies),
        words_(environment.module.functions[self].result_words) {}

  bool run(Function& original) {
    estimate_frequencies(original, Cfg(original));
    std::optional<double> share;
    for (const BlockId block : original.blocks())
      if (find_call(original, block))
        share = share.value_or(0) + original[block].frequency;
    if (!share || (!environment_.module.functions[self_].circling_calls.empty() &&
                   *share < least_circling_share))
      return false;
    start(original);
    for (size_t i = 0; i < ends_.size(); ++i) {
      const auto [block, carried] = End(ends_[i]);
      std::optional<TailCall> call = find_call(function_, block);
      if (const BlockId head = call ? head_of(call->callee()) : BlockId(); head.valid())
        jump(block, head, call->rewrite(carried));
      else
        apply_accumulators(block, carried);
    }
    promote_variables(function_);
    original = std::move(function_);
    return true;
  }

 private:
  // A block that returns, and what its copy was entered with.
  struct End {
    BlockId block;
    std::vector<Value> carried;
  };

  // A backtrace must not depend on which calls became jumps; see vm::Backtrace.
  bool may_jump(const Site& site, FunctionId callee) const {
    const bytecode::Function& source = environment_.module.functions[site.function];
    return source.circling_calls.empty() ? callee == self_ : source.circles_at(site.origin);
  }

  std::optional<TailCall> find_call(Function& function, BlockId block) const {
    const std::vector<Value>& insts = function[block].insts;
    if (function.terminator(block).op != Op::ret)
      return std::nullopt;
    for (size_t i = insts.size(); i-- > 0 && i + max_tail >= insts.size();) {
      const Inst& inst = function[insts[i]];
      if (inst.op != Op::call || function.sites[inst.site].caller.valid() ||
          !may_jump(function.sites[inst.site], FunctionId(inst.number)))
        continue;
      TailCall call(environment_.module, function, block, i);
      return call.is_possible() ? std::optional(call) : std::nullopt;
    }
    return std::nullopt;
  }

  void start(const Function& original) {
    function_.add_block();
    function_.entry_site = function_.add_site(original.sites[original.entry_site]);
    std::vector<Value> values;
    for (size_t i = 0; i < 2 * words_; ++i)
      values.push_back(function_.constant(static_cast<int64_t>(i % 2)));
    values.push_back(function_.constant(static_cast<int64_t>(
        std::clamp<size_t>(environment_.options.max_stack / smallest_frame, 1, INT64_MAX / 4))));
    for (size_t i = 0; i < environment_.module.functions[self_].parameter_words; ++i)
      values.push_back(
          function_.append(entry_block, {Op::parameter, Kind::word, {}, static_cast<int64_t>(i)}));
    jump(entry_block, add_copy(self_, original), values);
  }

  // Invalid if the function cannot be had.
  BlockId head_of(FunctionId id) {
    if (const auto found = heads_.find(id); found != heads_.end())
      return found->second;
    const std::optional<Function> body =
        bodies_(id, max_cycle_weight - std::min(max_cycle_weight, function_.weight));
    return heads_[id] = body ? add_copy(id, *body) : BlockId();
  }

  int64_t variable(size_t index) {
    while (function_.variables.size() <= index)
      function_.add_variable(Kind::word);
    return static_cast<int64_t>(index);
  }

  void jump(BlockId from, BlockId head, const std::vector<Value>& values) {
    for (size_t i = 0; i < values.size(); ++i)
      function_.append(from, {Op::set_variable, Kind::none, {values[i]}, variable(i)});
    function_.end_with_jump(from, head);
  }

  BlockId add_copy(FunctionId id, const Function& body) {
    const BlockId head = heads_[id] = function_.add_block();
    const auto read = [&](size_t index) {
      return function_.append(head, {Op::get_variable, Kind::word, {}, variable(index)});
    };
    std::vector<Value> carried;
    for (size_t i = 0; i <= 2 * words_; ++i)
      carried.push_back(read(i));
    Arguments args;
    for (size_t i = 0; i < environment_.module.functions[id].parameter_words; ++i)
      args.push_back(read(carried.size() + i));
    // An interpreter that takes over must still apply the accumulators to the result.
    Inst within{Op::state};
    FrameState unfinished{.function = {}, .is_in_call = true};
    for (size_t i = 0; i < 2 * words_; ++i) {
      unfinished.slots.emplace_back(i);
      within.args.push_back(carried[i]);
    }
    if (words_ != 0)
      within.state = function_.add_state(std::move(unfinished));
    const std::vector<BlockId> blocks = copy_function(function_, body, args, {}, &within);
    function_.end_with_jump(head, blocks[0]);
    for (const BlockId block : blocks)
      if (function_.terminator(block).op == Op::ret)
        ends_.push_back({block, carried});
    return head;
  }

  void apply_accumulators(BlockId block, const std::vector<Value>& carried) {
    Inst& end = function_.terminator(block);
    for (size_t i = 0; i < words_; ++i) {
      const Value scaled = function_.insert_before_end(
          block, {Op::mul, Kind::word, {carried[2 * i + 1], end.args[i]}});
      end.args[i] =
          function_.insert_before_end(block, {Op::add, Kind::word, {carried[2 * i], scaled}});
    }
  }

  FunctionId self_;
  const Environment& environment_;
  const BodySource& bodies_;
  size_t words_;  // Of the result, which has the same type all round a cycle.
  Function function_;
  std::map<FunctionId, BlockId> heads_;
  std::vector<End> ends_;
};

}  // namespace

bool loop_tail_calls(Function& function, FunctionId self, const Environment& environment,
                     const BodySource& bodies) {
  return TailLooper(self, environment, bodies).run(function);
}

}  // namespace briljit::jit
