// --gc: what is reclaimed, what is kept, and what it reports.
#include <simdjson.h>

#include "tests/product/expectations.h"
#include "tests/support/text.h"

namespace briljit::testing {
namespace {

// @churn makes n allocations of 800 bytes, and keeps none.
const std::string makers = R"(
  @churn(n: int) { one = const 1; size = const 100; box: ptr<ptr<int>> = alloc one;
    .l: p: ptr<int> = alloc size; store box p; n = sub n one; c = ge n one; br c .l .e; .e: }
  @cell(v: int): ptr<int> { one = const 1; p: ptr<int> = alloc one; store p v; ret p; }
)";

void expect_everywhere(const std::string& main, const std::string& options,
                       const std::string& out) {
  for (const std::string& tier : tiers())
    for (const char* workers : {"-w1", "-w3 --cores=3"}) {
      SCOPED_TRACE(cat(tier, ' ', workers));
      expect_success(run_text(makers + main, cat(tier, ' ', workers, " --gc ", options)), out);
    }
}

TEST(Collection, TheLeakErrorPointsToIt) {
  const std::string program =
      "@main { one = const 1; p: ptr<int> = alloc one; m: mvar<int> = mvar; }";
  EXPECT_THAT(run_text(program).err, HasSubstr("--gc"));
  expect_success(run_text(program, "--gc"), "");
}

TEST(Collection, AVariableThatIsDeadKeepsNothing) {
  expect_everywhere(R"(@last(p: ptr<int>, n: int) { store p n; }
    @main(n: int) { one = const 1; i = const 600;
    .l: p: ptr<int> = alloc n; call @last p i; v = load p; i = sub v one; c = gt i one; br c .l .e; .e: print i; })",
                    "--max-heap=600K 50000", "1\n");
}

// The first node leads to all the others, so one stale word would keep them all.
constexpr const char* queue = R"(@slide(head: ptr<any>, n: int): int { one = const 1; two = const 2;
    .l: node: ptr<any> = alloc two; store node n; at = ptradd head one; store at node;
      head: ptr<any> = load at; n = sub n one; c = ge n one; br c .l .e; .e: v: int = load head; ret v; })";

TEST(Collection, AQueueKeepsOnlyItsEnd) {
  for (const char* use :
       {"v: int = call @slide first n;", "t = spawn @slide first n; v: int = join t;",
        "t = create @slide first n; resume t; v: int = join t;"})
    expect_everywhere(cat(queue, "@main(n: int) { two = const 2; first: ptr<any> = alloc two; ",
                          use, "print v; }"),
                      "--max-heap=1M 200000", "1\n");
}

TEST(Collection, CyclesAndMVarsAreReclaimed) {
  expect_everywhere(R"(@main(n: int) { one = const 1;
    .l: m: mvar<ptr<any>> = mvar; p: ptr<any> = alloc one; store p m; put m p;
      n = sub n one; c = ge n one; br c .l .e; .e: print n; })",
                    "--max-heap=256K 50000", "0\n");
}

TEST(Collection, ALongListIsMarkedWithoutRecursion) {
  expect_everywhere(
      R"(@main(n: int) { one = const 1; head: ptr<any> = alloc one; store head one; i = const 0;
    .l: p: ptr<any> = alloc one; store p head; head = id p; i = add i one; c = lt i n; br c .l .e;
    .e: m = const 30000; call @churn m;
    .w: head: ptr<any> = load head; i = sub i one; c = ge i one; br c .w .x; .x: v: int = load head; print v; })",
      "500000", "1\n");
}

TEST(Collection, RootsAreFoundInEverySegmentOfADeepStack) {
  expect_everywhere(
      R"(@down(n: int): int { one = const 1; p: ptr<int> = call @cell n; c = lt n one; br c .base .more;
    .base: m = const 30000; call @churn m; ret n;
    .more: n = sub n one; s: int = call @down n; v = load p; s = add s v; free p; ret s; }
    @main(n: int) { s: int = call @down n; print s; })",
      "300000", "45000150000\n");
}

TEST(Collection, ItRunsInsideAnAtomicSection) {
  expect_everywhere(R"(@section(n: int) { atomic @churn n; }
    @main(n: int) { a = spawn @section n; b = spawn @section n; join a; join b; print n; })",
                    "--max-heap=1M 20000", "20000\n");
}

