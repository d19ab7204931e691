// What threads may cost, told by counters and never by time.
#include <simdjson.h>

#include "tests/product/expectations.h"
#include "tests/support/text.h"

namespace briljit::testing {
namespace {

class Counters {
 public:
  Counters(const std::string& program, const std::string& options, const std::string& out) {
    const Outcome outcome = run_text(program, options + " --stats=/dev/stderr");
    EXPECT_EQ(outcome.status, 0) << outcome;
    EXPECT_EQ(outcome.out, out);
    root_ = parser_.parse(outcome.err);
  }

  uint64_t operator[](std::string_view key) const { return root_[key]; }
  size_t workers() const { return simdjson::dom::array(root_["workers"]).size(); }
  uint64_t fibers() const {
    uint64_t total = 0;
    for (const simdjson::dom::element worker : root_["workers"])
      total += uint64_t(worker["threads_run"]);
    return total;
  }

 private:
  simdjson::dom::parser parser_;
  simdjson::dom::element root_;
};

// It spawns 2^depth - 1 threads.
std::string tree(const std::string& in_main, const std::string& in_each = "") {
  return cat("@idle: int { v = const 1; ret v; } @leave(k: cont<int>) { v = const 1; throw k v; }",
             "@tree(n: int): int { one = const 1; c = lt n one; br c .leaf .fork; .leaf: ret one;",
             ".fork: n = sub n one; t: thread = spawn @tree n; a: int = call @tree n; ", in_each,
             " b: int = join t; s = add a b; ret s; } @main(n: int) { ", in_main,
             " v: int = call @tree n; print v; }");
}

TEST(ThreadCosts, LatentSpawnsAreCounted) {
  for (const std::string& tier : tiers())
    for (const char* workers : {" -w1 16", " -w4 --cores=4 --timeslice=0.05 16"})
      EXPECT_EQ(Counters(tree(""), tier + workers, "65536\n")["threads_spawned"], 65535);
}

TEST(ThreadCosts, NoOperationGivesOtherThreadsFibers) {
  for (const std::string& tier : tiers()) {
    const std::string options = tier + " -w1 --timeslice=0 12";
    for (const char* use :
         {"me = self;", "t = create @idle; resume t; join t;",
          "t = spawn @idle; wait t; b = finished t; v: int = result t; detach t;",
          "t = spawn @idle; suspend t; terminate t; kill t;", "v: int = letcont @leave;"})
      EXPECT_LE(Counters(tree(use), options, "4096\n").fibers(), 2) << use;
    EXPECT_EQ(
        Counters(tree("", "me = self; wait t; b: int = result t;"), options, "4096\n").fibers(), 1);
  }
}

TEST(ThreadCosts, AJoinCallsAThreadOfAnyFunction) {
  constexpr int functions = 20;
  std::string program = "@collect(t: thread): int { v: int = join t; ret v; }";
  std::string main = "@main { sum = const 0;";
  for (int i = 0; i < functions; ++i) {
    program += cat("@f", i, ": int { v = const ", i, "; ret v; }");
    main += cat("t = spawn @f", i, "; v: int = call @collect t; sum = add sum v;");
  }
  for (const std::string& tier : tiers())
    EXPECT_EQ(
        Counters(cat(program, main, "print sum; }"), tier + " -w1 --timeslice=0", "190\n").fibers(),
        1);
}

// Two threads are woken `n` times, or until a thread that only computes has counted to `most`.
constexpr const char* team_and_hog = R"(
  @hog(stop: ptr<int>, most: int) { one = const 1; .l: most = sub most one; v = aload stop; c = lt v one; d = gt most one; c = and c d; br c .l .e; .e: astore stop one; }
  @member(ask: mvar<bool>, answer: mvar<bool>) { .l: more = take ask; put answer more; br more .l .e; .e: }
  @main(n: int, most: int) { zero = const 0; one = const 1; stop: ptr<int> = alloc one; store stop zero; hog = spawn @hog stop most; yield hog;
    a: mvar<bool> = mvar; b: mvar<bool> = mvar; x: mvar<bool> = mvar; y: mvar<bool> = mvar; s = spawn @member a x; t = spawn @member b y; yield s; yield t;
    .l: n = sub n one; v = aload stop; more = gt n zero; goes = lt v one; more = and more goes; put a more; put b more; r = take x; r = take y; br more .l .e;
    .e: astore stop one; join hog; join s; join t; print goes; free stop; free a; free b; free x; free y; })";

TEST(ThreadCosts, WokenThreadsRunAheadOfSpentOnesWhichStillGetTheirShare) {
  constexpr const char* endless = " 4000000000000000000";
  for (const std::string& tier : tiers()) {
    EXPECT_LT(Counters(team_and_hog, cat(tier, " -w1 1000", endless), "true\n")["preemptions"],
              100);
    expect_success(run_text(team_and_hog, cat(tier, " -w1 --timeslice=0.2", endless, " 10000000")),
                   "false\n");
  }
}

TEST(ThreadCosts, OnlyAQuarterOfTheCoresSearch) {
  const int cores = is_emulated() ? 24 : 64;  // qemu-user has only 32 timers.
  const std::string options = cat(" -w", cores, " --cores=", cores, " 18");
  for (const std::string& tier : tiers())
    EXPECT_LE(Counters(tree(""), tier + options, "262144\n")["peak_searchers"], cores / 4 + 1);
}

// Without preemption, each spinner needs a worker of its own.
TEST(ThreadCosts, WorkersBeyondTheCoresJoinInWhenWorkWaits) {
  const std::string program = R"(@meet(p: ptr<int>) { one = const 1; all = const 4; v = xadd p one;
      .l: v = aload p; c = lt v all; br c .l .e; .e: }
    @main { zero = const 0; one = const 1; p: ptr<int> = alloc one; store p zero;
      a = spawn @meet p; b = spawn @meet p; c = spawn @meet p; call @meet p;
      join a; join b; join c; v = load p; print v; free p; })";
  for (const std::string& tier : tiers())
    for (const char* pin : {"", " --pin"})
      EXPECT_EQ(Counters(program, cat(tier, " -w4 --cores=1 --timeslice=0", pin), "4\n").workers(),
                4);
}

