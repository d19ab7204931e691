// How much memory a run takes, and that it is refused none which is there.
#include <csignal>

#include "tests/product/expectations.h"
#include "tests/support/text.h"

namespace briljit::testing {
namespace {

struct Memory : ::testing::Test {
  void SetUp() override {
    if (is_sanitized() || is_emulated())
      GTEST_SKIP() << "a sanitizer or an emulator holds on to memory";
  }

  static void expect_within(long mebibytes, const Outcome& outcome, const std::string& out) {
    expect_success(outcome, out);
    EXPECT_LT(outcome.peak_kib, mebibytes << 10);
  }

  static Outcome run_under(__rlimit_resource resource, rlim_t kibibytes, const std::string& program,
                           const std::string& options) {
    return run({.words = split_words(options), .input = program, .in_child = [=] {
                  set_limit(resource, kibibytes << 10);
                }});
  }
};

TEST_F(Memory, StaysBoundedUnderEndlessSpawnsAndHandOvers) {
  const std::string spawner =
      "@f {} @main(n: int) { one = const 1; .l: t = spawn @f; join t; n = sub n one; c = ge n one; "
      "br c .l .e; .e: print n; }";
  // The consumer frees the producer's allocations, and joins its threads.
  const std::string producer = R"(@f {}
    @eat(box: mvar<ptr<thread>>, free_to_put: mvar<int>, n: int) { one = const 1;
      .l: p = take box; put free_to_put one; t = load p; join t; free p; n = sub n one; c = ge n one; br c .l .e; .e: }
    @main(n: int) { one = const 1; size = const 30; box: mvar<ptr<thread>> = mvar; go: mvar<int> = mvar; e = spawn @eat box go n;
      .l: p: ptr<thread> = alloc size; t = spawn @f; store p t; put box p; v = take go; n = sub n one; c = ge n one; br c .l .e;
      .e: join e; free box; free go; print n; })";
  const long baseline = run_text("@main {}").peak_kib;
  for (const Outcome& outcome :
       {run_text(spawner, "20000000"), run_text(spawner, "--sched=global 2000000"),
        run_text(spawner, "--sched=tbb --timeslice=0 2000000"), run_text(producer, "1000000"),
        run_text(producer, "--sched=os 20000")}) {
    expect_success(outcome, "0\n");
    EXPECT_LT(outcome.peak_kib, baseline + 20'000);
  }
}

TEST_F(Memory, RowsTakeLittleMoreThanTheirSize) {
  const std::string rows =
      R"(@main(n: int, length: int) { one = const 1; t: ptr<ptr<int>> = alloc n;
    .l: n = sub n one; p: ptr<int> = alloc length; at = ptradd t n; store at p; c = ge n one; br c .l .e;
    .e: p = load t; store p n; print n; })";
  if (sysconf(_SC_PAGESIZE) != 4096)
    GTEST_SKIP() << "each row takes whole system pages";
  expect_within(256, run_text(rows, "--gc --max-heap=256M 12000 2048"), "0\n");
  expect_success(run_under(RLIMIT_AS, 400'000, rows, "--gc 12000 2048"), "0\n");
}

TEST_F(Memory, AVectorGrowsUnderALimitOnAddresses) {
  const std::string vector =
      R"(@main(part: int) { n = const 100; most = const 13000000; p: ptr<int> = alloc n;
    .l: more = div n part; n = add n more; n = smin n most; q: ptr<int> = alloc n; free p; p = id q;
      c = lt n most; br c .l .e; .e: free p; print n; })";
  for (const auto resource : {RLIMIT_AS, RLIMIT_DATA})
    for (const char* options : {"1", "8", "--gc 8", "--tier=jit 2"})
      expect_within(260, run_under(resource, 300'000, vector, options), "13000000\n");
}

TEST_F(Memory, CodeTakesLittleOfALimitOnData) {
  const std::string program = "@main(n: int) { p: ptr<int> = alloc n; free p; print n; }";
  const Outcome outcome = run_under(RLIMIT_DATA, 170'000, program, "--tier=jit --stats 17000000");
  expect_success(outcome, "17000000\n");
  EXPECT_THAT(outcome.err, ::testing::ContainsRegex("functions_compiled +1"));
}

// Strict overcommit counts what can be written, and a core dump holds at most that.
TEST_F(Memory, FewAddressesCanBeWritten) {
  size_t writable = 0;
  run({.words = {"--tier=jit"}, .input = "@main { .l: jmp .l; }", .meanwhile = [&](int pid) {
         std::string maps;
         while ((maps = read_file(cat("/proc/", pid, "/maps"))).find("r-xs") == std::string::npos) {
         }
         kill(pid, SIGKILL);
         std::istringstream lines(maps);
         for (std::string range, rights, rest; std::getline(lines >> range >> rights, rest);)
           if (rights[1] == 'w')
             writable += std::stoull(range.substr(range.find('-') + 1), nullptr, 16) -
                         std::stoull(range, nullptr, 16);
       }});
  EXPECT_THAT(writable >> 20, ::testing::AllOf(::testing::Gt(0), ::testing::Lt(40)));
}

TEST_F(Memory, KilledThreadsAreRecycledAtOnce) {
  for (const char* start : {"", "resume t;"})
    for (const char* options : {"-w1 --timeslice=0", "--sched=global -w1 --timeslice=0",
                                "--sched=tbb -w1 --timeslice=0", "--span"})
      expect_within(64,
                    run_text(cat("@f {} @main(n: int) { one = const 1; .l: t = create @f;", start,
                                 "kill t; n = sub n one; c = ge n one; br c .l .e; .e: print n; }"),
                             cat(options, " 1000000")),
                    "0\n");
}

TEST_F(Memory, PreemptionStartsFewLongTasksEarly) {
  const std::string task =
      R"(@task { cells = const 1000000; i = const 2000000; one = const 1; x = const 3;
    p: ptr<int> = alloc cells;
    .l: x = mul x x; x = add x i; x = mul x x; x = mul x x; store p x; i = sub i one; c = ge i one; br c .l .e; .e: free p; })";
  const std::string tree = R"(@split(n: int) { one = const 1; c = eq n one; br c .leaf .more;
    .leaf: call @task; ret; .more: half = shr n one; t = spawn @split half; call @split half; join t; }
    @main(n: int) { call @split n; })";
  const std::string row = R"(@main(n: int) { one = const 1; i = const 0; all: ptr<thread> = alloc n;
    .s: t = spawn @task; at = ptradd all i; store at t; i = add i one; c = lt i n; br c .s .j;
    .j: i = sub i one; at = ptradd all i; t = load at; join t; c = ge i one; br c .j .e; .e: free all; })";
  const std::string polled =
      tree.substr(0, tree.find("@main")) + R"(@main(n: int) { t = spawn @split n;
    .poll: yield; c = finished t; br c .e .poll; .e: join t; })";
  for (const std::string& program : {tree, row, polled})
    for (const char* options :
         {"-w1 --timeslice=1", "-w2 --timeslice=1", "--sched=global -w2 --timeslice=1",
          "--sched=tbb -w2 --timeslice=1", "--span"})
      expect_success(run_text(task + program, cat(options, " --max-heap=128M 64")), "");
}

