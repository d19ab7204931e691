// Data files: each way of saving one gives the same values, or an error at its place.
#include "tests/product/expectations.h"
#include "tests/support/text.h"

namespace briljit::testing {
namespace {

using namespace std::string_literals;

// Prints the cells, one to a line.
std::string lister(const std::string& type) {
  return cat("@main(p: ptr<", type, ">) { n: int = length p; i: int = const 0; one: int = const 1;",
             ".top: at: ptr<", type, "> = ptradd p i; x: ", type, " = load at; print x;",
             "i: int = add i one; more: bool = lt i n; br more .top .end; .end: }");
}

Outcome list(const std::string& type, const std::string& content, const std::string& options = "") {
  const Scratch scratch;
  return run_text(lister(type), cat(options, ' ', scratch.write("data", content)));
}

TEST(DataFiles, EveryUsualFormGivesTheSameValues) {
  for (const std::string& content :
       {"1 -2 30"s, "1\n-2\n30\n"s, "1\r\n-2\r\n30\r\n"s, "1\r-2\r30"s, "1,-2,30\n"s,
        " 1 ,\t-2\n\n30 "s, "\xEF\xBB\xBF+1 -2.0 3e1"s, "0x1 -2 0b11110\n\x1A"s,
        "\xFF\xFE\x31\0 \0-\0\x32\0\n\0\x33\0\x30\0"s, "# From To\n1\t-2 # an edge\n30%last\n"s,
        "%%MatrixMarket matrix\n% 7 8\n1 -2 30\n"s, "EdgeArray\n1\n-2\n30\n"s,
        "\"x\",\"y 2\",z\n1,-2,30"s, ",a,b\n1,-2,30"s, "3D points\n# mixed\r1 -2 30\n"s,
        "1.000000000000000000e+00 -2.000000000000000000e+00 300e-1"s}) {
    SCOPED_TRACE(printable(content));
    expect_success(list("int", content), "1\n-2\n30\n");
  }
}

TEST(DataFiles, IntsAreExact) {
  expect_success(
      list("int", "-9223372036854775808 9007199254740993.0 9.223372036854775807e18 0e99"),
      "-9223372036854775808\n9007199254740993\n9223372036854775807\n0\n");
}

TEST(DataFiles, FloatsAreSpelledAsArgumentsAre) {
  expect_success(list("float", "nan,-Inf,.5,+2.,0x10,1e999\n"),
                 "NaN\n-Infinity\n0.50000000000000000\n2.00000000000000000\n"
                 "16.00000000000000000\nInfinity\n");
}

TEST(DataFiles, CharactersAreReadWhateverTheEncoding) {
  for (const std::string& content : {"é#\n"s, "\xEF\xBB\xBFé#\r\n"s, "\xFE\xFF\0\xE9\0#\0\r"s})
    expect_success(list("char", content), "é\n#\n\n\n");
  expect_error(list("char", "ab\nc\xE9"), "data:2:2: this is not valid UTF-8");
}

TEST(DataFiles, AnythingElseIsAnErrorAtItsPlace) {
  const std::pair<std::string, std::string> faults[] = {
      {"1 2\n3 four", "data:2:3: `four` is not a number"},
      {"1 2\ntotal 3", "data:2:1: `total` is not a number"},
      {"12x 3\n4", "data:1:1: `12x` is not a number"},
      {"1 2.5", "data:1:3: `2.5` is not a whole number"},
      {"1.0000000000000000001", "is not a whole number"},
      {"9223372036854775808", "does not fit an int"},
      {"1,,2", "data:1:3: an empty field"},
      {",1\n", "data:1:1: an empty field"},
      {",,\n1", "data:1:1: an empty field"},
      {"1,2,\n3,4,5", "data:1:4: an empty field"},
      {"1,#N/A,3", "data:1:2: an empty field"},
      {"a;b\n1;2\n", "data:2:2: a semicolon"},
      {"\"1\",\"2\"\n3,4", "data:1:1: `\"1\"` is in quotes"},
      {"[1, 2,\n3]", "data:1:1: `[1` is not a number"},
      {"\u22125\n3", "data:1:1: the character U+2212"},
      {"1\u00A0000", "data:1:2: the character U+00A0"},
      {"50%,60%", "data:1:3: % begins a comment"},
      {"", "data:1:1: the file has no values"},
      {"# nothing\n", "the file has no values"},
      {"ann,1\nbob,2\n", "data:2:1: the file has no values: a line that begins with a word"},
      {"\x1F\x8B\x08\x08 x\n1"s, "if it is compressed"}};
  for (const auto& [content, phrase] : faults) {
    SCOPED_TRACE(printable(content));
    expect_error(list("int", content), phrase);
  }
}

TEST(DataFiles, MustBeReadableAndFit) {
  const Scratch scratch;
  expect_error(run_text(lister("int"), scratch.path("none")), "cannot open");
  expect_error(run_text(lister("int"), scratch.path()), "cannot read");
  const std::string huge = scratch.write("huge", "1");
  std::filesystem::resize_file(huge, (size_t{1} << 30) + 1);
  expect_error(run_text(lister("int"), huge), "larger than the limit of 1024 MiB");
  expect_error(list("char", std::string(1 << 20, 'x'), "--max-heap 1M"), "out of memory");
}

TEST(DataFiles, AreOrdinaryAllocationsThatNeedNoFree) {
  const Scratch scratch;
  const std::string file = scratch.write("data", "4 5");
  const std::string program = R"(
    @change(p: ptr<int>, by: int) { x: int = load p; x: int = add x by; store p x; }
    @main(p: ptr<int>, by: int, q: ptr<float>) {
      t: thread = spawn @change p by; join t; x: int = load p; n: int = length q; print x n; free q;
    })";
  std::vector<std::string> modes = tiers();
  modes.insert(modes.end(), {"--gc --gc-seed 1", "--races", "--seed 3", "--sched=os"});
  for (const std::string& mode : modes)
    expect_success(run_text(program, cat(mode, ' ', file, " 3 ", file)), "7 2\n");
  EXPECT_THAT(run_text(program, cat("--explore 5 ", file, " 3 ", file)).out, HasSubstr("\n7 2\n"));
  expect_error(run_text(program, cat("--stats=", file, ' ', file, " 3 ", file)), "refusing");
  EXPECT_EQ(read_file(file), "4 5");
}

TEST(Clock, RepeatsInAnExaminedRunAndWorkersAreTwo) {
  const std::string program = R"(
    @main {
      start: int = clock; wait: int = const 5000; end: int = add start wait;
    .top:
      now: int = clock; early: bool = lt now end; br early .top .end;
    .end:
      cores: int = workers; print cores now;
    })";
  const Outcome first = run_text(program, "--races -w 5");
  EXPECT_THAT(first.out, StartsWith("2 50"));
  expect_success(run_text(program, "--races -w 1"), first.out);
  EXPECT_THAT(run_text(program, "-w 5").out, StartsWith("5 "));
}

}  // namespace
}  // namespace briljit::testing