TEST(ThreadCosts, ALoopOfLargeAllocationsTakesNoLock) {
  const std::string program = R"(@main(n: int) { one = const 1; i = const 1000;
    .l: p: ptr<int> = alloc n; free p; i = sub i one; c = gt i one; br c .l .e; .e: print i; })";
  for (const std::string& tier : tiers())
    EXPECT_EQ(Counters(program, tier + " --max-heap=1G 5000", "1\n")["heap_locks"], 1);
}

TEST(ThreadCosts, AnAllocationThatWorkersFillTogetherIsUninitializedThroughout) {
  const std::string program = R"(@idle {} @main(at: int) { t = spawn @idle; join t;
    n = const 3000001; p: ptr<int> = alloc n; q = ptradd p at; v = load q; print v; free p; })";
  for (const int at : {0, 262'000, 262'200, 1'500'000, 3'000'000})
    expect_error(run_text(program, cat("-w4 --cores=4 ", at)), "uninitialized");
}

TEST(ThreadCosts, WorkersKeepTheirOutputAndItsOrder) {
  const std::string program =
      R"(@count(next: ptr<int>) { one = const 1; n: int = load next; print n; n = add n one; store next n; }
    @printer(next: ptr<int>) { one = const 1; i = const 20000; .l: atomic @count next; i = sub i one; c = ge i one; br c .l .e; .e: }
    @main { zero = const 0; one = const 1; next: ptr<int> = alloc one; store next zero;
      a = spawn @printer next; b = spawn @printer next; call @printer next; join a; join b; free next; })";
  std::string expected;
  for (int i = 0; i < 60'000; ++i)
    expected += cat(i, '\n');
  for (const std::string& tier : tiers())
    EXPECT_LT(Counters(program, tier + " -w3 --cores=3", expected)["output_locks"], 100);
}

}  // namespace
}  // namespace briljit::testing
