#include "vm/services/format.h"

#include <algorithm>
#include <bit>
#include <charconv>
#include <cmath>
#include <cstring>

#include "base/strings.h"

namespace briljit::vm {
namespace {

constexpr int decimals = 17;
constexpr uint64_t decimal_scale = 100'000'000'000'000'000;
constexpr uint64_t group_scale = 100'000'000;
constexpr uint64_t ascii_zeros = 0x3030303030303030;

char* copy(char* out, std::string_view text) {
  return std::copy(text.begin(), text.end(), out);
}

// The eight digits of a number below 10^8, one in each byte and in memory order. It splits the
// number in halves, quarters and eighths, side by side in one word, with no branch to mispredict.
uint64_t spread_digits(uint64_t value) {
  const uint64_t halves = value / 10'000 | value % 10'000 << 32;
  const uint64_t hundreds = (halves * 10'486 >> 20) & 0x7F'0000'007F;
  const uint64_t quarters = hundreds | (halves - 100 * hundreds) << 16;
  const uint64_t tens = (quarters * 103 >> 10) & 0x000F'000F'000F'000F;
  return tens | (quarters - 10 * tens) << 8;
}

char* write_group(char* out, uint64_t value) {
  const uint64_t text = spread_digits(value) + ascii_zeros;
  std::memcpy(out, &text, sizeof text);
  return out + sizeof text;
}

char* write_unsigned(char* out, uint64_t value) {
  if (value >= group_scale)
    return write_group(write_unsigned(out, value / group_scale), value % group_scale);
  const uint64_t digits = spread_digits(value);
  const int leading_zeros = std::countr_zero(digits | uint64_t{1} << 56) / 8;
  const uint64_t text = (digits + ascii_zeros) >> 8 * leading_zeros;
  std::memcpy(out, &text, sizeof text);
  return out + sizeof text - leading_zeros;
}

// For zero and magnitudes between 1e-10 and 1e10. The arithmetic is exact, and a tie rounds up.
char* write_fixed(char* out, double magnitude) {
  const auto bits = std::bit_cast<uint64_t>(magnitude);
  const int shift = bits == 0 ? 1 : 1075 - static_cast<int>(bits >> 52);
  const unsigned __int128 mantissa =
      bits == 0 ? 0 : (bits & ((uint64_t{1} << 52) - 1)) | uint64_t{1} << 52;
  const unsigned __int128 whole = mantissa >> shift;
  const auto fraction = static_cast<uint64_t>(
      ((((mantissa - (whole << shift)) * decimal_scale) >> (shift - 1)) + 1) >> 1);
  // No double is within 5e-18 below a whole number, so the fraction cannot carry.
  out = write_unsigned(out, static_cast<uint64_t>(whole));
  *out++ = '.';
  *out++ = static_cast<char>('0' + fraction / (group_scale * group_scale));
  return write_group(write_group(out, fraction / group_scale % group_scale),
                     fraction % group_scale);
}

// The library rounds a tie to even, so it is asked for more digits and the rounding is done here.
char* write_exponential(char* out, double magnitude) {
  constexpr int precision = 45;
  char text[precision + 16];
  char* end =
      std::to_chars(text, std::end(text), magnitude, std::chars_format::scientific, precision).ptr;
  char* last = text + 1 + decimals;
  if (last[1] >= '5') {
    char* digit = last;
    for (; *digit == '9'; --digit)
      *digit = '0';
    if (*digit == '.')
      return std::to_chars(out, out + max_formatted_bytes, magnitude, std::chars_format::scientific,
                           decimals)
          .ptr;
    ++*digit;
  }
  return std::copy(text + 2 + precision, end, std::copy(text, last + 1, out));
}

}  // namespace

char* format_int(char* out, int64_t value) {
  *out = '-';
  return write_unsigned(out + (value < 0 ? 1 : 0),
                        value < 0 ? -static_cast<uint64_t>(value) : value);
}

char* format_float(char* out, double value) {
  if (std::isnan(value))
    return copy(out, "NaN");
  if (std::signbit(value))
    *out++ = '-';
  const double magnitude = std::fabs(value);
  if (std::isinf(value))
    return copy(out, "Infinity");
  // brili asks whether the rounded logarithm is within 10. These are the nearest numbers that fail.
  const bool fixed =
      magnitude == 0 || (magnitude > 1.000000000000002e-10 && magnitude < 9999999999.99998);
  return fixed ? write_fixed(out, magnitude) : write_exponential(out, magnitude);
}

char* format_value(char* out, const Types& types, uint64_t first, TypeId tag) {
  if (tag == type::integer)
    return format_int(out, static_cast<int64_t>(first));
  if (tag == type::boolean)
    return copy(out, first != 0 ? "true" : "false");
  if (tag == type::real)
    return format_float(out, std::bit_cast<double>(first));
  if (tag == type::character) {
    std::string text;
    append_utf8(text, first & (late_char_bit - 1));
    return copy(out, text);
  }
  return copy(out, tag == type::pointer                ? "[object Object]"
                   : tag == type::thread               ? "[thread]"
                   : types.kind(tag) == TypeKind::mvar ? "[mvar]"
                                                       : "[cont]");
}

}  // namespace briljit::vm
