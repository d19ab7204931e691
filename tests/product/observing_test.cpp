// --stats, --dump, and the files that list the options.
#include <regex>
#include <set>

#include "tests/product/reports.h"

namespace briljit::testing {
namespace {

using Observing = Reports;

TEST_F(Observing, StatsCountThreadsAndCompilations) {
  for (const std::string& scheduler : schedulers) {
    expect_success(run({{fib, "10", "--tier=jit", scheduler, "--stats=" + scratch.path("s")}}),
                   "55\n");
    const auto stats = json("s");
    EXPECT_EQ(int64_t{stats["version"]}, 1);
    EXPECT_EQ(int64_t{stats["threads_spawned"]}, 88);
    EXPECT_EQ(int64_t{stats["functions_compiled"]}, 2);
    EXPECT_EQ(std::string_view(stats["functions"].at(1)["tier"]), "jit");
    EXPECT_GT(int64_t{stats["functions"].at(1)["code_bytes"]}, 0);
  }
  EXPECT_THAT(run({{fib, "3", "--stats"}}).err, ::testing::ContainsRegex("threads_spawned +2\n"));
}

// --pin keeps the compilation out of the background, where the run might not wait for it.
TEST_F(Observing, AProgramWithoutThreadsHasOneWorkerAndCompilesItsHotLoop) {
  run({{bril_of("bench/sequential/collatz"), "20000", "-w8", "--pin",
        "--stats=" + scratch.path("s")}});
  EXPECT_EQ(json("s")["workers"].get_array().size(), 1);
  EXPECT_EQ(std::string_view(json("s")["functions"].at(0)["tier"]), "loops");
}

// Programs.BehaveTheSameEverywhere checks their results. This checks that they test something.
TEST_F(Observing, TheProgramsAboutGuardsMakeOneFailAndKeepTheirCount) {
  for (const auto& file :
       std::filesystem::directory_iterator(project_path("tests/programs/guards"))) {
    SCOPED_TRACE(file.path().string());
    run({{file.path(), "-w1", "--pin", "--stats=" + scratch.path("s")}});
    int64_t failures = 0;
    for (const simdjson::dom::element function : simdjson::dom::array(json("s")["functions"]))
      failures += int64_t{function["failed_guards"]};
    EXPECT_GT(failures, 0);
    for (const std::string& tier : tiers())
      EXPECT_EQ(run({{file.path(), "-w1", "-p", tier}}).err,
                run({{file.path(), "-p", "--tier=interp"}}).err);
  }
}

TEST_F(Observing, FilesAreWholeAfterAnErrorAndEscapeNames) {
  const std::string options =
      cat("--tier=jit --stats=", scratch.path("s"), " --trace=", scratch.path("t"));
  expect_error(
      run_text(
          R"({"functions":[{"name":"main","instrs":[{"op":"call","funcs":["a\"\n\\b"]}]},{"name":"a\"\n\\b","instrs":[{"op":"frob"}]}]})",
          options),
      "frob");
  EXPECT_EQ(std::string_view(json("s")["functions"].at(1)["name"]), "a\"\n\\b");
  EXPECT_EQ(int64_t{json("s")["exit_status"]}, 2);
  EXPECT_GE(json("t")["traceEvents"].get_array().size(), 4);
  expect_error(run_text("@", options), "expected");
  EXPECT_EQ(int64_t{json("s")["functions_compiled"]}, 0);
  EXPECT_EQ(int64_t{json("t")["otherData"]["dropped_events"]}, 0);
}

TEST_F(Observing, DumpsShowEachStage) {
  const auto dump = [](const std::string& stage) {
    return run_text("@main(a: int) { b: int = mul a a; print b; }", "--tier=jit 3 --dump=" + stage)
        .err;
  };
  EXPECT_THAT(dump("bytecode"), HasSubstr("mul s1 s0 s0"));
  EXPECT_THAT(dump("passes"), HasSubstr("after promote_variables:"));
  EXPECT_THAT(dump("ir"), HasSubstr("v1 = mul v0 v0"));
  EXPECT_THAT(dump("asm"), HasSubstr(cat("; b: int = mul a a;\n    ",
                                         is_aarch64() ? "mul x0, x0, x0" : "imul rdi, rdi")));
}

TEST_F(Observing, UncheckedDropsTheMemoryChecks) {
  const std::string program =
      "@main(n: int) { p: ptr<bool> = alloc n; print n; q = ptradd p n; v = load q; far = const "
      "99999999999999999; q = ptradd p far; v = load q; print v; }";
  for (const std::string& tier : tiers())
    if (!is_sanitized())
      expect_error(run_text(program, tier + " --unchecked 1"), "run without --unchecked", "1\n");
  EXPECT_THAT(run_text(program, "--tier=jit --unchecked --dump=ir 1").err,
              Not(HasSubstr("check.")));
}

std::set<std::string> options_in(std::string text) {
  std::erase(text, '\\');
  const std::regex option("--[a-z][a-z-]*");
  return {std::sregex_token_iterator(text.begin(), text.end(), option), {}};
}

TEST(Manuals, ListEveryOptionAndScheduler) {
  const std::set<std::string> options = options_in(run({{"--help"}}).out);
  ASSERT_THAT(options, ::testing::IsSupersetOf({"--sched", "--schedule", "--version"}));
  for (const char* file :
       {"docs/command-line.md", "packaging/briljit.1", "packaging/briljit.bash"}) {
    const std::string text = read_file(project_path(file));
    EXPECT_THAT(options_in(text), ::testing::IsSupersetOf(options)) << file;
    EXPECT_THAT(text, ::testing::ContainsRegex("steal[^a-z]+global[^a-z]+os[^a-z]+tbb")) << file;
  }
}

}  // namespace
}  // namespace briljit::testing
