#include "jit/analysis/induction.h"

namespace briljit::jit {
namespace {

constexpr int max_depth = 32;
constexpr int64_t count_limit = int64_t{1} << 31;
constexpr int64_t counter_limit = int64_t{1} << 61;

bool ascends(Cond cond) {
  return cond == Cond::lt || cond == Cond::le;
}
bool is_inclusive(Cond cond) {
  return cond == Cond::le || cond == Cond::ge;
}

}  // namespace

void Induction::assume_invariant(Value value) {
  assumed_.insert(value);
  forms_.clear();
}

bool Induction::is_affine(Value value) {
  return form(value).affine;
}

std::optional<int64_t> Induction::constant_stride(Value value) {
  return form(value).stride;
}

bool Induction::steps_from(Value value, Value phi, std::vector<std::pair<Value, Op>>& terms) const {
  while (value != phi) {
    const Inst& inst = function_[value];
    if ((inst.op != Op::add && inst.op != Op::sub) || is_invariant(value) ||
        terms.size() == max_depth)
      return false;
    const size_t term = inst.op == Op::add && is_invariant(inst.args[0]) ? 0 : 1;
    if (!is_invariant(inst.args[term]))
      return false;
    terms.emplace_back(inst.args[term], inst.op);
    value = inst.args[1 - term];
  }
  return true;
}

Induction::Form Induction::phi_form(Value phi) {
  std::vector<std::pair<Value, Op>> terms;
  if (function_[phi].block != loop_.header || !steps_from(loop_.next(function_, phi), phi, terms))
    return {};
  uint64_t total = 0;
  for (const auto& [term, op] : terms) {
    if (!function_.is_constant(term))
      return {true};
    const auto number = static_cast<uint64_t>(function_[term].number);
    total += op == Op::add ? number : -number;
  }
  return {true, total};
}

Induction::Form Induction::form(Value value, int depth) {
  const Inst& inst = function_[value];
  if (inst.kind != Kind::word)
    return {};
  if (is_invariant(value))
    return {true, 0};
  if (const auto found = forms_.find(value); found != forms_.end())
    return found->second;
  Form result;
  if (inst.op == Op::phi) {
    result = phi_form(value);
  } else if (is_linear(inst.op) && depth < max_depth) {
    const Form left = form(inst.args[0], depth + 1);
    const Form right = form(inst.args[1], depth + 1);
    result.affine = left.affine && right.affine &&
                    (inst.op != Op::mul || left.stride == 0 || right.stride == 0);
    if (result.affine && left.stride && right.stride) {
      const auto x = static_cast<uint64_t>(*left.stride);
      const auto y = static_cast<uint64_t>(*right.stride);
      if (inst.op != Op::mul)
        result.stride = inst.op == Op::add ? x + y : x - y;
      else if (function_.is_constant(inst.args[1]) || (x == 0 && y == 0))
        result.stride = x * function_[inst.args[1]].number;
    }
  }
  return forms_[value] = result;
}

Value Induction::start(Appender& code, Value value) {
  const Inst& inst = function_[value];
  if (is_invariant(value))
    return value;
  if (inst.op == Op::phi)
    return loop_.initial(function_, value);
  Value& known = starts_[value];
  if (!known.valid()) {
    const Value left = start(code, inst.args[0]);
    known = code.make(inst.op, left, start(code, inst.args[1]));
  }
  return known;
}

Value Induction::stride(Appender& code, Value value) {
  if (const auto number = constant_stride(value))
    return code.constant(*number);
  const Inst& inst = function_[value];
  Value& known = strides_[value];
  if (known.valid())
    return known;
  if (inst.op == Op::phi) {
    std::vector<std::pair<Value, Op>> terms;
    steps_from(loop_.next(function_, value), value, terms);
    known = code.constant(0);
    for (const auto& [term, op] : terms)
      known = code.make(op, known, term);
    return known;
  }
  const bool swap = inst.op == Op::mul && constant_stride(inst.args[0]) == 0;
  const Value left = stride(code, inst.args[swap ? 1 : 0]);
  const Value other = inst.args[swap ? 0 : 1];
  return known = code.make(inst.op, left,
                           inst.op == Op::mul ? start(code, other) : stride(code, other));
}

Condition Induction::continuing() {
  Condition condition = function_.terminator(loop_.latch).condition();
  if (function_[loop_.latch].succs[0] != loop_.header)
    condition.cond = negated(condition.cond);
  if (!compares_words(condition.cond) || constant_stride(condition.left) != 0)
    return condition;
  return {swapped(condition.cond), condition.right, condition.left};
}

bool Induction::is_counted() {
  if (function_.terminator(loop_.latch).op != Op::branch)
    return false;
  const auto [cond, counter, bound] = continuing();
  if ((!orders_signed(cond) && cond != Cond::ne) || !is_affine(counter) ||
      constant_stride(bound) != 0)
    return false;
  const auto step = constant_stride(counter);
  if (!step)
    return cond != Cond::ne;
  const int64_t stride = *step;
  if (cond == Cond::ne)
    return stride == 1 || stride == -1;
  return ascends(cond) ? stride > 0 && stride < count_limit : stride < 0 && stride > -count_limit;
}

Value Induction::repeats(Appender& code, BlockId otherwise) {
  const auto [cond, counter, bound_value] = continuing();
  const Value first = start(code, counter);
  const Value bound = start(code, bound_value);
  const bool up = cond == Cond::ne ? constant_stride(counter) == 1 : ascends(cond);
  const Value step =
      up ? stride(code, counter) : code.make(Op::sub, code.constant(0), stride(code, counter));
  const Value padding = code.make(Op::add, step, -1);
  code.require({Cond::below, padding, code.constant(count_limit - 1)}, otherwise);
  // With a moderate counter and a short distance, nothing here or in the loop can wrap.
  if (cond != Cond::ne)
    code.require(
        {Cond::below, code.make(Op::add, first, counter_limit), code.constant(2 * counter_limit)},
        otherwise);
  const Value gap = up ? code.make(Op::sub, bound, first) : code.make(Op::sub, first, bound);
  const Value distance = code.make(Op::add, gap, is_inclusive(cond) ? step : padding);
  code.require({Cond::below, distance, code.constant(count_limit - 1)}, otherwise);
  return code.make(Op::div, distance, step);
}

// Emitting into blocks that nothing reaches is the simplest way to fold an expression.
std::optional<int64_t> Induction::fold(const std::function<Value(Appender&, BlockId)>& emit,
                                       bool allows_tests) {
  const BlockId scratch = function_.add_block();
  const BlockId failed = function_.add_block();
  Appender code(function_, scratch);
  const auto number = function_.constant_of(emit(code, failed));
  const bool exact = code.block() == scratch || allows_tests;
  for (size_t block = scratch; block < function_.block_count(); ++block)
    function_[BlockId(block)] = {};
  starts_.clear();
  strides_.clear();
  return exact ? number : std::nullopt;
}

std::optional<int64_t> Induction::constant_repeats(bool allows_tests) {
  return is_counted() ? fold([&](Appender& code, BlockId failed) { return repeats(code, failed); },
                             allows_tests)
                      : std::nullopt;
}

std::optional<int64_t> Induction::constant_distance(Value from, Value to) {
  return fold([&](Appender& code, BlockId /*failed*/) {
    return code.make(Op::sub, start(code, to), start(code, from));
  });
}

// The counter moves by one from end to end, so it cannot wrap.
bool Induction::sweeps(Value index, int unit, Value count) {
  const int64_t stride = constant_stride(index).value_or(0);
  if ((stride != unit && stride != -unit) || !is_counted())
    return false;
  const Condition test = continuing();
  const int64_t step = constant_stride(test.left).value_or(0);
  const auto is_zero = [&](const std::function<Value(Appender&)>& emit) {
    return fold([&](Appender& code, BlockId /*failed*/) { return emit(code); }) == 0;
  };
  const auto last_cell = [&](Appender& code) { return code.make(Op::add, count, -1); };
  const int64_t extra = is_inclusive(test.cond) ? step : 0;
  return step * unit == stride && is_zero([&](Appender& code) {
           return code.make(
               Op::sub, start(code, index),
               stride > 0 ? code.constant(0) : code.make(Op::mul, last_cell(code), unit));
         }) &&
         // The value that is tested is the index of the next iteration, and the bound is just past
         // the last.
         is_zero([&](Appender& code) {
           return code.make(
               Op::sub, start(code, test.left),
               code.make(Op::add, step > 0 ? code.constant(0) : last_cell(code), step));
         }) &&
         is_zero([&](Appender& code) {
           return code.make(Op::sub, code.make(Op::add, start(code, test.right), extra),
                            step > 0 ? count : code.constant(-1));
         });
}

void open_preheader(Function& function, const Loop& loop) {
  function[loop.preheader].insts.pop_back();
  function[loop.preheader].succs.clear();
}

void close_preheader(Function& function, Loop& loop, BlockId block) {
  function.append(block, {Op::jump});
  function[block].succs = {loop.header};
  function.set_pred(loop.header, function.pred_index(loop.header, loop.preheader), block);
  loop.preheader = block;
}

}  // namespace briljit::jit
