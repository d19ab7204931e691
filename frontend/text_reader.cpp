// A recursive-descent reader of Bril's text form.
#include <algorithm>

#include "base/strings.h"
#include "frontend/limits.h"
#include "frontend/readers.h"

namespace briljit {
namespace {

bool is_digit(char c) {
  return c >= '0' && c <= '9';
}
bool starts_name(char c) {
  return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_' || c == '%';
}
bool continues_name(char c) {
  return starts_name(c) || is_digit(c) || c == '.';
}

class TextReader {
 public:
  explicit TextReader(Program& program)
      : program_(program),
        rest_(program.files.back().text),
        position_{program.modules.back().file, 1, 1} {}

  void read() {
    skip_space();
    while (!rest_.empty()) {
      if (peek() == '@')
        read_function();
      else if (accept_word("from"))
        read_import();
      else if (accept_word("struct"))
        skip_struct();
      else
        fail("a function, such as @main");
    }
  }

 private:
  char peek(size_t ahead = 0) const { return ahead < rest_.size() ? rest_[ahead] : '\0'; }

  std::string_view advance(size_t count) {
    const std::string_view taken = rest_.substr(0, count);
    for (const char c : taken) {
      if (c == '\n')
        position_ = {position_.file, position_.row + 1, 1};
      else if ((c & 0xC0) != 0x80)
        ++position_.column;
    }
    rest_.remove_prefix(taken.size());
    return taken;
  }

  void skip_space() {
    while (true) {
      if (peek() == '#')
        advance(rest_.find('\n'));
      else if (peek() == ' ' || (peek() >= '\t' && peek() <= '\r'))
        advance(1);
      else
        return;
    }
  }

  // Consumes a token and the space after it.
  std::string_view take(size_t count) {
    const std::string_view token = advance(count);
    skip_space();
    return token;
  }

  size_t name_length(size_t from = 0) const {
    size_t end = from;
    while (continues_name(peek(end)))
      ++end;
    return end;
  }

  [[noreturn]] void fail(std::string_view expected) const {
    std::string_view after = rest_;
    const auto code_point = take_utf8(after);
    const size_t length = std::max({size_t{1}, name_length(), rest_.size() - after.size()});
    std::string found = fmt::format("`{}`", rest_.substr(0, std::min<size_t>(length, 40)));
    if (rest_.empty())
      found = "the end of the file";
    else if (!code_point)
      found += ", which is not UTF-8";
    else if (*code_point > 0x7F)
      found += ", which is not ASCII";
    throw LoadError(
        program_.diagnose(position_, fmt::format("expected {}, found {}", expected, found)));
  }

  bool accept(char c) {
    if (peek() != c)
      return false;
    take(1);
    return true;
  }

  void expect(char c) {
    if (!accept(c))
      fail(fmt::format("`{}`", c));
  }

  bool accept_word(std::string_view word) {
    if (rest_.substr(0, name_length()) != word)
      return false;
    take(word.size());
    return true;
  }

  std::string_view read_word(std::string_view expected) {
    if (!starts_name(peek()))
      fail(expected);
    return take(name_length());
  }

  // A name that starts with `@` or `.`.
  Symbol read_marked(char mark) {
    if (peek() != mark || !continues_name(peek(1)))
      fail(mark == '@' ? "a function name" : "a label");
    return program_.names.intern(take(name_length(1)).substr(1));
  }

  TypeId read_type(int depth = 0) {
    if (depth > limits::type_nesting)
      throw LoadError(program_.diagnose(
          position_,
          fmt::format("the type nests deeper than the limit of {}", limits::type_nesting)));
    const std::string_view name = read_word("a type");
    if (!accept('<'))
      return program_.types.named(name);
    const TypeId element = read_type(depth + 1);
    expect('>');
    return program_.types.parameterised(name, element);
  }

