#include "vm/command/arguments.h"

#include "base/strings.h"
#include "frontend/inference.h"
#include "frontend/numbers.h"

namespace briljit::vm {
namespace {

std::optional<uint64_t> parse_value(TypeId type, std::string_view word) {
  if (type == type::boolean)
    return word == "true" || word == "false" ? std::optional(word == "true" ? 1 : 0) : std::nullopt;
  if (type == type::character) {
    const Literal literal = word.starts_with('\\') && word.size() == 2 ? Literal::escape(word[1])
                                                                       : Literal::character(word);
    return literal.kind == Literal::Kind::character ? std::optional(literal.integer) : std::nullopt;
  }
  // As in JavaScript, space around a number is ignored.
  constexpr std::string_view space = " \t\r\n";
  word.remove_prefix(std::min(word.find_first_not_of(space), word.size()));
  return parse_number(type, word.substr(0, word.find_last_not_of(space) + 1));
}

}  // namespace

Arguments parse_arguments(const Program& program, const bytecode::Function& entry,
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
  Arguments arguments;
  std::vector<uint64_t>& values = arguments.words;
  for (size_t i = 0; i < words.size(); ++i) {
    const auto [name, type] = main.parameters[i];
    if (is_data_type(program.types, type)) {
      values.insert(values.end(), {arguments.files.size(), 0});
      arguments.files.push_back(parse_data(read_source(words[i]), program.types.element(type)));
      continue;
    }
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
  return arguments;
}

}  // namespace briljit::vm
