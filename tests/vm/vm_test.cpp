// Printing and the command line's grammar.
#include <gmock/gmock.h>

#include <cmath>
#include <random>

#include "vm/command/command_line.h"
#include "vm/services/format.h"

namespace briljit::vm {
namespace {

using ::testing::ElementsAre;

std::string shown(double value) {
  char text[max_formatted_bytes];
  return {text, format_float(text, value)};
}

TEST(Format, IntegersOfEveryLength) {
  std::mt19937_64 random(1);
  char text[max_formatted_bytes];
  for (int i = 0; i < 100'000; ++i) {
    const int64_t value = i == 0 ? INT64_MIN : static_cast<int64_t>(random()) >> i % 64;
    ASSERT_EQ(std::string(text, format_int(text, value)), std::to_string(value));
  }
}

TEST(Format, FloatsAgreeWithPrintfExceptOnTies) {
  std::mt19937_64 random(2);
  char expected[64];
  for (int i = 0; i < 100'000; ++i) {
    // An odd 53-bit mantissa can lie on a tie only with 18 binary places, or near 1e15.
    const int exponent = static_cast<int>(random() % 240) - 160;
    if (exponent == -18 || (exponent > -8 && exponent < 0))
      continue;
    const double value =
        std::ldexp(static_cast<double>(random() >> 11 | uint64_t{1} << 52 | 1), exponent);
    std::snprintf(expected, sizeof expected, std::fabs(std::log10(value)) >= 10 ? "%.17e" : "%.17f",
                  value);
    ASSERT_EQ(shown(value), expected);
  }
}

TEST(Format, TiesRoundAwayFromZero) {
  EXPECT_EQ(shown(-0x1p-18), "-0.00000381469726563");
  EXPECT_EQ(shown(10000000000.00390625), "1.00000000000039063e+10");
  EXPECT_EQ(shown(-0.0), "-0.00000000000000000");
  EXPECT_EQ(shown(5e-324), "4.94065645841246544e-324");
}

Settings parse(std::vector<const char*> words) {
  return parse_command_line(words);
}

TEST(CommandLine, OptionsStandAnywhereAndNegativeNumbersAreArguments) {
  const Settings settings = parse({"-pw3", "a.bril", "-5", "--tier", "jit", "-.5", "-L", "x",
                                   "--libs=y", "--max-stack=1.5K", "--", "-p", "b.json"});
  EXPECT_EQ(settings.file, "a.bril");
  EXPECT_THAT(settings.arguments, ElementsAre("-5", "-.5", "-p", "b.json"));
  EXPECT_THAT(settings.libraries, ElementsAre("x", "y"));
  EXPECT_TRUE(settings.counts);
  EXPECT_EQ(settings.tier, Tier::compiler);
  EXPECT_EQ(settings.sched.workers, 3);
  EXPECT_EQ(settings.sched.max_stack, 1536);
}

TEST(CommandLine, OnlyTheFirstWordCanBeTheFile) {
  EXPECT_EQ(parse({"3", "a.bril"}).file, "");
  EXPECT_EQ(parse({"A.JSON"}).file, "A.JSON");
  EXPECT_THAT(parse({"-t", "-f", "prog", "a.bril"}).arguments, ElementsAre("a.bril"));
  EXPECT_THAT(parse({"--stats", "7"}).arguments, ElementsAre("7"));
}

TEST(CommandLine, RefusesBadOptions) {
  for (const char* word :
       {"--frob", "-x", "--tier=fast", "--workers=0", "-w257", "--workers", "--profile=1",
        "--max-heap=1X", "--max-heap=0", "--timeslice=-1", "--trace="})
    EXPECT_THROW(parse({word}), LoadError) << word;
}

TEST(CommandLine, NamedFloatsAreArguments) {
  const char* const words[] = {"-inf", "-NaN", "-Infinity", "-p"};
  EXPECT_EQ(parse_command_line(words).arguments,
            (std::vector<std::string>{"-inf", "-NaN", "-Infinity"}));
}

}  // namespace
}  // namespace briljit::vm