// Each start is followed by a join and by more memory, as in a fork-join program.
TEST_F(Memory, ThreadsThatJoinAndThenWaitForEachOtherAllStart) {
  for (const std::string& scheduler : sharing_schedulers)
    for (const char* pause : {"", "yield;"})
      expect_success(run_text(cat(R"(@child {}
        @meet(left: ptr<int>) { zero = const 0; less = const -1; cells = const 70000; p: ptr<int> = alloc cells;
          t = spawn @child; join t; n = xadd left less; .l:)",
                                  pause, R"(n = aload left; c = eq n zero; br c .e .l; .e: free p; }
        @main(n: int) { one = const 1; left: ptr<int> = alloc one; store left n;
          .l: t = spawn @meet left; n = sub n one; c = ge n one; br c .l .e; .e: print n; })"),
                              cat(scheduler, " --gc -w1 --timeslice=0.1 40")),
                     "0\n");
}

// Nothing but its start can end the run.
TEST_F(Memory, TheLastOfManyEndlessThreadsStillStarts) {
  const std::string program =
      R"(@hog(n: int) { one = const 1; size = const 100000; p: ptr<int> = alloc size;
      x = div one n; .l: jmp .l; }
    @main(n: int) { one = const 1; zero = const 0;
      .l: n = sub n one; t = spawn @hog n; c = gt n zero; br c .l .w; .w: jmp .w; })";
  for (const std::string& scheduler : sharing_schedulers)
    expect_error(run_text(program, scheduler + " -w1 --timeslice=0.2 50"), "division by zero");
}

TEST_F(Memory, ALiveHeapThatCreepsUpToItsLimitEndsSoon) {
  const std::string program =
      R"(@main { one = const 1; every = const 100; head: ptr<any> = alloc one;
    box: ptr<ptr<any>> = alloc one;
    .n: i = id every; .j: junk: ptr<any> = alloc one; store box junk; i = sub i one; c = ge i one; br c .j .k;
    .k: node: ptr<any> = alloc one; store node head; head = id node; jmp .n; })";
  const Scratch scratch;
  const Outcome outcome = run_text(program, "--gc --max-heap=4M --stats=" + scratch.path("s"));
  expect_error(outcome, "out of memory");
  const std::string stats = read_file(scratch.path("s"));
  EXPECT_LT(std::stoi(stats.substr(stats.find("\"collections\":") + 14)), 400);
}

}  // namespace
}  // namespace briljit::testing
