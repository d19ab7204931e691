#include "tests/random/plain_values.h"

#include <bit>
#include <cmath>
#include <cstdio>
#include <map>

namespace briljit::testing::plain {
namespace {

using Values = std::vector<Value>;

int64_t signed_of(const Value& value) {
  return value.as(Type::integer);
}
uint64_t bits_of(const Value& value) {
  return value.as(Type::integer);
}
double real_of(const Value& value) {
  return std::bit_cast<double>(value.as(Type::real));
}
// Characters compare by their UTF-16 units.
std::pair<int64_t, int64_t> units_of(const Value& value) {
  const int64_t code = value.as(Type::character);
  return code < 0x10000 ? std::pair(code, int64_t{0})
                        : std::pair(0xD800 + ((code - 0x10000) >> 10), code);
}

Value integer(uint64_t bits) {
  return {Type::integer, static_cast<int64_t>(bits)};
}
Value boolean(bool truth) {
  return {Type::boolean, truth ? 1 : 0};
}
Value real(double number) {
  return {Type::real, std::bit_cast<int64_t>(number)};
}
// The first NaN among the operands comes out, made quiet. A new one has its sign set.
Value arithmetic(const Values& a, double result) {
  constexpr int64_t quiet = int64_t{1} << 51;
  for (const Value& operand : a)
    if (std::isnan(real_of(operand)))
      return {Type::real, operand.bits | quiet};
  return std::isnan(result) ? Value{Type::real, -quiet} : real(result);
}

Value divide(const Values& a) {
  const int64_t dividend = signed_of(a[0]);
  require(signed_of(a[1]) != 0);
  return integer(a[1].bits == -1 ? -bits_of(a[0]) : dividend / a[1].bits);
}

Value to_integer(const Values& a) {
  const long double whole = std::trunc(real_of(a[0]));
  require(whole >= INT64_MIN && whole <= INT64_MAX);
  return integer(static_cast<int64_t>(whole));
}

// How many of the bits are `wanted`, going from bit `first` by `step`. Unless it counts `all`, it
// stops at the first that is not.
Value count_bits(const Value& value, int first, int step, uint64_t wanted, bool all) {
  uint64_t count = 0;
  for (int at = first; at >= 0 && at < 64; at += step) {
    const bool matches = (bits_of(value) >> at & 1) == wanted;
    if (!matches && !all)
      break;
    count += matches ? 1 : 0;
  }
  return integer(count);
}

Value to_character(const Values& a) {
  const int64_t code = signed_of(a[0]);
  require(code >= 0 && code <= 0x10FFFF && (code < 0xD800 || code > 0xDFFF));
  return {Type::character, code};
}

Value choose(const Values& a) {
  require(a[1].type > Type::undef && a[2].type > Type::undef);
  return a[a[0].as(Type::boolean) != 0 ? 1 : 2];
}

// Rounds exact digits to 17 places, a tie away from zero. `text` ends with its last digit.
std::string rounded(std::string text) {
  const size_t end = text.find('.') + 18;
  bool carries = text[end] >= '5';
  text.resize(end);
  for (size_t at = end; carries && at-- > 0;) {
    if (text[at] == '.')
      continue;
    carries = text[at] == '9';
    text[at] = carries ? '0' : static_cast<char>(text[at] + 1);
  }
  return carries ? '1' + text : text;
}

std::string printed_real(double number) {
  const std::string sign = std::signbit(number) ? "-" : "";
  if (!std::isfinite(number))
    return std::isnan(number) ? "NaN" : sign + "Infinity";
  const bool fixed = number == 0 || std::fabs(std::log10(std::fabs(number))) < 10;
  char exact[1000];
  std::snprintf(exact, sizeof exact, fixed ? "%.100f" : "%.800e", std::fabs(number));
  const std::string text = exact;
  return sign + rounded(text) + (fixed ? "" : text.substr(text.find('e')));
}

}  // namespace

Type type_named(const std::string& name) {
  static const std::map<std::string, Type> names{{"", Type::unset},         {"int", Type::integer},
                                                 {"bool", Type::boolean},   {"float", Type::real},
                                                 {"char", Type::character}, {"any", Type::any}};
  return name.starts_with("ptr<") ? Type::pointer : names.at(name);
}

Value literal(const std::string& text, Type annotation) {
  if (text == "true" || text == "false")
    return boolean(text == "true");
  if (text == "'\\n'")
    return {Type::character, '\n'};
  if (text[0] != '\'')
    return annotation == Type::real ? real(std::strtod(text.c_str(), nullptr))
                                    : integer(std::stoll(text));
  // One character of UTF-8 between the quotes.
  const size_t bytes = text.size() - 2;
  int64_t code = text[1] & (bytes == 1 ? 0x7F : 0xFF >> (bytes + 1));
  for (size_t i = 2; i <= bytes; ++i)
    code = code << 6 | (text[i] & 0x3F);
  return {Type::character, code};
}

std::string printed(const Value& value) {
  require(value.type > Type::undef);
  if (value.type == Type::integer)
    return std::to_string(value.bits);
  if (value.type == Type::boolean)
    return value.bits != 0 ? "true" : "false";
  if (value.type == Type::real)
    return printed_real(real_of(value));
  if (value.type == Type::pointer)
    return "[object Object]";
  const int more = value.bits < 0x80 ? 0 : value.bits < 0x800 ? 1 : value.bits < 0x10000 ? 2 : 3;
  std::string text(1, static_cast<char>((more == 0 ? 0 : 0xFF80 >> more) | value.bits >> 6 * more));
  for (int i = more; i-- > 0;)
    text += static_cast<char>(0x80 | (value.bits >> 6 * i & 0x3F));
  return text;
}

Operation find_operation(const std::string& op, size_t arity) {
#define GIVES(result) [](const Values& a) { return result; }
#define COMPARISONS(prefix, of)                                   \
  {{prefix "eq", 2}, GIVES(boolean(of(a[0]) == of(a[1])))},       \
      {{prefix "lt", 2}, GIVES(boolean(of(a[0]) < of(a[1])))},    \
      {{prefix "gt", 2}, GIVES(boolean(of(a[0]) > of(a[1])))},    \
      {{prefix "le", 2}, GIVES(boolean(of(a[0]) <= of(a[1])))}, { \
    {prefix "ge", 2}, GIVES(boolean(of(a[0]) >= of(a[1])))        \
  }
  static const std::map<std::pair<std::string, size_t>, Operation> operations{
      COMPARISONS("", signed_of),
      COMPARISONS("f", real_of),
      COMPARISONS("c", units_of),
      {{"add", 2}, GIVES(integer(bits_of(a[0]) + bits_of(a[1])))},
      {{"sub", 2}, GIVES(integer(bits_of(a[0]) - bits_of(a[1])))},
      {{"mul", 2}, GIVES(integer(bits_of(a[0]) * bits_of(a[1])))},
      {{"div", 2}, divide},
      {{"neg", 1}, GIVES(integer(-bits_of(a[0])))},
      {{"abs", 1}, GIVES(integer(signed_of(a[0]) < 0 ? -bits_of(a[0]) : bits_of(a[0])))},
      {{"smax", 2}, GIVES(integer(std::max(signed_of(a[0]), signed_of(a[1]))))},
      {{"smin", 2}, GIVES(integer(std::min(signed_of(a[0]), signed_of(a[1]))))},
      {{"bitand", 2}, GIVES(integer(bits_of(a[0]) & bits_of(a[1])))},
      {{"bitor", 2}, GIVES(integer(bits_of(a[0]) | bits_of(a[1])))},
      {{"bitxor", 2}, GIVES(integer(bits_of(a[0]) ^ bits_of(a[1])))},
      {{"shl", 2}, GIVES(integer(bits_of(a[0]) << bits_of(a[1]) % 64))},
      {{"shr", 2}, GIVES(integer(signed_of(a[0]) >> bits_of(a[1]) % 64))},
      {{"ushr", 2}, GIVES(integer(bits_of(a[0]) >> bits_of(a[1]) % 64))},
      {{"popcount", 1}, GIVES(count_bits(a[0], 0, 1, 1, true))},
      {{"clz", 1}, GIVES(count_bits(a[0], 63, -1, 0, false))},
      {{"ctz", 1}, GIVES(count_bits(a[0], 0, 1, 0, false))},
      {{"int2float", 1}, GIVES(real(static_cast<double>(signed_of(a[0]))))},
      {{"float2int", 1}, to_integer},
      {{"fabs", 1}, GIVES((Value{Type::real, a[0].as(Type::real) & INT64_MAX}))},
      {{"fsqrt", 1}, GIVES(arithmetic(a, std::sqrt(real_of(a[0]))))},
      {{"ffloor", 1}, GIVES(arithmetic(a, std::floor(real_of(a[0]))))},
      {{"fexp", 1}, GIVES(real(std::exp(real_of(a[0]))))},
      {{"flog", 1}, GIVES(real(std::log(real_of(a[0]))))},
      {{"fsin", 1}, GIVES(real(std::sin(real_of(a[0]))))},
      {{"fcos", 1}, GIVES(real(std::cos(real_of(a[0]))))},
      {{"fpow", 2}, GIVES(real(std::pow(real_of(a[0]), real_of(a[1]))))},
      {{"not", 1}, GIVES(boolean(a[0].as(Type::boolean) == 0))},
      {{"and", 2}, GIVES(boolean(a[0].as(Type::boolean) != 0 && a[1].as(Type::boolean) != 0))},
      {{"or", 2}, GIVES(boolean(a[0].as(Type::boolean) != 0 || a[1].as(Type::boolean) != 0))},
      {{"fadd", 2}, GIVES(arithmetic(a, real_of(a[0]) + real_of(a[1])))},
      {{"fsub", 2}, GIVES(arithmetic(a, real_of(a[0]) - real_of(a[1])))},
      {{"fmul", 2}, GIVES(arithmetic(a, real_of(a[0]) * real_of(a[1])))},
      {{"fdiv", 2}, GIVES(arithmetic(a, real_of(a[0]) / real_of(a[1])))},
      {{"fmax", 2}, GIVES(a[real_of(a[0]) > real_of(a[1]) ? 0 : 1])},
      {{"fmin", 2}, GIVES(a[real_of(a[0]) < real_of(a[1]) ? 0 : 1])},
      {{"float2bits", 1}, GIVES(integer(a[0].as(Type::real)))},
      {{"bits2float", 1}, GIVES((Value{Type::real, signed_of(a[0])}))},
      {{"char2int", 1}, GIVES(integer(a[0].as(Type::character)))},
      {{"int2char", 1}, to_character},
      {{"select", 3}, choose},
      {{"ptradd", 2},
       GIVES((Value{Type::pointer, integer(a[0].as(Type::pointer) + bits_of(a[1])).bits,
                    a[0].allocation}))},
  };
#undef COMPARISONS
#undef GIVES
  const auto found = operations.find({op, arity});
  return found == operations.end() ? nullptr : found->second;
}

}  // namespace briljit::testing::plain
