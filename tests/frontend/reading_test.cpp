// Decoding, the two readers, and imports.
#include <gmock/gmock.h>

#include "frontend/loader.h"
#include "tests/support/files.h"
#include "tests/support/text.h"

namespace briljit {
namespace {

using ::testing::HasSubstr;
using testing::Scratch;

Program load(const std::string& bytes) {
  return load_program(decode_source("p", bytes));
}

std::string listing(const Program& program) {
  std::string out;
  for (const Definition& function : program.definitions)
    for (const Instruction& instruction : function.instructions)
      out += program.show(function, instruction);
  return out;
}

template <class Load>
std::string refusal_of(Load load) {
  try {
    load();
  } catch (const LoadError& error) {
    return render(error.diagnostic(), false);
  }
  return "accepted";
}

std::string refusal(const std::string& bytes) {
  return refusal_of([&] { load(bytes); });
}

template <class Unit>
std::string bytes_of(std::basic_string<Unit> units, bool big_endian) {
  std::string bytes;
  for (const Unit unit : units)
    for (size_t i = 0; i < sizeof unit; ++i)
      bytes += static_cast<char>(unit >> 8 * (big_endian ? sizeof unit - 1 - i : i));
  return bytes;
}

TEST(Source, EveryEncodingGivesTheSameText) {
  for (const bool big_endian : {false, true}) {
    EXPECT_EQ(decode_source("", bytes_of<char16_t>(u"\uFEFF# é😀\n", big_endian)).text, "# é😀\n");
    EXPECT_EQ(decode_source("", bytes_of<char16_t>(u"# é😀\n", big_endian)).text, "# é😀\n");
    EXPECT_EQ(decode_source("", bytes_of<char32_t>(U"\uFEFF# é😀\n", big_endian)).text, "# é😀\n");
  }
  EXPECT_EQ(decode_source("", "\xEF\xBB\xBF# a\r# b\r").text, "# a\n# b\n");
  EXPECT_THAT(refusal("\xFF\xFE@"), HasSubstr("middle of a UTF-16 character"));
}

TEST(TextReader, CommentsMayHoldAnyBytes) {
  EXPECT_EQ(listing(load(cat("@main { # \xFF", '\0', "\x1B'\r\n  c: char = const '#'; }"))),
            "c: char = const 35;");
}

TEST(TextReader, PointsAtTheFault) {
  EXPECT_EQ(refusal("@main {\n  é: int = const 1;\n}"),
            "error: p:2:3: expected an instruction, a label or `}`, found `é`, which is not "
            "ASCII\n    é: int = const 1;\n    ^\n");
  EXPECT_THAT(refusal("@main {\n one: int = const 1\n print one; }"),
              HasSubstr("p:3:2: expected `;`, found `print`"));
  EXPECT_THAT(refusal("@main { nop;"), HasSubstr("found the end of the file"));
  EXPECT_THAT(refusal(" \n"), HasSubstr("the input is empty"));
}

TEST(JsonReader, AgreesWithTheTextReader) {
  const Program json = load(R"({"extra": [{"a": null}], "functions": [{"instrs": [{"label": "top"},
      {"type": {"ptr": "int"}, "args": ["n"], "dest": "p", "op": "alloc", "funcs": null},
      {"op": "const", "dest": "x", "type": "int", "value": 9007199254740993},
      {"op": "br", "args": ["c"], "labels": ["top", "end"]}], "name": "main", "type": null}]})");
  EXPECT_EQ(listing(json), listing(load("@main { .top: p: ptr<int> = alloc n; x: int = const "
                                        "9007199254740993; br c .top .end; }")));
}

TEST(JsonReader, RefusesWhatIsMalformed) {
  for (const char* text :
       {R"({"functions": [)", R"({"functions": []} {})", R"({"functions": [], "x": [1 2]})",
        R"({"functions": [], "x": nul})", R"({"functions": [], "x": 1.2.3})"})
    EXPECT_THAT(refusal(text), HasSubstr("malformed JSON")) << text;
  EXPECT_THAT(refusal("{\"functions\":\n  7}"), HasSubstr("p:2:3: functions must be a list"));
  EXPECT_THAT(refusal("[]"), HasSubstr("a program must be an object"));
  EXPECT_THAT(refusal("{}"), HasSubstr("no \"functions\""));
}

TEST(Readers, LimitNesting) {
  std::string text;
  std::string json;
  for (int i = 0; i < 100'000; ++i) {
    text += "ptr<";
    json += "{\"ptr\":";
  }
  EXPECT_THAT(refusal("@main(p: " + text), HasSubstr("deeper than the limit of 256"));
  EXPECT_THAT(
      refusal(cat(R"({"functions":[{"type":)", json, '1', std::string(100'000, '}'), "}]}")),
      HasSubstr("deeper than the limit of 256"));
  EXPECT_THAT(refusal(cat(R"({"x":)", std::string(100'000, '['), std::string(100'000, ']'), '}')),
              HasSubstr("deeper than the limit of 1000"));
}

TEST(Literals, KeepEveryBit) {
  EXPECT_EQ(Literal::number("-9223372036854775808").integer, INT64_MIN);
  EXPECT_EQ(Literal::number("9223372036854775808").kind, Literal::Kind::huge);
  EXPECT_EQ(Literal::number("-9223372036854775809").kind, Literal::Kind::huge);
  EXPECT_EQ(Literal::number("100000000000000000000").real, 1e20);
  EXPECT_EQ(Literal::number("-2.5").integer, -3);
  EXPECT_FALSE(Literal::number("1e").is_number());
}

TEST(Imports, ReadEachFileOnceThroughCyclesAndDiamonds) {
  const Scratch scratch;
  const std::string main = scratch.write(
      "main.bril", R"(from "a.bril" import @a; from "b.json" import @b as @other; @main {})");
  scratch.write("a.bril", R"(from "b.json" import @b; from "./main.bril" import @main; @a {})");
  scratch.write("lib/b.json", R"({"functions": [{"name": "b"}]})");
  Program program = load_program(read_source(main), {scratch.path("lib")});
  std::string fault;
  EXPECT_EQ(program.definitions.size(), 3);
  EXPECT_EQ(program.resolve(0, program.names.intern("other"), fault),
            program.resolve(1, program.names.intern("b"), fault));
  EXPECT_EQ(fault, "");
  EXPECT_THAT(refusal_of([&] { load_program(read_source(main)); }),
              HasSubstr("cannot find the import \"b.json\""));
}

TEST(Imports, RefuseClashesGapsAndEndlessChains) {
  const Scratch scratch;
  const auto refusal_for = [&](const std::string& text) {
    return refusal_of([&] { load_program(read_source(scratch.write("main.bril", text))); });
  };
  for (int i = 0; i <= 1001; ++i)
    scratch.write(cat(i, ".bril"), cat("from \"", i + 1, ".bril\" import; @f {}"));
  scratch.write("lib.bril", "@f {}");
  EXPECT_THAT(refusal_for(R"(from "lib.bril" import @f; @f {})"), HasSubstr("clashes"));
  EXPECT_THAT(refusal_for(R"(from "lib.bril" import @g;)"),
              HasSubstr("no function @g in \"lib.bril\""));
  EXPECT_THAT(refusal_for(R"(from "0.bril" import @f;)"),
              HasSubstr("deeper than the limit of 1000"));
}

}  // namespace
}  // namespace briljit
