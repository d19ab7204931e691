// When code is compiled, and what follows when one of its guards fails.
#include "tests/vm/run.h"

namespace briljit::vm {
namespace {

// @twice is too large to be inlined.
std::string calling_loop() {
  std::string padding;
  for (int i = 0; i < 800; ++i)
    padding += "n = add n zero;";
  return cat("@twice(n: int): int { zero = const 0;", padding, R"(n = add n n; ret n; }
    @main(n: int) { one = const 1; sum = const 0;
      .l: v: int = call @twice n; sum = add sum v; n = sub n one; c = ge n one; br c .l .e; .e: print sum; })");
}

TEST(Tiering, CompilesOnlyWhatIsHot) {
  FinishedRun cold(calling_loop(), "--cores=1 100");
  EXPECT_EQ(cold.result(), "10100\n");
  EXPECT_EQ(cold.function("main").compilations + cold.function("twice").compilations, 0);

  FinishedRun hot(calling_loop(), "--cores=1 5000");
  EXPECT_EQ(hot.result(), "25005000\n");
  EXPECT_EQ(hot.function("main").entry, nullptr) << "only its loop is hot";
  EXPECT_NE(hot.function("main").loops[0].code, nullptr);
  EXPECT_NE(hot.function("twice").entry, nullptr);
  EXPECT_EQ(hot.function("twice").compilations, 1);
}

TEST(Tiering, TheOtherTiersCompileAllOrNothing) {
  EXPECT_NE(FinishedRun(calling_loop(), "--tier=jit 1").function("twice").entry, nullptr);
  FinishedRun interpreted(calling_loop(), "--tier=interp 5000");
  EXPECT_EQ(interpreted.function("twice").compilations, 0);
  EXPECT_EQ(interpreted.function("main").loops[0].code, nullptr);
}

// Interpreting all of it would take hours, so the run ends only if the code arrives.
TEST(Tiering, ALargeLoopIsCompiledInTheBackground) {
  std::string program = "@main(n: int) { one = const 1; x = const 0; .l: ";
  for (int i = 0; i < 4000; ++i)
    program += "x = add x one; ";
  FinishedRun run(program + "n = sub n one; c = lt one n; br c .l .e; .e: print x; }",
                  "--cores=2 1000000001", Workers::do_not_compile);
  EXPECT_EQ(run.result(), "4000000000000\n");
  EXPECT_THAT(run.trace.json(1), ::testing::HasSubstr("\"compiler\""));
}

TEST(Tiering, AWorkerCompilesOnlyWhileThatHasTakenLittleOfTheRun) {
  FinishedRun run(calling_loop(), "--cores=1 5000", Workers::do_not_compile);
  EXPECT_EQ(run.result(), "25005000\n");
  EXPECT_EQ(run.function("main").compilations + run.function("twice").compilations, 0);
}

// Each round fills the array again, and reads what it has filled.
constexpr const char* pieces = R"(
  @fill(p: ptr<int>, n: int) { one = const 1; c = eq n one; br c .leaf .fork; .leaf: store p one; ret;
    .fork: h = shr n one; q = ptradd p h; call @fill p h; call @fill q h;
    .l: h = sub h one; a = ptradd p h; b = ptradd q h; x = load a; y = load b; x = add x y; store a x; c = ge h one; br c .l .e; .e: }
  @main(rounds: int, renews: bool) { one = const 1; n = const 4096; p: ptr<int> = alloc n;
    .l: br renews .new .fill; .new: free p; p: ptr<int> = alloc n;
    .fill: call @fill p n; rounds = sub rounds one; c = ge rounds one; br c .l .e; .e: x = load p; print x; free p; })";

TEST(Tiering, CodeIsCompiledAgainOnceItsArrayHasBecomeWhole) {
  FinishedRun reused(pieces, "--cores=1 3000 false");
  EXPECT_EQ(reused.result(), "4096\n");
  EXPECT_EQ(reused.function("fill").profile.whole_parameter(0), Shape::word);
  EXPECT_NE(reused.function("fill").entry, nullptr);

  FinishedRun renewed(pieces, "--cores=1 3000 true");
  EXPECT_EQ(renewed.result(), "4096\n");
  EXPECT_EQ(renewed.function("fill").profile.whole_parameter(0), std::nullopt);
  EXPECT_EQ(renewed.function("fill").compilations + 1, reused.function("fill").compilations);
}

// @half is inlined, and has had only dividends that are not negative when the loop is compiled.
constexpr const char* halves = R"(
  @half(n: int): int { two = const 2; q = div n two; ret q; }
  @main(n: int, last: int) { one = const 1; sum = const 0; p: ptr<int> = alloc one;
    .l: store p n; m = load p; x = mul m m; x = mul x m; h: int = call @half x; sum = add sum h; n = sub n one;
      c = ge n last; br c .l .e;
    .e: print sum; free p; })";

TEST(FailedGuards, RebuildInlinedFramesWithTheRightResultAndCount) {
  const FinishedRun interpreted(halves, "-p --cores=1 --tier=interp 3000 -5000");
  FinishedRun run(halves, "-p --cores=1 3000 -5000");
  EXPECT_EQ(run.result(), interpreted.result());
  EXPECT_EQ(run.outcome.instruction_count, interpreted.outcome.instruction_count);
  EXPECT_LT(run.function("main").failed_guards, 50);
  EXPECT_EQ(run.function("main").compilations, 2) << "the second assumes less, and lasts";
}

// The arm prints for each n from `first` down to 1.
constexpr const char* late_arm = R"(
  @main(n: int, first: int) { one = const 1;
    .l: c = le n first; br c .arm .on; .arm: print n;
    .on: n = sub n one; c = ge n one; br c .l .e; .e: })";

TEST(FailedGuards, LetARareArmRunWithoutAnotherCompilation) {
  FinishedRun run(late_arm, "--cores=1 5000 3");
  EXPECT_EQ(run.result(), "3\n2\n1\n");
  EXPECT_EQ(run.function("main").failed_guards, 3);
  EXPECT_EQ(run.function("main").compilations, 1);
}

TEST(FailedGuards, HaveAnArmCompiledOnceItIsUsual) {
  FinishedRun run(late_arm, "--cores=1 5000 1000");
  EXPECT_EQ(run.result(), FinishedRun(late_arm, "--tier=interp 5000 1000").result());
  EXPECT_LT(run.function("main").failed_guards, 50);
  EXPECT_EQ(run.function("main").compilations, 2);
}

TEST(FailedGuards, DoNotHappenWhileTheProfileHolds) {
  FinishedRun run(halves, "--cores=1 3000 1");
  EXPECT_EQ(run.function("main").failed_guards, 0);
  EXPECT_EQ(run.function("main").compilations, 1);
}

// The loop's checks became a guard before it. The error must still come in its own round.
TEST(FailedGuards, LeaveARealErrorToTheInterpreter) {
  FinishedRun run(
      R"(@main(n: int, rounds: int) { one = const 1; i = const 0; p: ptr<int> = alloc n; last = sub n one;
    .l: q = ptradd p i; store q i; c = lt i last; br c .on .say; .say: print i;
    .on: i = add i one; c = lt i rounds; br c .l .e; .e: free p; })",
      "--cores=1 2000 3000");
  EXPECT_EQ(run.result(),
            "1999\nout of bounds: store to offset 2000 of an allocation of length 2000");
  EXPECT_GE(run.function("main").compilations, 1);
}

}  // namespace
}  // namespace briljit::vm
