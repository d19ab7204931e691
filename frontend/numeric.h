// The operations on numbers that are functions in C++, and not operators. The interpreter, the
// compiler's constant folding and compiled code that has no instruction for one all call compute(),
// so they cannot disagree.
#pragma once

#include <bit>
#include <cmath>
#include <cstdint>

#include "base/assertion.h"
#include "base/processor.h"
#include "frontend/opcodes.h"

namespace briljit {

// Each has the name of its Opcode.
#define BRIL_NUMERICS(X) \
  X(popcount)            \
  X(clz)                 \
  X(ctz)                 \
  X(int2float)           \
  X(float2int)           \
  X(fabs)                \
  X(fsqrt)               \
  X(ffloor)              \
  X(fexp)                \
  X(flog)                \
  X(fsin)                \
  X(fcos)                \
  X(fpow)

enum class Numeric : uint8_t {
#define X(name) name,
  BRIL_NUMERICS(X)
#undef X
};

// The two tables have these in the same order.
constexpr Opcode opcode_of(Numeric numeric) {
  return static_cast<Opcode>(static_cast<int>(Opcode::popcount) + static_cast<int>(numeric));
}
constexpr Numeric numeric_of(Opcode opcode) {
  return static_cast<Numeric>(static_cast<int>(opcode) - static_cast<int>(Opcode::popcount));
}
#define X(name) static_assert(opcode_of(Numeric::name) == Opcode::name);
BRIL_NUMERICS(X)
#undef X

constexpr bool counts_bits(Numeric numeric) {
  return numeric <= Numeric::ctz;
}
// No processor has an instruction for these.
constexpr bool is_from_library(Numeric numeric) {
  return numeric >= Numeric::fexp;
}

// `float2int` accepts the floats from minus this up to, but not including, this.
constexpr double int_limit = 0x1p63;
constexpr bool fits_int(double number) {
  return number >= -int_limit && number < int_limit;
}

// Operands and results are bits. Only `fpow` reads `right`. A float that does not fit an int gives
// 0 here, since the check that makes it an error is separate.
inline uint64_t compute(Numeric numeric, uint64_t left, uint64_t right) {
  const auto x = std::bit_cast<double>(left);
  const auto bits = [](double result) { return std::bit_cast<uint64_t>(result); };
  // clang-format off
  switch (numeric) {
    case Numeric::popcount: return std::popcount(left);
    case Numeric::clz: return std::countl_zero(left);
    case Numeric::ctz: return std::countr_zero(left);
    case Numeric::int2float: return bits(static_cast<double>(static_cast<int64_t>(left)));
    case Numeric::float2int: return fits_int(x) ? static_cast<int64_t>(x) : 0;
    case Numeric::fabs: return left << 1 >> 1;
    case Numeric::fsqrt: return x < 0 ? processor::new_nan : processor::float_result(x, x, std::sqrt(x));
    case Numeric::ffloor: return processor::float_result(x, x, std::floor(x));
    case Numeric::fexp: return bits(std::exp(x));
    case Numeric::flog: return bits(std::log(x));
    case Numeric::fsin: return bits(std::sin(x));
    case Numeric::fcos: return bits(std::cos(x));
    case Numeric::fpow: return bits(std::pow(x, std::bit_cast<double>(right)));
  }
  // clang-format on
  BRILJIT_UNREACHABLE("this is no numeric operation");
}

}  // namespace briljit
