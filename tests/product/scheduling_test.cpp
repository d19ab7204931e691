// The order in which threads run, where that is promised.
#include "tests/product/expectations.h"
#include "tests/support/text.h"

namespace briljit::testing {
namespace {

void expect_in_order(const std::string& program, const std::string& out) {
  for (const std::string& tier : tiers())
    for (const std::string& scheduler : sharing_schedulers)
      expect_success(run_text(program, cat(tier, ' ', scheduler, " -w1 --timeslice=0")), out);
}

TEST(Scheduling, YieldRunsTheNamedThreadFirst) {
  expect_in_order(
      "@say(n: int) { print n; } @main { a = const 1; b = const 2; c = const 3; t = spawn @say a; "
      "u = spawn @say b; v = spawn @say b; yield t; print c; }",
      "1\n2\n2\n3\n");
}

TEST(Scheduling, TakersAreServedInArrivalOrder) {
  expect_in_order(R"(@taker(m: mvar<int>): int { v = take m; ret v; }
    @main { m: mvar<int> = mvar; a = const 1; b = const 2; t = spawn @taker m; u = spawn @taker m; yield u; yield t;
      put m a; put m b; x: int = join t; y: int = join u; print x y; free m; })",
                  "2 1\n");
}

TEST(Scheduling, AYieldInAnAtomicSectionWaitsForItsEnd) {
  expect_in_order(
      "@say(n: int) { print n; } @f(n: int) { yield; print n; } @main { a = const 1; b = const 2; "
      "c = const 3; t = spawn @say b; atomic @f a; print c; }",
      "1\n2\n3\n");
}

TEST(Scheduling, AnMvarCannotBeFreedUnderATaker) {
  expect_error(run_text("@t(m: mvar<int>) { v = take m; } @main { m: mvar<int> = mvar; t = spawn "
                        "@t m; yield t; free m; }",
                        "-w1 --timeslice=0"),
               "a thread is waiting");
}

TEST(Scheduling, PreemptionCanBeSwitchedOn) {
  const std::string program = R"(@set(p: ptr<int>) { one = const 1; astore p one; }
    @main { zero = const 0; one = const 1; before = preemptible; p: ptr<int> = alloc one; store p zero; t = spawn @set p; yes = const true; preempt yes;
      .l: v = aload p; c = eq v zero; br c .l .e; .e: join t; free p; print before v; })";
  expect_in_order(program, "false 1\n");
}

TEST(Scheduling, NoEndlessActivityStarvesAReadyThread) {
  const std::string fail =
      "@fail { z = const 0; q = div z z; } @idle {} @id(n: int): int { ret n; } @echo(a: "
      "mvar<int>, b: mvar<int>) { .l: v = take a; put b v; jmp .l; }";
  const char* ping_pong =
      "a: mvar<int> = mvar; b: mvar<int> = mvar; t = spawn @echo a b; .l: put a n; n = take b; jmp "
      ".l;";
  for (const char* loop :
       {".l: jmp .l;", ".l: t = spawn @idle; join t; jmp .l;",
        ".l: p: ptr<int> = alloc n; free p; jmp .l;", ".l: atomic @idle; jmp .l;",
        ".l: yield; jmp .l;", ".l: n: int = call @id n; jmp .l;", ping_pong}) {
    for (const std::string& tier : tiers())
      for (const std::string& scheduler : schedulers)
        expect_error(run_text(cat(fail, "@main { n = const 3; f = spawn @fail; ", loop, " }"),
                              cat(tier, ' ', scheduler, " -w1 --timeslice=1")),
                     "division by zero");
  }
}

TEST(Scheduling, CountsAreSummedOverThreadsAndExactAcrossThrows) {
  const std::string tree =
      "@f(n: int) { one = const 1; c = lt n one; br c .e .s; .s: n = sub n one; t = spawn @f n; "
      "call @f n; join t; .e: } @main(n: int) { call @f n; }";
  const std::string thrower =
      "@g(k: cont<int>) { n = const 1; throw k n; } @f(k: cont<int>): int { call @g k; nop; nop; } "
      "@main { v: int = letcont @f; nop; }";
  for (const std::string& tier : tiers()) {
    EXPECT_EQ(run_text(tree, tier + " -p 12").err,
              cat("total_dyn_inst: ", 1 + 4096 * 3 + 4095 * 7, '\n'));
    EXPECT_EQ(run_text(thrower, tier + " -p").err, "total_dyn_inst: 5\n");
  }
}

// Each slice then ends at its first signal. A loop that missed them would go round thousands of
// times.
TEST(Scheduling, ASliceThatEndsInAHelperTakesEffectOnTheWayOut) {
  const std::string program = R"(@halt(stop: ptr<int>) { one = const 1; astore stop one; }
    @main(n: int) { zero = const 0; one = const 1; stop: ptr<int> = alloc one; store stop zero; trips = const 0; t = spawn @halt stop; box: ptr<ptr<int>> = alloc one;
      .l: p: ptr<int> = alloc n; store box p; free p; trips = add trips one; seen = aload stop; c = eq seen zero; br c .l .e;
      .e: join t; free stop; free box; most = const 200; few = lt trips most; print few; })";
  for (const std::string& tier : tiers())
    expect_success(run_text(program, tier + " -w1 --timeslice=0.5 1000000"), "true\n");
}

}  // namespace
}  // namespace briljit::testing
