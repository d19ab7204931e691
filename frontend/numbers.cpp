#include "frontend/numbers.h"

#include <algorithm>
#include <bit>
#include <charconv>
#include <cmath>

#include "frontend/program.h"

namespace briljit {
namespace {

template <class Number, class... Base>
std::optional<Number> parse_all(std::string_view word, Base... base) {
  Number value{};
  const auto [end, error] = std::from_chars(word.begin(), word.end(), value, base...);
  return end == word.end() && error == std::errc() ? std::optional(value) : std::nullopt;
}

std::optional<int64_t> parse_prefixed(std::string_view word) {
  if (word.size() < 3 || word[0] != '0' || word[2] == '-')
    return std::nullopt;
  const char letter = static_cast<char>(word[1] | 32);
  const int base = letter == 'x' ? 16 : letter == 'o' ? 8 : letter == 'b' ? 2 : 0;
  return base == 0 ? std::nullopt : parse_all<int64_t>(word.substr(2), base);
}

bool take_sign(std::string_view& word) {
  const bool is_negative = word.starts_with('-');
  word.remove_prefix(is_negative || word.starts_with('+') ? 1 : 0);
  return is_negative;
}

// It works on the digits, since going through a float would change those beyond the sixteenth.
std::optional<int64_t> parse_whole_decimal(std::string_view word) {
  constexpr uint64_t least_magnitude = uint64_t{1} << 63;
  const bool is_negative = take_sign(word);
  const std::string_view digits(
      word.begin(), std::ranges::find_if(word, [](char c) { return c == 'e' || c == 'E'; }));
  // How many digits come before the point, once the exponent has moved it.
  auto places = static_cast<int64_t>(std::min(digits.find('.'), digits.size()));
  const size_t points = std::ranges::count(digits, '.');
  if (points > 1 || digits.size() == points)
    return std::nullopt;
  if (digits.size() != word.size()) {
    word.remove_prefix(digits.size() + 1);
    const bool divides = take_sign(word);
    const std::optional<uint32_t> exponent = parse_all<uint32_t>(word);
    if (!exponent)
      return std::nullopt;
    places += divides ? -int64_t{*exponent} : *exponent;
  }
  uint64_t magnitude = 0;
  const auto append = [&](uint64_t digit) {
    return magnitude <= least_magnitude / 10 &&
           (magnitude = magnitude * 10 + digit) < least_magnitude + (is_negative ? 1 : 0);
  };
  for (const char c : digits)
    if (c != '.' && (c < '0' || c > '9' || (places-- > 0 ? !append(c - '0') : c != '0')))
      return std::nullopt;
  for (; places > 0 && magnitude != 0; --places)
    if (!append(0))
      return std::nullopt;
  return is_negative ? -magnitude : magnitude;
}

// from_chars also takes a NaN with a payload, but no plus sign and nothing that is out of range.
std::optional<double> parse_unusual_float(std::string_view word) {
  if (const std::optional<int64_t> value = parse_prefixed(word))
    return static_cast<double>(*value);
  const Literal literal = Literal::number(word);
  return literal.is_number() ? literal.real : parse_named_float(word);
}

}  // namespace

std::optional<double> parse_named_float(std::string_view word) {
  const double sign = take_sign(word) ? -1 : 1;
  const auto is = [&](std::string_view name) {
    return std::ranges::equal(word, name, [](char c, char lower) { return (c | 32) == lower; });
  };
  if (!is("inf") && !is("infinity") && !is("nan"))
    return std::nullopt;
  return std::copysign(is("nan") ? std::nan("") : HUGE_VAL, sign);
}

std::optional<uint64_t> parse_number(TypeId type, std::string_view word) {
  const auto is_all = [&](std::from_chars_result result) {
    return result.ptr == word.end() && result.ec == std::errc();
  };
  if (type == type::integer) {
    if (int64_t value = 0; is_all(std::from_chars(word.begin(), word.end(), value)))
      return value;
    if (const std::optional<int64_t> value = parse_whole_decimal(word))
      return *value;
    return parse_prefixed(word);
  }
  double value = 0;
  if (!is_all(std::from_chars(word.begin(), word.end(), value)) || std::isnan(value)) {
    const std::optional<double> unusual = parse_unusual_float(word);
    if (!unusual)
      return std::nullopt;
    value = *unusual;
  }
  return std::bit_cast<uint64_t>(value);
}

}  // namespace briljit
