// Division by constants, after Granlund and Montgomery, "Division by invariant integers using
// multiplication".
#include <bit>

#include "jit/ir/folder.h"

namespace briljit::jit {
namespace {

using Unsigned128 = unsigned __int128;

struct Reciprocal {
  Unsigned128 multiplier;
  int shift;
};

// The smallest shift, from `shift` up, for which (n * multiplier) >> shift is n / divisor for every
// n up to `largest`.
Reciprocal find_reciprocal(uint64_t divisor, Unsigned128 largest, int shift) {
  for (;; ++shift) {
    const Unsigned128 multiplier = (Unsigned128{1} << shift) / divisor + 1;
    if ((multiplier * divisor - (Unsigned128{1} << shift)) * largest < Unsigned128{1} << shift)
      return {multiplier, shift};
  }
}

}  // namespace

Value Folder::divide(Value dividend, int64_t divisor) {
  if (divisor == INT64_MIN)
    return make({Op::compare, Kind::word, {dividend, constant(divisor)}, 0, Cond::eq});
  if (divisor < 0)
    return make(Op::sub, constant(0), divide(dividend, -divisor));
  const Range known = range(dividend);
  const auto size = static_cast<uint64_t>(divisor);
  if (std::has_single_bit(size)) {
    // A shift rounds down, so a negative dividend is first raised by divisor - 1.
    const int bits = std::countr_zero(size);
    if (!known.nonnegative())
      dividend = make(Op::add, dividend,
                      make(Op::shr, bits == 1 ? dividend : make(Op::sar, dividend, 63), 64 - bits));
    return make(Op::sar, dividend, bits);
  }
  if (known.within(0, INT32_MAX) && divisor <= INT32_MAX) {
    const Reciprocal reciprocal = find_reciprocal(size, known.high, 0);
    return make(Op::shr, make(Op::mul, dividend, static_cast<int64_t>(reciprocal.multiplier)),
                reciprocal.shift);
  }
  const Reciprocal reciprocal = find_reciprocal(
      size, known.nonnegative() ? Unsigned128(known.high) : Unsigned128{1} << 63, 64);
  const auto multiplier = static_cast<int64_t>(reciprocal.multiplier);
  Value quotient = make(Op::mul_high, dividend, multiplier);
  if (multiplier < 0)
    quotient = make(Op::add, quotient, dividend);
  quotient = make(Op::sar, quotient, reciprocal.shift - 64);
  return known.nonnegative() ? quotient : make(Op::sub, quotient, make(Op::sar, dividend, 63));
}

Value Folder::remainder(Value dividend, int64_t divisor) {
  const bool power_of_two = divisor > 0 && std::has_single_bit(static_cast<uint64_t>(divisor));
  if (power_of_two && range(dividend).nonnegative())
    return make(Op::bit_and, dividend, divisor - 1);
  const Value quotient = divide(dividend, divisor);
  const bool shifted = power_of_two && function_[quotient].op == Op::sar;
  return make(
      Op::sub, dividend,
      shifted ? make(Op::bit_and, operand(quotient), -divisor) : make(Op::mul, quotient, divisor));
}

}  // namespace briljit::jit
