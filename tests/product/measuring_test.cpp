// --measure. The programs read the clock, so their calls take a known time or longer.
#include "tests/product/reports.h"

namespace briljit::testing {
namespace {

class Measuring : public Reports {
 protected:
  // Gives the calls of each function, in the order of the options. Everything else about the run
  // must be as it is without them.
  std::vector<int64_t> calls(const std::string& program, const std::string& options,
                             const std::vector<std::string>& names) {
    std::string measuring = cat(options, " -p --stats=", scratch.path("s"));
    for (const std::string& name : names)
      measuring += " --measure " + name;
    const Outcome plain = run_text(program, options + " -p");
    const Outcome outcome = run_text(program, measuring);
    EXPECT_EQ(outcome.status, plain.status) << outcome;
    EXPECT_EQ(outcome.out, plain.out);
    if (program.find("clock") == std::string::npos) {
      EXPECT_THAT(outcome.err, StartsWith(plain.err + "\nname "));
    }
    std::vector<int64_t> counts;
    for (const simdjson::dom::element function : json("s")["measured"])
      counts.push_back(int64_t{function["calls"]});
    return counts;
  }

  double milliseconds(const char* key) { return double{json("s")["measured"].at(0)[key]}; }
};

using Counts = std::vector<int64_t>;

TEST_F(Measuring, TimesEachCallAndSetsTheFirstApart) {
  const std::string program = R"(@main { ms = const 40; call @pass ms; one = const 1; n = const 9;
    .l: call @pass n; n = sub n one; c = le one n; br c .l .e; .e: })" +
                              pass_function;
  for (const std::string& tier : tiers()) {
    SCOPED_TRACE(tier);
    EXPECT_EQ(calls(program, tier, {"pass", "@main"}), (Counts{10, 1}));
    EXPECT_GE(milliseconds("first_ms"), 40);
    EXPECT_GE(milliseconds("min_ms"), 1);
    EXPECT_GE(milliseconds("median_ms"), 5);
    EXPECT_LT(milliseconds("min_ms"), milliseconds("median_ms"));
    EXPECT_LT(milliseconds("median_ms"), milliseconds("first_ms"));
    EXPECT_NEAR(milliseconds("p99_ms"), milliseconds("max_ms"), milliseconds("max_ms") / 100);
    EXPECT_GE(milliseconds("total_ms"), 85);
    EXPECT_GE(double{json("s")["measured"].at(1)["total_ms"]}, 85);
  }
}

TEST_F(Measuring, RecursiveCallsAndSpawnsArePartOfTheOuterCall) {
  const std::string program = R"(
    @tree(n: int): float { one = const 1; x: float = const 1.0; c = le n one; br c .e .on; .on: n = sub n one;
      t = spawn @helper n; x: float = call @tree n; y: float = join t; x = fadd x y; .e: ret x; }
    @helper(n: int): float { x: float = call @tree n; ret x; }
    @unused {}
    @main { n = const 13; x: float = call @tree n; t = spawn @tree n; y: float = call @helper n; z: float = join t; print x y z; })";
  for (const std::string& tier : tiers()) {
    for (const std::string& scheduler : sharing_schedulers) {
      SCOPED_TRACE(tier + scheduler);
      EXPECT_EQ(calls(program, cat(tier, " -w3 ", scheduler), {"tree", "helper", "unused", "tree"}),
                (Counts{3, 25, 0}));
      EXPECT_EQ(json("s")["functions"].get_array().size(), 3);
    }
  }
}

TEST_F(Measuring, ACallEndsWhenItIsAbandoned) {
  const std::string program = R"(
    @leave(k: cont<int>, n: int) { throw k n; }
    @body(k: cont<int>, n: int): int { call @leave k n; ret n; }
    @stuck(m: mvar<int>) { v = take m; }
    @quit { me = self; terminate me; }
    @main { one = const 1; n = const 3000; m: mvar<int> = mvar;
      .l: v: int = letcont @body n; n = sub v one; c = le one n; br c .l .e;
      .e: t = spawn @stuck m; yield t; kill t; t = spawn @quit; join t; free m; })";
  for (const std::string& tier : tiers())
    EXPECT_EQ(calls(program, tier + " -w1", {"leave", "body", "stuck", "quit", "main"}),
              (Counts{3000, 3000, 1, 1, 1}))
        << tier;
}

TEST_F(Measuring, AnErrorKeepsItsBacktraceAndTheCallsThatEnded) {
  const std::string program = R"(@f(n: int): int { one = const 1; q = div one n; ret q; }
    @g(n: int) { q: int = call @f n; print q; }
    @main { one = const 1; n = const 3; .l: call @g n; n = sub n one; jmp .l; })";
  for (const std::string& tier : tiers())
    EXPECT_EQ(calls(program, tier, {"f", "g", "main"}), (Counts{3, 3, 0})) << tier;
}

TEST_F(Measuring, TailCallsRoundACycleStayOutOfBacktraces) {
  const std::string program =
      R"(@even(n: int): int { one = const 1; q = div one n; n = sub n one; q: int = call @odd n; ret q; }
    @odd(n: int): int { q: int = call @even n; ret q; }
    @main { n = const 3; q: int = call @even n; print q; })";
  for (const std::string& tier : tiers())
    EXPECT_EQ(calls(program, tier, {"odd"}), Counts{0}) << tier;
}

TEST_F(Measuring, PureCallsAreAllMadeAndTakeNoMemory) {
  const std::string program = R"(@same(x: int): int { ret x; }
    @main(n: int) { one = const 1; .l: a: int = call @same one; b: int = call @same one; n = sub n b; c = le one n; br c .l .e; .e: })";
  EXPECT_EQ(calls(program, "100000", {"same"}), Counts{200'000});
  if (is_sanitized() || is_emulated())
    return;
  EXPECT_LT(run_text(program, "--measure same 5000000").peak_kib,
            run_text(program, "--measure same 5000").peak_kib + 4096);
}

TEST_F(Measuring, FindsImportedFunctionsAndRefusesUnknownOnes) {
  scratch.write("lib.bril", "@inner {} @outer { call @inner; }");
  const std::string file = scratch.write(
      "p.bril",
      R"(from "lib.bril" import @outer as @alias; @main { call @alias; one = const 1; print one; })");
  EXPECT_THAT(run({{file, "--measure=alias", "--measure=inner"}}).err,
              ::testing::ContainsRegex("alias +1 .*\ninner +1 "));
  expect_error(run({{file, "--measure=absent"}}), "--measure: there is no function @absent");
  expect_error(run({{file, "--measure="}}), "the name of a function");
  expect_error(run({{file, "--measure=main", "--races"}}), "cannot be used with --measure");
}

}  // namespace
}  // namespace briljit::testing