TEST(Collection, TheChecksStay) {
  const std::pair<const char*, const char*> faults[] = {
      {"free p; call @churn n; v = load p;", "was freed"},
      {"free p; call @churn n; free p;", "already freed"},
      {"call @churn n; q: ptr<int> = alloc size; v = load q;", "uninitialized"},
      {"p = ptradd p n; call @churn n; v = load p;",
       "offset 40000 of an allocation of length 100"}};
  for (const std::string& tier : tiers())
    for (const auto& [fault, phrase] : faults)
      expect_error(
          run_text(
              cat(makers, "@main(n: int) { size = const 100; p: ptr<int> = alloc size; store p n; ",
                  fault, " }"),
              tier + " --gc --max-heap=1M 40000"),
          phrase);
}

TEST(Collection, AFullHeapIsAnErrorWithABacktrace) {
  const std::string program =
      R"(@link(next: ptr<any>): ptr<any> { one = const 1; p: ptr<any> = alloc one; store p next; ret p; }
    @main { one = const 1; print one; p: ptr<any> = alloc one; .l: p = call @link p; jmp .l; })";
  // A compiler may see that nobody reads the list, but must still make it.
  for (const std::string& tier : tiers()) {
    const Outcome outcome = run_text(program, tier + " --gc --max-heap=2M");
    expect_error(outcome, "even after a collection; the heap's limit is 2 MiB", "1\n");
    EXPECT_THAT(outcome.err, HasSubstr("called from @main"));
  }
}

TEST(Collection, DeadMemoryOfOneSizeMakesRoomForAnother) {
  expect_everywhere(
      R"(@fill(size: int) { one = const 1; total = const 200000; n = div total size; all: ptr<ptr<int>> = alloc n;
    .l: n = sub n one; p: ptr<int> = alloc size; at = ptradd all n; store at p; c = ge n one; br c .l .e; .e: }
    @main { size = const 20; three = const 3; most = const 200000;
    .l: call @fill size; size = mul size three; c = le size most; br c .l .e; .e: print size; })",
      "--max-heap=3M", "393660\n");
}

TEST(Collection, AnAllocationThatDoesNotEscapeNeedsNoFree) {
  if (can_only_interpret())
    GTEST_SKIP() << "this build cannot run compiled code";
  const Outcome outcome =
      run_text(makers + "@main(n: int) { p = call @cell n; v = load p; print v; }",
               "--gc --tier=jit --dump=ir 7");
  expect_success(outcome, "7\n");
  EXPECT_THAT(outcome.err, Not(HasSubstr("alloc")));
}

TEST(Collection, TheRecordsOfForgottenThreadsAreReclaimed) {
  const std::string program = R"(@main(n: int) { one = const 1; kept = spawn @cell n; wait kept;
    .l: t = spawn @cell n; wait t; n = sub n one; c = ge n one; br c .l .e;
    .e: p: ptr<int> = join kept; v = load p; print v; })";
  for (const std::string& tier : tiers()) {
    const Outcome outcome = run_text(makers + program, tier + " --gc -w1 1000000");
    expect_success(outcome, "1000000\n");
    EXPECT_TRUE(is_sanitized() || outcome.peak_kib < 40'000) << outcome.peak_kib;
  }
}

TEST(Collection, StatsAndTheTraceShowIt) {
  const Scratch scratch;
  expect_success(
      run_text(makers + "@main(n: int) { call @churn n; }",
               cat("--gc 100000 --stats=", scratch.path("s"), " --trace=", scratch.path("t"))),
      "");
  simdjson::dom::parser parser;
  const simdjson::dom::element stats = parser.load(scratch.path("s"));
  const int64_t collections = stats["collections"];
  EXPECT_GE(collections, 5);
  EXPECT_GT(double{stats["longest_pause_ms"]}, 0);
  EXPECT_GE(double{stats["total_pause_ms"]}, double{stats["longest_pause_ms"]});
  EXPECT_GT(int64_t{stats["reclaimed_bytes"]}, 60'000'000);
  EXPECT_LT(int64_t{stats["peak_heap_bytes"]}, 20'000'000);
  int64_t slices = 0;
  for (const simdjson::dom::element event : parser.load(scratch.path("t"))["traceEvents"])
    slices += std::string_view(event["name"]) == "collection" ? 1 : 0;
  EXPECT_EQ(slices, collections);
}

}  // namespace
}  // namespace briljit::testing
