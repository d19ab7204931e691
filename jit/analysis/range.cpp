#include "jit/analysis/range.h"

#include <algorithm>
#include <bit>

namespace briljit::jit {
namespace {

using Wide = __int128;

// Arithmetic wraps, so a result that may overflow can be anything.
Range covering(Wide one_end, Wide other_end) {
  const auto [low, high] = std::minmax(one_end, other_end);
  return low < INT64_MIN || high > INT64_MAX
             ? Range{}
             : Range{static_cast<int64_t>(low), static_cast<int64_t>(high)};
}

Range remainder_range(Range left, Range right) {
  const Wide largest = std::max(std::max(-Wide{right.low}, Wide{right.high}) - 1, Wide{0});
  return covering(left.low >= 0 ? 0 : std::max<Wide>(left.low, -largest),
                  left.high <= 0 ? 0 : std::min<Wide>(left.high, largest));
}

Range shift_range(Op op, Range left, Range right) {
  if (right.low != right.high)
    return op != Op::shl && left.nonnegative() ? Range{0, left.high} : Range{};
  const int bits = static_cast<int>(right.low & 63);
  if (op == Op::shl)
    return covering(left.low * (Wide{1} << bits), left.high * (Wide{1} << bits));
  if (op == Op::sar || left.nonnegative())
    return {left.low >> bits, left.high >> bits};
  return covering(0, UINT64_MAX >> bits);
}

}  // namespace

Range hull(Range left, Range right) {
  return {std::min(left.low, right.low), std::max(left.high, right.high)};
}

Range range_of_result(const Inst& inst, Range left, Range right) {
  const Wide low = left.low;
  const Wide high = left.high;
  switch (inst.op) {
    case Op::add:
      return covering(low + right.low, high + right.high);
    case Op::sub:
      return covering(low - right.high, high - right.low);
    case Op::mul:
      return hull(covering(low * right.low, low * right.high),
                  covering(high * right.low, high * right.high));
    case Op::div:
      if (right.low > 0)
        return hull(covering(low / right.low, low / right.high),
                    covering(high / right.low, high / right.high));
      return right.nonnegative() ? hull(left, {0, 0}) : Range{};
    case Op::rem:
      return remainder_range(left, right);
    case Op::bit_and:
      if (!left.nonnegative() && !right.nonnegative())
        return {};
      return {0, std::min(left.nonnegative() ? left.high : INT64_MAX,
                          right.nonnegative() ? right.high : INT64_MAX)};
    case Op::bit_or:
    case Op::bit_xor:
      if (!left.nonnegative() || !right.nonnegative())
        return {};
      return covering(
          0, (Wide{1} << std::bit_width(static_cast<uint64_t>(left.high | right.high))) - 1);
    case Op::shl:
    case Op::sar:
    case Op::shr:
      return shift_range(inst.op, left, right);
    case Op::compare:
      return {0, 1};
    case Op::length:
      return {0, heap::address_mask};
    case Op::whole_length:
      return {1, heap::address_mask};
    case Op::numeric:
      return counts_bits(inst.numeric()) ? Range{0, 64} : Range{};
    case Op::load:
      return inst.width() != 1 ? Range{}
                               : Range{0, inst.shape == Shape::tag || inst.raw ? UINT8_MAX : 1};
    default:
      return {};
  }
}

std::optional<bool> decide(Cond cond, Range left, Range right) {
  using enum Cond;
  if (!compares_words(cond))
    return std::nullopt;
  if (is_negation(cond)) {
    const auto opposite = decide(negated(cond), left, right);
    return opposite ? std::optional(!*opposite) : std::nullopt;
  }
  if (cond == below || cond == below_eq) {
    if (cond == below && right == Range{0, 0})
      return false;
    if (left.high < 0 && right.nonnegative())
      return false;
    if (!left.nonnegative() || !right.nonnegative())
      return std::nullopt;
    cond = cond == below ? lt : le;
  }
  if (cond == eq) {
    if (left.high < right.low || right.high < left.low)
      return false;
    return left.low == left.high && left == right ? std::optional(true) : std::nullopt;
  }
  if (evaluate(cond, left.high, right.low))
    return true;
  return evaluate(cond, left.low, right.high) ? std::nullopt : std::optional(false);
}

Range refined(Cond cond, Range left, Range right) {
  using enum Cond;
  Wide low = left.low;
  Wide high = left.high;
  const int strict = cond == lt || cond == gt || cond == below || cond == above ? 1 : 0;
  const bool unsigned_less = (cond == below || cond == below_eq) && right.nonnegative();
  const bool unsigned_more = (cond == above || cond == above_eq) && left.nonnegative();
  if (cond == eq || cond == lt || cond == le || unsigned_less)
    high = std::min(high, Wide{right.high} - strict);
  if (cond == eq || cond == gt || cond == ge)
    low = std::max(low, Wide{right.low} + strict);
  if (unsigned_less)
    low = std::max<Wide>(low, 0);
  if (unsigned_more)
    low = std::max(low, std::max<Wide>(right.low, 0) + strict);
  if (cond == ne && right.low == right.high) {
    low += low == right.low ? 1 : 0;
    high -= high == right.low ? 1 : 0;
  }
  return low <= high ? covering(low, high) : left;
}

}  // namespace briljit::jit
