#include "frontend/program.h"

#include <charconv>
#include <cmath>
#include <cstdlib>

#include "base/strings.h"

namespace briljit {

Symbol Names::intern(std::string_view name) {
  if (const auto found = symbols_.find(name); found != symbols_.end())
    return found->second;
  const Symbol symbol(names_.size());
  symbols_.emplace(names_.emplace_back(name), symbol);
  return symbol;
}

Literal Literal::number(std::string_view text) {
  if (text.starts_with('+') && !text.starts_with("+-"))
    text.remove_prefix(1);
  const char* end = text.data() + text.size();
  Literal literal;
  const auto whole = std::from_chars(text.data(), end, literal.integer);
  if (whole.ptr == end && whole.ec == std::errc()) {
    literal.kind = Kind::integer;
    literal.real = std::copysign(static_cast<double>(literal.integer), text[0] == '-' ? -1 : 1);
    return literal;
  }
  if (text.empty() || text[0] == '+' ||
      text.find_first_not_of("0123456789+-.eE") != std::string_view::npos)
    return {};
  // Unlike from_chars, strtod gives infinity or zero for a number out of range.
  const std::string terminated(text);
  char* parsed = nullptr;
  literal.real = std::strtod(terminated.c_str(), &parsed);
  if (*parsed != '\0')
    return {};
  literal.is_decimal = whole.ptr != end;
  const bool fits = literal.is_decimal && literal.real >= -0x1p63 && literal.real < 0x1p63;
  literal.kind = fits ? Kind::fraction : Kind::huge;
  literal.integer = fits ? static_cast<int64_t>(literal.real) : 0;
  literal.integer -= fits && static_cast<double>(literal.integer) > literal.real ? 1 : 0;
  return literal;
}

Literal Literal::character(std::string_view text) {
  const auto code_point = only_character(text);
  return code_point ? Literal{Kind::character, char_from_code_point(*code_point)}
                    : Literal{Kind::string};
}

Literal Literal::escape(char letter) {
  constexpr std::string_view meanings{"\0\a\b\t\n\v\f\r", 8};
  const size_t at = std::string_view("0abtnvfr").find(letter);
  return at == std::string_view::npos ? Literal() : Literal{Kind::character, meanings[at]};
}

void Definition::append(Instruction instruction, Operands& pending) {
  instruction.first_operand = operands.size();
  instruction.argument_count = pending.arguments.size();
  instruction.function_count = pending.functions.size();
  instruction.label_count = pending.labels.size();
  for (auto* list : {&pending.arguments, &pending.functions, &pending.labels}) {
    operands.insert(operands.end(), list->begin(), list->end());
    list->clear();
  }
  instructions.push_back(instruction);
}

void Program::define(Definition definition) {
  definition.module = modules.size() - 1;
  const auto [entry, added] = modules.back().scope.try_emplace(definition.name, definitions.size());
  if (!added)
    entry->second = {};
  definitions.push_back(std::move(definition));
}

TypeId Program::result_type(TypeId written) const {
  const bool none =
      written.valid() && (types.name(written) == "void" || types.name(written) == "None");
  return none ? TypeId() : written;
}

DefinitionId Program::resolve(uint32_t module, Symbol name, std::string& fault) const {
  const auto found = modules[module].scope.find(name);
  if (found == modules[module].scope.end()) {
    fault = fmt::format("there is no function @{}", names[name]);
    return {};
  }
  if (!found->second.valid())
    fault = fmt::format("more than one function is named @{}", names[name]);
  return found->second;
}

std::string Program::show(const Definition& function, const Instruction& instruction) const {
  if (instruction.op == Opcode::label)
    return instruction.name.valid() ? printable(fmt::format(".{}:", names[instruction.name])) : "";
  std::string out;
  if (instruction.dest.valid())
    out = fmt::format("{}{} = ", names[instruction.dest],
                      instruction.type.valid() ? ": " + types.name(instruction.type) : "");
  out +=
      instruction.op == Opcode::unknown ? names[instruction.name] : info(instruction.op).spelling;
  if (instruction.op == Opcode::constant)
    out += instruction.has_float_literal() ? fmt::format(" {}", instruction.literal.real)
                                           : fmt::format(" {}", instruction.literal.integer);
  for (const Symbol name : function.functions(instruction))
    out += " @" + names[name];
  for (const Symbol name : function.arguments(instruction))
    out += ' ' + names[name];
  for (const Symbol name : function.labels(instruction))
    out += " ." + names[name];
  return printable(out) + ';';
}

Diagnostic Program::diagnose(Position position, std::string message, Bookmark* bookmark) const {
  const Source& file = files[position.file];
  if (position.row == 0)
    return {file.name, std::move(message)};
  return {fmt::format("{}:{}:{}", file.name, position.row, position.column), std::move(message),
          file.is_elsewhere
              ? make_excerpt(text_if_readable(file.name), position.row, position.column)
              : make_excerpt(file.text, position.row, position.column, bookmark)};
}

std::string Program::place(const Definition& function, uint32_t index) const {
  if (const Position at = function.position_of(index); at.row != 0)
    return fmt::format("{}:{}:{}", files[at.file].name, at.row, at.column);
  return fmt::format(
      "@{}{}", names[function.name],
      index < function.instructions.size() ? fmt::format(", instruction {}", index) : "");
}

Diagnostic Program::diagnose(const Definition& function, uint32_t index, std::string message,
                             Bookmark* bookmark) const {
  if (const Position position = function.position_of(index); position.row != 0)
    return diagnose(position, std::move(message), bookmark);
  return {place(function, index), std::move(message)};
}

}  // namespace briljit
