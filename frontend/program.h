// A Bril program as it was written, whether in JSON or in text, with its names interned.
#pragma once

#include <deque>
#include <span>
#include <string>
#include <unordered_map>
#include <vector>

#include "base/id.h"
#include "frontend/diagnostic.h"
#include "frontend/opcodes.h"
#include "frontend/source.h"
#include "frontend/types.h"

namespace briljit {

using Symbol = Id<struct SymbolTag>;
using DefinitionId = Id<struct DefinitionTag>;

class Names {
 public:
  Symbol intern(std::string_view name);
  const std::string& operator[](Symbol symbol) const { return names_[symbol]; }
  size_t size() const { return names_.size(); }

 private:
  std::deque<std::string> names_;
  std::unordered_map<std::string_view, Symbol> symbols_;
};

struct Position {
  uint32_t file = 0;  // An index into Program::files.
  uint32_t row = 0;   // Zero if there is no position.
  uint32_t column = 0;
};

struct Literal {
  // A `huge` number does not fit an int. A `string` is not exactly one character.
  enum class Kind : uint8_t { missing, integer, fraction, huge, boolean, character, string };
  Kind kind = Kind::missing;
  int64_t integer = 0;  // Rounded down for a fraction; also holds a bool or a char.
  double real = 0;
  bool is_decimal = false;  // It is written with a point or an exponent.

  // Kind::missing if `text` is no decimal number.
  static Literal number(std::string_view text);
  static Literal character(std::string_view text);
  // What a backslash and this letter stand for; Kind::missing if nothing.
  static Literal escape(char letter);
  bool is_number() const {
    return kind == Kind::integer || kind == Kind::fraction || kind == Kind::huge;
  }
};

// An operation or a label.
struct Instruction {
  Opcode op = Opcode::unknown;
  Symbol name;  // Of a label or an unknown operation.
  Symbol dest;
  TypeId type;
  Position position;
  Literal literal;
  // Arguments, functions and labels lie in this order in Definition::operands.
  uint32_t first_operand = 0;
  uint32_t argument_count = 0;
  uint32_t function_count = 0;
  uint32_t label_count = 0;

  bool has_float_literal() const {
    return literal.is_number() && (type == type::real || (type == type::any && literal.is_decimal));
  }
};

struct Operands {
  std::vector<Symbol> arguments, functions, labels;
};

struct Parameter {
  Symbol name;
  TypeId type;
};

// One function's text.
struct Definition {
  Symbol name;
  uint32_t module = 0;
  Position position;
  std::vector<Parameter> parameters;
  TypeId result;
  std::vector<Instruction> instructions;
  std::vector<Symbol> operands;

  // Moves the contents of `pending` into the function, leaving it empty for the next instruction.
  void append(Instruction instruction, Operands& pending);

  Position position_of(uint32_t index) const {
    return index < instructions.size() ? instructions[index].position : position;
  }
  std::span<const Symbol> arguments(const Instruction& at) const {
    return {operands.data() + at.first_operand, at.argument_count};
  }
  std::span<const Symbol> functions(const Instruction& at) const {
    return {operands.data() + at.first_operand + at.argument_count, at.function_count};
  }
  std::span<const Symbol> labels(const Instruction& at) const {
    return {operands.data() + at.first_operand + at.argument_count + at.function_count,
            at.label_count};
  }
};

struct Import {
  struct Name {
    Symbol original, alias;
  };
  std::string path;
  Position position;
  std::vector<Name> names;
};

// One file's imports and the functions that its code can name.
struct Module {
  uint32_t file = 0;
  std::vector<Import> imports;
  // A name that is defined twice maps to an invalid id.
  std::unordered_map<uint32_t, DefinitionId> scope;
};

struct Program {
  Names names;
  Types types;
  std::deque<Source> files;
  std::deque<Module> modules;  // The first is the one to run.
  std::vector<Definition> definitions;

  // Adds the function to the last module.
  void define(Definition definition);
  // "void" and "None" mean that a function returns nothing.
  TypeId result_type(TypeId written) const;

  // An invalid id, and the reason in `fault`, unless the name stands for exactly one function.
  DefinitionId resolve(uint32_t module, Symbol name, std::string& fault) const;

  // An instruction in the text form.
  std::string show(const Definition& function, const Instruction& instruction) const;

  Diagnostic diagnose(Position position, std::string message, Bookmark* bookmark = nullptr) const;
  // An index past the last instruction stands for the function itself.
  std::string place(const Definition& function, uint32_t index) const;
  Diagnostic diagnose(const Definition& function, uint32_t index, std::string message,
                      Bookmark* bookmark = nullptr) const;
};

}  // namespace briljit
