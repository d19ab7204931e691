#include "vm/command/arguments.h"

#include <algorithm>
#include <bit>
#include <charconv>
#include <cmath>

#include "base/strings.h"
#include "frontend/inference.h"

namespace briljit::vm {
namespace {

// As in JavaScript: space around it is ignored, and 0x, 0o and 0b give the base.
Literal parse_number(std::string_view word) {
  constexpr std::string_view space = " \t\r\n";
  word.remove_prefix(std::min(word.find_first_not_of(space), word.size()));
  word = word.substr(0, word.find_last_not_of(space) + 1);
  if (const std::optional<double> named = parse_named_float(word))
    return {Literal::Kind::huge, 0, *named};
  const int base = word.size() < 3 || word[0] != '0' || word[2] == '-' ? 0
                   : (word[1] | 32) == 'x'                             ? 16
                   : (word[1] | 32) == 'o'                             ? 8
                   : (word[1] | 32) == 'b'                             ? 2
                                                                       : 0;
  if (base == 0)
    return Literal::number(word);
  int64_t value = 0;
  const auto [end, error] = std::from_chars(word.begin() + 2, word.end(), value, base);
  return end == word.end() && error == std::errc()
             ? Literal{Literal::Kind::integer, value, static_cast<double>(value)}
             : Literal();
}

std::optional<uint64_t> parse_value(TypeId type, std::string_view word) {
  if (type == type::boolean)
    return word == "true" || word == "false" ? std::optional(word == "true" ? 1 : 0) : std::nullopt;
  const Literal literal = type != type::character                      ? parse_number(word)
                          : word.starts_with('\\') && word.size() == 2 ? Literal::escape(word[1])
                                                                       : Literal::character(word);
  if (type == type::real)
    return literal.is_number() ? std::optional(std::bit_cast<uint64_t>(literal.real))
                               : std::nullopt;
  const bool whole = literal.kind == Literal::Kind::fraction &&
                     literal.real == static_cast<double>(literal.integer);
  return whole || literal.kind == Literal::Kind::integer || literal.kind == Literal::Kind::character
             ? std::optional(literal.integer)
             : std::nullopt;
}

}  // namespace

std::optional<double> parse_named_float(std::string_view word) {
  const double sign = word.starts_with('-') ? -1 : 1;
  std::string name(word.substr(word.starts_with('-') || word.starts_with('+') ? 1 : 0));
  std::transform(name.begin(), name.end(), name.begin(), ::tolower);
  if (name != "inf" && name != "infinity" && name != "nan")
    return std::nullopt;
  return std::copysign(name == "nan" ? std::nan("") : HUGE_VAL, sign);
}

std::vector<uint64_t> parse_arguments(const Program& program, const bytecode::Function& entry,
                                      const std::vector<std::string>& words) {
  const Definition& main = program.definitions[entry.definition];
  const auto refuse = [&](std::string message) {
    return LoadError(program.diagnose(main, main.instructions.size(), std::move(message)));
  };
  if (words.size() != main.parameters.size()) {
    std::string signature;
    for (const auto [name, type] : main.parameters)
      signature += fmt::format("{}{}{}", signature.empty() ? " (" : ", ", program.names[name],
                               type.valid() ? ": " + program.types.name(type) : "");
    throw refuse(fmt::format("@main takes {}{}{}, but got {}",
                             counted(main.parameters.size(), "argument"), signature,
                             signature.empty() ? "" : ")", words.size()));
  }
  std::vector<uint64_t> values;
  for (size_t i = 0; i < words.size(); ++i) {
    const auto [name, type] = main.parameters[i];
    if (!is_argument_type(type)) {
      // brili leaves such a parameter undefined.
      values.resize(values.size() +
                    word_count(type.valid() ? program.types.shape(type) : Shape::tagged));
      continue;
    }
    constexpr std::string_view wanted[] = {"an int of at most 64 bits", "true or false", "a float",
                                           "one character"};
    const std::optional<uint64_t> value = parse_value(type, words[i]);
    if (!value)
      throw refuse(fmt::format("the argument for `{}` must be {}, not `{}`", program.names[name],
                               wanted[type - type::integer], words[i]));
    values.push_back(*value);
  }
  return values;
}

}  // namespace briljit::vm