  void read_import() {
    Import import{"", position_, {}};
    const size_t end = rest_.find_first_of("\"\n", 1);
    if (peek() != '"' || end == std::string_view::npos || rest_[end] != '"')
      fail("a path in double quotes");
    import.path = take(end + 1).substr(1, end - 1);
    if (!accept_word("import"))
      fail("`import`");
    while (peek() != ';') {
      const Symbol original = read_marked('@');
      import.names.push_back({original, accept_word("as") ? read_marked('@') : original});
      if (!accept(','))
        break;
    }
    expect(';');
    program_.modules.back().imports.push_back(std::move(import));
  }

  // The text form can declare structs, which no interpreter gives a meaning.
  void skip_struct() {
    read_word("a name");
    expect('=');
    expect('{');
    while (!accept('}')) {
      read_word("a member");
      expect(':');
      read_type();
      expect(';');
    }
  }

  void read_function() {
    Definition function;
    function.position = position_;
    function.name = read_marked('@');
    if (accept('(')) {
      while (peek() != ')') {
        const Symbol name = program_.names.intern(read_word("a parameter"));
        function.parameters.push_back({name, accept(':') ? read_type() : TypeId()});
        if (!accept(','))
          break;
      }
      expect(')');
    }
    if (accept(':'))
      function.result = program_.result_type(read_type());
    expect('{');
    while (!accept('}'))
      function.append(read_instruction(), operands_);
    program_.define(std::move(function));
  }

  Instruction read_instruction() {
    Instruction instruction;
    instruction.position = position_;
    if (peek() == '.') {
      instruction.op = Opcode::label;
      instruction.name = read_marked('.');
      expect(':');
      return instruction;
    }
    std::string_view word = read_word("an instruction, a label or `}`");
    if (peek() == ':' || peek() == '=') {
      instruction.dest = program_.names.intern(word);
      if (accept(':'))
        instruction.type = read_type();
      expect('=');
      word = read_word("an operation");
    }
    instruction.op = find_opcode(word);
    if (instruction.op == Opcode::unknown)
      instruction.name = program_.names.intern(word);
    if (instruction.op == Opcode::constant)
      instruction.literal = read_literal();
    else
      read_operands();
    expect(';');
    return instruction;
  }

  void read_operands() {
    while (true) {
      if (peek() == '@')
        operands_.functions.push_back(read_marked('@'));
      else if (peek() == '.')
        operands_.labels.push_back(read_marked('.'));
      else if (starts_name(peek()))
        operands_.arguments.push_back(program_.names.intern(take(name_length())));
      else
        return;
    }
  }

  Literal read_literal() {
    if (accept_word("true"))
      return {Literal::Kind::boolean, 1};
    if (accept_word("false"))
      return {Literal::Kind::boolean, 0};
    if (accept_word("nullptr"))
      return {Literal::Kind::integer, 0};
    if (peek() == '\'')
      return read_character();
    const size_t length = std::min(rest_.find_first_not_of("0123456789+-.eE"), rest_.size());
    Literal literal = Literal::number(rest_.substr(0, length));
    if (literal.kind == Literal::Kind::missing)
      fail("a literal");
    // bril2json reads "-0" as an integer, which has no sign.
    if (literal.kind == Literal::Kind::integer && literal.integer == 0)
      literal.real = 0;
    take(length);
    return literal;
  }

  Literal read_character() {
    advance(1);
    std::string_view after = rest_;
    Literal literal = peek() == '\\' ? Literal::escape(peek(1)) : Literal();
    if (literal.kind == Literal::Kind::character) {
      advance(2);
    } else if (peek() != '\n' && take_utf8(after)) {
      literal = Literal::character(advance(rest_.size() - after.size()));
    } else {
      fail("a character");
    }
    expect('\'');
    return literal;
  }

  Program& program_;
  std::string_view rest_;
  Position position_;
  Operands operands_;
};

}  // namespace

void read_text(Program& program, Source source) {
  program.modules.emplace_back().file = program.files.size();
  program.files.push_back(std::move(source));
  TextReader(program).read();
}

}  // namespace briljit
