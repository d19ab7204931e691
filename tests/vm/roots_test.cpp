// Which allocations a collection keeps, for each place where a thread can hold one.
#include "tests/vm/run.h"

namespace briljit::vm {
namespace {

constexpr size_t big_bytes = size_t{8} << 20;

// @collect allocates enough small garbage for a few collections.
constexpr const char* root_library = R"(
  @big: ptr<int> { n = const 1048576; p: ptr<int> = alloc n; store p n; ret p; }
  @collect { one = const 1; n = const 60000; size = const 100; box: ptr<ptr<int>> = alloc one;
    .l: p: ptr<int> = alloc size; store box p; n = sub n one; c = ge n one; br c .l .e; .e: }
  @show(p: ptr<int>) { v = aload p; print v; }
  @hold(p: ptr<int>, go: mvar<int>) { v = take go; call @show p; }
  @drop(p: ptr<int>, go: mvar<int>) { call @show p; v = take go; }
  @bind(k: cont<ptr<int>>): ptr<int> { one = const 1; p = call @big; p = ptradd p one; j = applycont k p;
    call @collect; throw j; }
)";

// How many big allocations the last collection has kept. Each body shows one.
void expect_kept(const std::string& body, size_t count) {
  for (const std::string& tier : tiers_for_threads()) {
    SCOPED_TRACE(cat(tier, ' ', body));
    FinishedRun run(cat(root_library, "@main { one = const 1; go: mvar<int> = mvar; ", body, " }"),
                    tier + " --gc -w1 --timeslice=0");
    EXPECT_EQ(run.result(), "1048576\n");
    EXPECT_GE(run.outcome.statistics.collections.count, 1);
    EXPECT_EQ(run.machine.heap.collector()->live_bytes() / big_bytes, count);
  }
}

TEST(Roots, AVariableIsOneUntilItsLastUse) {
  expect_kept("p = call @big; call @collect; call @show p;", 1);
  expect_kept("p = call @big; call @show p; call @collect;", 0);
}

TEST(Roots, APointerIsOneWhateverItsOffset) {
  expect_kept(R"(far = const 99999999; p = call @big; p = ptradd p far; call @collect;
    back = neg far; p = ptradd p back; call @show p;)",
              1);
}

TEST(Roots, AThreadHoldsItsArgumentsUntilItNoLongerNeedsThem) {
  expect_kept("p = call @big; t = spawn @show p; call @collect; join t;", 1);
  expect_kept("p = call @big; t = create @show p; call @collect; resume t; join t;", 1);
  expect_kept("p = call @big; t = spawn @hold p go; yield t; call @collect; put go one; join t;",
              1);
  expect_kept("p = call @big; t = spawn @drop p go; yield t; call @collect; put go one; join t;",
              0);
}

TEST(Roots, AResultLastsAsLongAsItsHandle) {
  expect_kept("t = spawn @big; wait t; call @collect; p: ptr<int> = join t; call @show p;", 1);
  expect_kept("t = spawn @big; wait t; p: ptr<int> = result t; call @show p; call @collect;", 0);
}

TEST(Roots, AnMVarHoldsItsValueOnlyWhileItIsFull) {
  const std::string filled = "m: mvar<ptr<int>> = mvar; p = call @big; put m p; ";
  expect_kept(filled + "call @collect; p = take m; call @show p;", 1);
  expect_kept(filled + "p = take m; call @show p; call @collect; free m;", 0);
}

TEST(Roots, AContinuationHoldsWhatIsBoundToIt) {
  expect_kept("p: ptr<int> = letcont @bind; back = neg one; p = ptradd p back; call @show p;", 1);
}

// More values are live across the first call than one word of bits could describe.
TEST(Roots, ALargeFrameForgetsItsDeadWordsToo) {
  std::string loads;
  std::string sums;
  for (int i = 0; i < 100; ++i) {
    loads += cat("v", i, " = aload cell;");
    sums += cat("sum = add sum v", i, ';');
  }
  expect_kept(cat("cell: ptr<int> = alloc one; store cell one; sum = const 0;", loads,
                  "p = call @big; yield; call @show p; call @collect;", sums, "astore cell sum;"),
              0);
}

}  // namespace
}  // namespace briljit::vm
