// Large programs, and resources that run out.
#include <sys/resource.h>

#include "tests/product/expectations.h"
#include "tests/support/text.h"

namespace briljit::testing {
namespace {

constexpr const char* deep = R"(
@depth(n: int): int { zero = const 0; one = const 1; done = eq n zero; br done .base .deeper;
  .base: ret zero;
  .deeper: m = sub n one; d: int = call @depth m; d = mul d d; d = div d n; d = add d one; ret d; }
@show(n: int) { d: int = call @depth n; print d; }
@main(n: int) { t = spawn @show n; call @show n; join t; })";

TEST(Limits, RecursionGoesFiveMillionDeepInAnyThread) {
  if (can_only_interpret())
    GTEST_SKIP() << "too slow under this sanitizer";
  for (const std::string& tier : tiers())
    expect_success(run_text(deep, tier + " 5000000"), "1\n1\n");
}

TEST(Limits, EndlessRecursionOverflowsEvenAsATailCall) {
  for (const std::string& tier : tiers()) {
    expect_error(run_text(deep, tier + " --max-stack=1M -1"),
                 "<stdin>:2:1: stack overflow: the thread needs more than 1 MiB");
    expect_error(run_text("@f { call @f; } @main { call @f; }", tier + " --max-stack=20M"),
                 "stack overflow");
    expect_error(run_text("@main { .l: speculate; jmp .l; }", tier + " --max-stack=1M"),
                 "stack overflow");
  }
}

TEST(Limits, TheStackLimitIsForEachThread) {
  const std::string chain =
      "@f(n: int) { zero = const 0; one = const 1; c = gt n zero; br c .a .b; .a: n = sub n one; t "
      "= spawn @f n; join t; .b: }"
      "@main(n: int) { call @f n; print n; }";
  for (const std::string& tier : tiers())
    expect_success(run_text(chain, tier + " -w1 --max-stack=16K 50000"), "50000\n");
}

TEST(Limits, TheHeapHasOne) {
  const std::string hoarder = "@main(n: int) { print n; .l: p: ptr<int> = alloc n; jmp .l; }";
  for (const std::string& tier : tiers())
    for (const std::string size : {"1", "100000"})
      expect_error(run_text(hoarder, cat(tier, " --max-heap=8M ", size)),
                   "limit is 8 MiB (--max-heap)", size + '\n');
}

TEST(Limits, TheSystemMayRefuseMemoryOrThreads) {
  if (is_sanitized() || is_emulated())
    GTEST_SKIP() << "a sanitizer or an emulator needs its address space";
  const auto confined = [](const std::string& program, const std::string& options) {
    return run({.words = split_words(options), .input = program, .in_child = [] {
                  set_limit(RLIMIT_AS, rlim_t{600} << 20);
                }});
  };
  for (const std::string& tier : tiers()) {
    expect_error(confined("@main(n: int) { p: ptr<int> = alloc n; }", tier + " 500000000"),
                 "the system refused");
    expect_error(confined(deep, tier + " -1"), "the system refused");
  }
}

// The limit decides which request is refused, and whether there is memory left to say so.
TEST(Limits, RunningOutAnywhereKeepsTheOutput) {
  if (is_sanitized() || is_emulated())
    GTEST_SKIP() << "a sanitizer or an emulator needs its address space";
  const std::string endless =
      "@w(m: mvar<int>) { v = take m; } @main { n = const 7; print n; m: mvar<int> = mvar; .l: t = "
      "spawn @w m; yield; jmp .l; }";
  for (const std::string& scheduler : schedulers)
    for (rlim_t mebibytes = 100; mebibytes <= 300; mebibytes += 50) {
      const Outcome outcome = run({.words = {scheduler, "-w2"}, .input = endless, .in_child = [=] {
                                     set_limit(RLIMIT_AS, mebibytes << 20);
                                   }});
      expect_error(outcome, "the system refused", "7\n");
    }
}

TEST(Limits, HugeProgramsLoadAndCompile) {
  const int count = is_sanitized() ? 2'000 : 50'000;
  std::string straight = "@main(x: int) { one = const 1;";
  std::string chain = "@main(x: int) { x: int = call @f0 x; print x; }";
  for (int i = 0; i < count; ++i) {
    straight += cat("c = lt x one; br c .end .n", i, "; .n", i, ": v", i, " = add x one; x = id v",
                    i, ";\n");
    chain += cat("@f", i, "(x: int): int { one = const 1; x = add x one;",
                 i + 1 < count ? cat(" x: int = call @f", i + 1, " x;") : "", " ret x; }\n");
  }
  for (const std::string& program : {straight + ".end: print x; }", chain})
    for (const std::string tier : {"--tier=interp", "--tier=jit"})
      if (tier == "--tier=interp" || !can_only_interpret())
        expect_success(run_text(program, tier + " 1"), cat(count + 1, '\n'));
}

// Each of these would need gigabytes if its cost were quadratic.
TEST(Limits, WideProgramsTakeMemoryInProportion) {
  const int count = is_sanitized() ? 600 : 10'000;
  std::string zeros, arms, loops, copies, sum, nest;
  for (int i = 0; i < count; ++i) {
    zeros += cat("v", i, " = const 0;\n");
    arms += cat("c = const ", i, "; t = eq k c; br t .a", i, " .n", i, "; .a", i, ": v", i,
                " = add k one; jmp .end; .n", i, ":\n");
    loops += cat(".l", i, ": v", i, " = add v", i, " one; t = lt v", i, " k; br t .l", i, " .e", i,
                 "; .e", i, ":\n");
    copies += cat("v", i, " = id v", (i + 1) % count, ";\n");
    sum += cat("s = add s v", i, ";\n");
    nest += cat("speculate; v", i, " = id k;\n");
  }
  const auto program = [&](const std::string& body) {
    return cat("@main(k: int) { one = const 1; s = const 0;", zeros, body, sum, "print s; }");
  };
  const std::pair<std::string, int> shapes[] = {
      {arms + ".end:", 4},
      {cat(".top:", arms, ".end: k = sub k one; t = ge k s; br t .top .out; .out:"), 10},
      {loops, 3 * count},
      {cat("v1 = id k; .l:", copies, "k = sub k one; t = gt k one; br t .l .e; .e:"), 3}};
  for (const auto& [body, result] : shapes) {
    for (const std::string& tier : tiers()) {
      const Outcome outcome = run_text(program(body), tier + " 3");
      expect_success(outcome, cat(result, '\n'));
      EXPECT_TRUE(is_sanitized() || outcome.peak_kib < 400'000) << outcome.peak_kib;
    }
  }
  if (!is_sanitized())
    expect_error(run_text(program(nest + "t = lt k s; guard t .out; .out:"), "3"),
                 "more than the limit of 1000000 variables");
}

TEST(Limits, EachOfManyFaultsShowsItsOwnLine) {
  for (const char* separator : {" ", "\n"}) {
    std::string program = "@main {";
    for (int i = 0; i < 20'000; ++i)
      program += cat(separator, "print v", i, ';');
    const Outcome outcome = run_text(program + "}", "--check");
    expect_error(outcome, "undefined variable `v0`");
    for (const int i : {1, 9, 5000, 19'999}) {
      std::istringstream lines(outcome.err.substr(outcome.err.find(cat("`v", i, '`'))));
      std::string excerpt, caret;
      std::getline(std::getline(std::getline(lines, excerpt), excerpt), caret);
      EXPECT_THAT(excerpt.substr(caret.find('^')), StartsWith(cat("print v", i, ';')));
    }
  }
}

}  // namespace
}  // namespace briljit::testing
