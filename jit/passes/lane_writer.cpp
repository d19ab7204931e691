#include "jit/passes/lane_writer.h"

#include <bit>

namespace briljit::jit {
namespace {

// See the `mul` of vectors in ir.h.
constexpr int64_t left_is_small = 1;
constexpr int64_t right_is_small = 2;

}  // namespace

Value LaneWriter::emit(Inst inst) {
  inst.kind = Kind::vector;
  inst.bytes = plan_.lane_bytes;
  return wide_.body().make(std::move(inst));
}

Value LaneWriter::make(Op op, Value left, Value right, int64_t number) {
  return emit({op, Kind::vector, {left, right}, number});
}

// An affine value in the first of the iterations.
Value LaneWriter::scalar(Value value) {
  if (plan_.induction.is_invariant(value))
    return value;
  Value& known = scalars_[value];
  if (!known.valid()) {
    const Value left = scalar(function_[value].args[0]);
    known = wide_.body().make(function_[value].op, left, scalar(function_[value].args[1]));
  }
  return known;
}

Value LaneWriter::broadcast(Appender& code, Value value) {
  constexpr int64_t in_every_byte = 0x0101'0101'0101'0101;
  if (plan_.lane_bytes == 1)
    value = code.make(Op::mul, code.make(Op::bit_and, value, UINT8_MAX), in_every_byte);
  return code.make({Op::broadcast, Kind::vector, {value}});
}

// Lanes follow the addresses, so in a falling loop the first iteration has the last lane.
Value LaneWriter::vector(Value value) {
  Value& known = vectors_[value];
  if (known.valid())
    return known;
  if (plan_.induction.is_invariant(value))
    return known = broadcast(wide_.setup(), value);
  const std::optional<int64_t> stride = plan_.induction.constant_stride(value);
  if (!stride)
    return known = compute(function_[value]);
  Appender& body = wide_.body();
  const Value step = body.make(Op::mul, body.constant(*stride), plan_.direction);
  const Value lowest = body.make(
      Op::sub, scalar(value), body.make(Op::mul, step, plan_.direction < 0 ? plan_.lanes - 1 : 0));
  const Value first = broadcast(body, lowest);
  return known = make(Op::add, first,
                      wide_.setup().make({Op::ramp, Kind::vector, {}, function_[step].number}));
}

Value LaneWriter::compute(const Inst& inst) {
  switch (inst.op) {
    case Op::load:
      return in_lane_order(inst, emit(widened(inst, Op::load)));
    case Op::cast:
      return vector(inst.args[0]);
    case Op::phi: {
      Value result = vector(inst.args.back());
      for (size_t i = inst.args.size() - 1; i-- > 0;) {
        const Value way = edge_mask(function_[inst.block].preds[i], inst.block);
        result = blend(way, vector(inst.args[i]), result);
      }
      return result;
    }
    case Op::compare: {
      // A mask is -1 or 0, so adding one to it negates it as a bool.
      const bool negates = inst.cond == Cond::ne || inst.cond == Cond::le || inst.cond == Cond::ge;
      const Value lanes =
          mask({negates ? negated(inst.cond) : inst.cond, inst.args[0], inst.args[1]});
      return make(negates ? Op::add : Op::bit_and, lanes, splat(1));
    }
    case Op::numeric:
      return apply(inst.numeric(), vector(inst.args[0]));
    case Op::select:
      return choose(inst);
    case Op::mul:
      return multiply(inst);
    case Op::div:
    case Op::rem:
      return divide(inst);
    case Op::shl:
    case Op::sar:
    case Op::shr:
      return make(inst.op, vector(inst.args[0]), inst.args[1]);
    default: {
      const Value left = vector(inst.args[0]);
      return make(inst.op, left, vector(inst.args[1]));
    }
  }
}

Inst LaneWriter::widened(const Inst& access, Op op) {
  const bool falls = plan_.induction.constant_stride(access.args[1]) == -1;
  return {.op = op,
          .args = {access.args[0], scalar(access.args[1])},
          .number = access.number - (falls ? (plan_.lanes - 1) * access.scale() : 0),
          .shape = access.shape,
          .effects = op == Op::load ? uint16_t{effect::reads} : access.effects,
          .site = access.site,
          .bytes = plan_.lane_bytes};
}

Value LaneWriter::in_lane_order(const Inst& access, Value lanes) {
  return plan_.induction.constant_stride(access.args[1]) == plan_.direction
             ? lanes
             : emit({Op::reverse_lanes, Kind::vector, {lanes}});
}

void LaneWriter::store(const Inst& store) {
  Value lanes = vector(store.args[2]);
  if (const Value runs = block_mask(store.block); runs.valid())
    lanes = blend(runs, lanes, in_lane_order(store, emit(widened(store, Op::load))));
  Inst wide = widened(store, Op::store);
  wide.args.push_back(in_lane_order(store, lanes));
  wide_.body().make(std::move(wide));
}

// A back end compares lanes only for equal and greater, and floats for equal, less and at most.
Value LaneWriter::compare(Cond cond, Value left, Value right) {
  const auto inverted = [&] {
    const Value opposite = compare(negated(cond), left, right);
    return make(Op::bit_xor, opposite, splat(-1));
  };
  if (cond == Cond::eq || cond == Cond::gt || (!compares_words(cond) && !is_negation(cond)))
    return emit({Op::compare, Kind::vector, {left, right}, 0, cond});
  if (cond == Cond::lt || cond == Cond::below)
    return compare(swapped(cond), right, left);
  if (cond != Cond::above)
    return inverted();
  const Value sign = splat(plan_.lane_bytes == 1 ? INT8_MIN : INT64_MIN);
  const Value shifted = make(Op::bit_xor, left, sign);
  return compare(Cond::gt, shifted, make(Op::bit_xor, right, sign));
}

bool LaneWriter::has_term(Value sum, Value term) const {
  const Inst& inst = function_[sum];
  return sum == term || (inst.op == Op::add && (inst.args[0] == term || inst.args[1] == term));
}

Value LaneWriter::other_term(Value sum, Value term) {
  return sum == term ? splat(0) : function_[sum].args[function_[sum].args[0] == term ? 1 : 0];
}

Value LaneWriter::blend(Value mask, Value if_set, Value otherwise) {
  if (!mask.valid() || if_set == otherwise)
    return if_set;
  const Inst& test = function_[mask];
  if (test.op == Op::bit_xor && test.args[1] == splat(-1))
    return blend(test.args[0], otherwise, if_set);
  if (otherwise == splat(0))
    return make(Op::bit_and, mask, if_set);
  // A conditional sum then waits for one addition in each iteration, and not for a blend too.
  for (const Value sum : {if_set, otherwise}) {
    if (function_[sum].op != Op::add)
      continue;
    for (const Value base : Arguments(function_[sum].args)) {
      if (function_[base].op != Op::phi || !has_term(if_set, base) || !has_term(otherwise, base))
        continue;
      const Value added = other_term(if_set, base);
      return make(Op::add, base, blend(mask, added, other_term(otherwise, base)));
    }
  }
  const bool is_extreme = test.op == Op::compare &&
                          (test.cond == Cond::gt || test.cond == Cond::flt) &&
                          std::minmax(test.args[0], test.args[1]) == std::minmax(if_set, otherwise);
  if (is_extreme)
    return emit(
        {Op::select, Kind::vector, {test.args[0], test.args[1], if_set, otherwise}, 0, test.cond});
  return emit({Op::select, Kind::vector, {mask, mask, if_set, otherwise}, 0, Cond::any});
}

Value LaneWriter::choose(const Inst& select) {
  const Value holds = mask(select.condition());
  const Value if_true = vector(select.args[2]);
  return blend(holds, if_true, vector(select.args[3]));
}

Value LaneWriter::apply(Numeric numeric, Value lanes) {
  if (numeric != Numeric::ctz)
    return emit({Op::numeric, Kind::vector, {lanes}, static_cast<int64_t>(numeric)});
  const Value lowered = make(Op::add, lanes, splat(-1));
  return apply(Numeric::popcount, make(Op::bit_and, lowered, make(Op::bit_xor, lanes, splat(-1))));
}

Value LaneWriter::multiply(const Inst& inst) {
  const auto factor = static_cast<uint64_t>(function_.constant_of(inst.args[1]).value_or(-1));
  const Value left = vector(inst.args[0]);
  const auto shifted = [&](uint64_t power) {
    return make(Op::shl, left, function_.constant(std::countr_zero(power)));
  };
  if (std::has_single_bit(factor))
    return shifted(factor);
  if (std::has_single_bit(factor - 1))
    return make(Op::add, shifted(factor - 1), left);
  if (std::has_single_bit(factor + 1))
    return make(Op::sub, shifted(factor + 1), left);
  return make(Op::mul, left, vector(inst.args[1]), factor <= UINT32_MAX ? right_is_small : 0);
}

Value LaneWriter::divide(const Inst& inst) {
  const int64_t divisor = function_[inst.args[1]].number;
  const int bits = static_cast<int>(std::bit_width(static_cast<uint64_t>(divisor - 1)));
  const Value dividend = vector(inst.args[0]);
  if (divisor == int64_t{1} << bits && inst.nonnegative)
    return inst.op == Op::div ? make(Op::shr, dividend, function_.constant(bits))
                              : make(Op::bit_and, dividend, splat(divisor - 1));
  if (divisor == int64_t{1} << bits) {
    const Value negative = compare(Cond::lt, dividend, splat(0));
    const Value raised = make(Op::add, dividend, make(Op::bit_and, negative, splat(divisor - 1)));
    return inst.op == Op::div ? make(Op::sar, raised, function_.constant(bits))
                              : make(Op::sub, dividend, make(Op::bit_and, raised, splat(-divisor)));
  }
  // Lanes have only a 32-bit multiply, which is enough for sums of pixels and the like.
  constexpr int small_bits = 31;
  const Value excess = make(Op::shr, dividend, function_.constant(small_bits));
  suspect(inst.block, compare(Cond::gt, excess, splat(0)));
  const Value scaled =
      make(Op::mul, dividend, splat((int64_t{1} << (small_bits + bits)) / divisor + 1),
           left_is_small | right_is_small);
  const Value quotient = make(Op::shr, scaled, function_.constant(small_bits + bits));
  return inst.op == Op::div
             ? quotient
             : make(Op::sub, dividend,
                    make(Op::mul, quotient, splat(divisor), left_is_small | right_is_small));
}

Value LaneWriter::both(Value mask, Value other) {
  return !mask.valid() ? other : make(Op::bit_and, mask, other);
}

// No lane leaves the loop, or the iterations would have gone back to the scalar one.
Value LaneWriter::edge_mask(BlockId from, BlockId to) {
  const Value runs = block_mask(from);
  const Edges& succs = function_[from].succs;
  if (succs.size() == 1 || !loop_.contains(succs[0]) || !loop_.contains(succs[1]))
    return runs;
  Condition condition = function_.terminator(from).condition();
  if (succs[0] != to)
    condition.cond = negated(condition.cond);
  return both(runs, mask(condition));
}

Value LaneWriter::block_mask(BlockId block) {
  if (!plan_.is_conditional(block))
    return {};
  Value& known = masks_[block];
  if (known.valid())
    return known;
  Value runs;
  for (const BlockId pred : function_[block].preds) {
    Value way = edge_mask(pred, block);
    if (!way.valid())
      way = splat(-1);
    runs = runs.valid() ? make(Op::bit_or, runs, way) : way;
  }
  return known = runs;
}

void LaneWriter::suspect(BlockId block, Value mask) {
  mask = both(block_mask(block), mask);
  suspects_ = suspects_.valid() && suspects_ != mask ? make(Op::bit_or, suspects_, mask) : mask;
}

}  // namespace briljit::jit
