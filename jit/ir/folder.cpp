#include "jit/ir/folder.h"

#include <bit>
#include <cmath>

namespace briljit::jit {
namespace {

bool commutes(Op op) {
  return op == Op::add || op == Op::mul || op == Op::bit_and || op == Op::bit_or ||
         op == Op::bit_xor;
}

int64_t wrapped(Op op, int64_t left, int64_t right) {
  const auto x = static_cast<uint64_t>(left);
  const auto y = static_cast<uint64_t>(right);
  // clang-format off
  switch (op) {
    case Op::add: return x + y;
    case Op::sub: return x - y;
    case Op::mul: return x * y;
    case Op::mul_high: return static_cast<int64_t>(static_cast<__int128>(left) * right >> 64);
    case Op::div: return right == 0 ? 0 : right == -1 ? static_cast<int64_t>(-x) : left / right;
    case Op::rem: return right == 0 || right == -1 ? 0 : left % right;
    case Op::bit_and: return x & y;
    case Op::bit_or: return x | y;
    case Op::bit_xor: return x ^ y;
    case Op::shl: return x << (y & 63);
    case Op::sar: return left >> (y & 63);
    case Op::shr: return x >> (y & 63);
    case Op::excess: return x > y ? x - y : 0;
    default: BRILJIT_UNREACHABLE("this is no arithmetic on words");
  }
  // clang-format on
}

}  // namespace

Value& ValueTable::probe(const Inst& inst) {
  uint64_t hash = static_cast<uint64_t>(inst.op) + 64 * static_cast<uint64_t>(inst.cond) +
                  (static_cast<uint64_t>(inst.number) << 12);
  for (const Value arg : inst.args)
    hash = (hash ^ arg) * 0x9E3779B97F4A7C15;
  for (size_t i = hash >> 32;; ++i) {
    Value& slot = entries_[i & (entries_.size() - 1)];
    if (!slot.valid())
      return slot;
    const Inst& other = function_[slot];
    if (other.op == inst.op && other.kind == inst.kind && other.cond == inst.cond &&
        other.number == inst.number && other.bytes == inst.bytes && other.args == inst.args)
      return slot;
  }
}

Value& ValueTable::entry(const Inst& inst) {
  if (used_ * 2 > entries_.size()) {
    for (const Value value : std::exchange(entries_, std::vector<Value>(entries_.size() * 4)))
      if (value.valid())
        probe(function_[value]) = value;
  }
  Value& slot = probe(inst);
  used_ += slot.valid() ? 0 : 1;
  return slot;
}

Value Folder::make(Inst inst) {
  const Value folded = fold(inst);
  return folded.valid() ? folded : place(std::move(inst));
}

Value Folder::select(Condition condition, Value if_true, Value if_false) {
  return make({Op::select,
               function_[if_true].kind,
               {condition.left, condition.right, if_true, if_false},
               0,
               condition.cond});
}

Range Folder::range(Value value) {
  const Inst& inst = function_[value];
  return inst.op == Op::constant ? Range{inst.number, inst.number} : range_of_result(inst, {}, {});
}

std::optional<bool> Folder::decide(Condition condition) {
  const auto [cond, left, right] = condition;
  if (function_.is_constant(left) && function_.is_constant(right))
    return evaluate(cond, function_[left].number, function_[right].number);
  if (!compares_words(cond))
    return std::nullopt;
  if (const auto holds =
          left == right ? evaluate(cond, 0, 0) : jit::decide(cond, range(left), range(right)))
    return holds;
  // x + 1 < x + 2, if neither can wrap.
  const auto [left_term, left_offset] = split_sum(left);
  const auto [right_term, right_offset] = split_sum(right);
  const auto is_exact = [&, term = left_term](int64_t offset) {
    return offset == 0 || range_of_result({Op::add}, range(term), {offset, offset}) != Range{};
  };
  if (left_term == right_term &&
      (cond == Cond::eq || cond == Cond::ne ||
       (orders_signed(cond) && is_exact(left_offset) && is_exact(right_offset))))
    return evaluate(cond, left_offset, right_offset);
  return std::nullopt;
}

std::optional<int64_t> Folder::constant_operand(Value value, Op op) const {
  return function_[value].op == op && !is_opaque(value)
             ? function_.constant_of(function_[value].args[1])
             : std::nullopt;
}

std::pair<Value, int64_t> Folder::split_sum(Value value) const {
  const Inst& inst = function_[value];
  return inst.op == Op::add && function_.is_constant(inst.args[1])
             ? std::pair(inst.args[0], function_[inst.args[1]].number)
             : std::pair(value, int64_t{0});
}

Value Folder::truncating_divisor(Value product, Value dividend) const {
  const Inst& inst = function_[product];
  for (int i = 0; forms_remainders_ && inst.op == Op::mul && i < 2; ++i) {
    const Inst& quotient = function_[inst.args[i]];
    if (quotient.op == Op::div && quotient.args[0] == dividend &&
        quotient.args[1] == inst.args[1 - i])
      return quotient.args[1];
  }
  return {};
}

Value Folder::fold(Inst& inst) {
  if (inst.kind == Kind::vector)
    return {};
  if (is_word_arithmetic(inst.op))
    return fold_words(inst);
  if (is_float_arithmetic(inst.op))
    return fold_floats(inst);
  if (inst.op == Op::compare || inst.op == Op::select)
    return fold_choice(inst);
  if (inst.op == Op::numeric && function_.is_constant(inst.args[0]) &&
      function_.is_constant(inst.args.back()))
    return function_.constant(
        static_cast<int64_t>(compute(inst.numeric(), function_[inst.args[0]].number,
                                     function_[inst.args.back()].number)),
        inst.kind);
  if (inst.op == Op::pin && inst.number == 0) {
    const Inst& inner = function_[inst.args[0]];
    const bool is_repeated =
        inner.op == Op::pin && inner.number == 0 && !inst.raw && inner.args[1] == inst.args[1];
    return is_repeated || function_.is_constant(inst.args[1]) ? inst.args[0] : Value();
  }
  if (inst.op != Op::cast)
    return {};
  const Inst& source = function_[inst.args[0]];
  return source.op == Op::cast       ? source.args[0]
         : source.op == Op::constant ? function_.constant(source.number, inst.kind)
                                     : Value();
}

Value Folder::fold_words(Inst& inst) {
  Value& left = inst.args[0];
  Value& right = inst.args[1];
  if (function_.is_constant(left) && function_.is_constant(right))
    return constant(wrapped(inst.op, function_[left].number, function_[right].number));
  if (commutes(inst.op) && !function_.is_constant(right) &&
      (function_.is_constant(left) || left > right))
    std::swap(left, right);
  switch (inst.op) {
    case Op::add:
      return fold_add(left, right);
    case Op::sub:
      return fold_sub(left, right);
    case Op::mul:
      return fold_mul(left, right);
    case Op::div:
    case Op::rem:
      return fold_division(inst.op, left, right);
    default:
      return fold_bits(inst.op, left, right);
  }
}

// Constants move outwards in sums, where they meet each other and end up in addresses.
Value Folder::fold_add(Value left, Value right) {
  const auto inner = constant_operand(left, Op::add);
  if (const auto number = function_.constant_of(right)) {
    if (*number == 0)
      return left;
    if (inner)
      return make(Op::add, operand(left), wrapped(Op::add, *inner, *number));
    if (function_[left].op == Op::sub && function_.is_constant(operand(left)))
      return make(Op::sub, make(Op::add, operand(left), right), function_[left].args[1]);
    return {};
  }
  for (int i = 0; i < 2; ++i, std::swap(left, right)) {
    const Inst& inst = function_[left];
    if (inst.op == Op::sub && inst.args[1] == right)
      return inst.args[0];
    if (const auto number = constant_operand(left, Op::add))
      return make(Op::add, make(Op::add, operand(left), right), *number);
  }
  return {};
}

Value Folder::fold_sub(Value left, Value right) {
  if (left == right)
    return constant(0);
  if (const auto number = function_.constant_of(right))
    return make(Op::add, left, wrapped(Op::sub, 0, *number));
  if (const Value divisor = truncating_divisor(right, left); divisor.valid())
    return make(Op::rem, left, divisor);
  const Inst& minuend = function_[left];
  if (minuend.op == Op::add && (minuend.args[0] == right || minuend.args[1] == right))
    return minuend.args[minuend.args[0] == right ? 1 : 0];
  if (function_[right].op == Op::sub && operand(right) == left)
    return function_[right].args[1];
  if (const auto number = constant_operand(left, Op::add))
    return make(Op::add, make(Op::sub, operand(left), right), *number);
  if (const auto number = constant_operand(right, Op::add))
    return make(Op::add, make(Op::sub, left, operand(right)), wrapped(Op::sub, 0, *number));
  return {};
}

Value Folder::fold_mul(Value left, Value right) {
  const auto number = function_.constant_of(right);
  if (!number)
    return {};
  if (*number == 0 || *number == 1)
    return *number == 0 ? right : left;
  if (*number == -1)
    return make(Op::sub, constant(0), left);
  if (const auto inner = constant_operand(left, Op::mul))
    return make(Op::mul, operand(left), wrapped(Op::mul, *inner, *number));
  if (const auto inner = constant_operand(left, Op::add);
      inner && *inner > -4096 && *inner < 4096 && *number > 0 && *number < 65536)
    return make(Op::add, make(Op::mul, operand(left), right), *inner * *number);
  return {};
}

Value Folder::fold_division(Op op, Value left, Value right) {
  const auto number = function_.constant_of(right);
  if (!number)
    return {};
  if (*number >= -1 && *number <= 1)
    return op == Op::rem ? constant(0) : make(Op::mul, left, right);
  if (*number > 0 && range(left).within(1 - *number, *number - 1))
    return op == Op::rem ? left : constant(0);
  int64_t product = 0;
  if (const auto inner = constant_operand(left, Op::div);
      op == Op::div && inner && *inner > 0 && *number > 0 &&
      !__builtin_mul_overflow(*inner, *number, &product))
    return make(Op::div, operand(left), product);
  return {};
}

Value Folder::fold_bits(Op op, Value left, Value right) {
  if (left == right && commutes(op))
    return op == Op::bit_xor ? constant(0) : left;
  const auto number = function_.constant_of(right);
  if (!number || op == Op::mul_high || op == Op::excess)
    return {};
  if (*number == 0)
    return op == Op::bit_and ? right : left;
  // This is how a language without an unsigned shift writes one.
  if (const auto bits = constant_operand(left, Op::sar);
      op == Op::bit_and && bits && static_cast<uint64_t>(*number) == UINT64_MAX >> (*bits & 63))
    return make(Op::shr, operand(left), *bits);
  const bool low_mask = std::has_single_bit(static_cast<uint64_t>(*number) + 1);
  if (op == Op::bit_and && (*number == -1 || (low_mask && range(left).within(0, *number))))
    return left;
  if (op == Op::bit_or && low_mask && range(left).within(0, *number))
    return right;
  if (op == Op::bit_xor && constant_operand(left, op) == number)
    return operand(left);
  if (const Inst& test = function_[left];
      op == Op::bit_xor && *number == 1 && test.op == Op::compare)
    return make({Op::compare, Kind::word, test.args, 0, negated(test.cond)});
  return {};
}

Value Folder::fold_floats(Inst& inst) {
  // The order of the operands shows only when both are NaN.
  if (const auto left = function_.constant_of(inst.args[0]);
      left && !std::isnan(std::bit_cast<double>(*left)) && !function_.is_constant(inst.args[1]) &&
      (inst.op == Op::fadd || inst.op == Op::fmul))
    std::swap(inst.args[0], inst.args[1]);
  const auto right = function_.constant_of(inst.args[1]);
  if (!right)
    return {};
  const auto y = std::bit_cast<double>(*right);
  if (const auto left = function_.constant_of(inst.args[0])) {
    const auto x = std::bit_cast<double>(*left);
    const double result = inst.op == Op::fadd   ? x + y
                          : inst.op == Op::fsub ? x - y
                          : inst.op == Op::fmul ? x * y
                                                : x / y;
    // C++ does not say which NaN comes out.
    return std::isnan(result) ? Value()
                              : function_.constant(std::bit_cast<int64_t>(result), Kind::real);
  }
  const bool power_of_two =
      static_cast<uint64_t>(*right) << 12 == 0 && std::isnormal(y) && std::isnormal(1 / y);
  if (inst.op != Op::fdiv || !power_of_two)
    return {};
  return make({Op::fmul,
               Kind::real,
               {inst.args[0], function_.constant(std::bit_cast<int64_t>(1 / y), Kind::real)}});
}

Value Folder::fold_choice(Inst& inst) {
  inst.set_condition(canonical(inst.condition()));
  const auto holds = decide(inst.condition());
  if (inst.op == Op::compare && holds)
    return constant(*holds ? 1 : 0);
  if (inst.op == Op::compare) {
    const bool tests_bool = inst.cond == Cond::ne && function_.constant_of(inst.args[1]) == 0 &&
                            range(inst.args[0]).within(0, 1);
    return tests_bool ? inst.args[0] : Value();
  }
  const Value if_true = inst.args[2];
  const Value if_false = inst.args[3];
  if (holds || if_true == if_false)
    return holds == false ? if_false : if_true;
  const auto yes = function_.constant_of(if_true);
  const auto no = function_.constant_of(if_false);
  if (inst.kind != Kind::word || !yes || !no ||
      (*yes != wrapped(Op::add, *no, 1) && *no != wrapped(Op::add, *yes, 1)))
    return {};
  // A choice between neighbouring constants adds the condition to the smaller.
  const bool flipped = *no == wrapped(Op::add, *yes, 1);
  return make(Op::add, flipped ? if_true : if_false,
              make({Op::compare,
                    Kind::word,
                    {inst.args[0], inst.args[1]},
                    0,
                    flipped ? negated(inst.cond) : inst.cond}));
}

Condition Folder::canonical(Condition condition) {
  auto [cond, left, right] = condition;
  if (!compares_words(cond))
    return condition;
  if (function_.is_constant(left) && !function_.is_constant(right))
    return canonical({swapped(cond), right, left});
  if (cond != Cond::eq && cond != Cond::ne)
    return condition;
  for (int i = 0; i < 2; ++i, std::swap(left, right))
    if (const Value divisor = truncating_divisor(left, right); divisor.valid())
      return canonical({cond, make(Op::rem, right, divisor), constant(0)});
  const auto number = function_.constant_of(right);
  if (!number)
    return condition;
  const Inst& inst = function_[left];
  if (inst.op == Op::compare && (*number == 0 || *number == 1))
    return {(cond == Cond::ne) == (*number == 0) ? inst.cond : negated(inst.cond), inst.args[0],
            inst.args[1]};
  if (const auto mask = constant_operand(left, Op::bit_xor))
    return canonical({cond, operand(left), constant(*mask ^ *number)});
  if (inst.op == Op::sub && *number == 0)
    return canonical({cond, inst.args[0], inst.args[1]});
  if (const auto divisor = constant_operand(left, Op::rem);
      divisor && *divisor > 0 && std::has_single_bit(static_cast<uint64_t>(*divisor)) &&
      *number == 0)
    return {cond, make(Op::bit_and, operand(left), *divisor - 1), right};
  return condition;
}

void Appender::require(Condition condition, BlockId otherwise) {
  if (decide(condition) == true)
    return;
  if (!otherwise.valid()) {
    BRILJIT_ASSERT(guard_.state.valid() && guard_.site.valid());
    guard_.set_condition(condition);
    function_.append(block_, guard_);
    return;
  }
  const BlockId next = function_.add_block();
  function_.end_with_branch(block_, condition, next, otherwise, odds::certain);
  block_ = next;
}

void Appender::take_over(Inst& guard) const {
  guard.take_state(guard_);
  guard.doubt = guard_.doubt;
}

void Appender::adopt(Value value) {
  function_[value].block = block_;
  function_[block_].insts.push_back(value);
}

Value Appender::place(Inst inst) {
  if (!inst.is_pure())
    return function_.append(block_, std::move(inst));
  Value& known = table_.entry(inst);
  if (!known.valid())
    known = function_.append(block_, std::move(inst));
  return known;
}

}  // namespace briljit::jit
