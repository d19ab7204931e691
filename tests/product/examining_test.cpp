// --races, --seed, --explore and --span.
#include <csignal>
#include <set>
#include <thread>

#include "tests/product/expectations.h"
#include "tests/random/generators.h"
#include "tests/support/text.h"

namespace briljit::testing {
namespace {

using ::testing::ContainsRegex;
using ::testing::EndsWith;

// @main has cells `p` and `q`, which are zero, and starts `t`, which runs `child` with those.
std::string two_threads(const std::string& child, const std::string& main) {
  const std::string constants = "zero: int = const 0; one: int = const 1; two: int = const 2;\n";
  return cat("@child(p: ptr<int>, q: ptr<int>, m: mvar<int>) { ", constants, child, "\n}\n",
             "@main { ", constants,
             "p: ptr<int> = alloc two; q: ptr<int> = ptradd p one; m: mvar<int> = mvar;\n"
             "store p zero; store q zero; t: thread = spawn @child p q m;\n",
             main, "\nfree p; free m; }\n@set(p: ptr<int>, v: int) { store p v; }\n",
             "@get(p: ptr<int>): int { v: int = load p; ret v; }\n");
}

const std::string lost_update = two_threads(
    "v: int = aload p; v: int = add v one; astore p v;",
    "v: int = aload p; v: int = add v one; astore p v; join t; v: int = load p; print v;"
    "v: int = sub v one; v: int = div one v;");

std::string replay_options(const std::string& text) {
  const size_t start = text.rfind("replay with: ") + 13;
  return text.substr(start, text.find('\n', start) - start);
}

TEST(Races, TheMessageShowsBothAccessesAndTheAllocation) {
  const Outcome outcome =
      run_text(two_threads("call @set q one;", "v: int = call @get q; join t;"), "--races");
  expect_error(outcome,
               "data race: this store and another thread's load touch the cell at index 1");
  for (const char* part :
       {"in @set at <stdin>:9:", "called from @child at <stdin>:2:1",
        "spawned in @main at <stdin>:6:", "the earlier load was at <stdin>:10:",
        "called from @main at <stdin>:7:1", "2 cells long, was allocated at <stdin>:5:1"})
    EXPECT_THAT(outcome.err, HasSubstr(part));
}

TEST(Races, EveryWayToSynchroniseOrdersMemory) {
  const std::pair<const char*, const char*> ways[] = {
      {"", "join t;"},
      {"", "wait t;"},
      {"", ".l: b: bool = finished t; br b .e .l; .e:"},
      {"put m one;", "v: int = take m;"},
      {"astore q one;", ".l: v: int = aload q; b: bool = eq v one; br b .e .l; .e:"},
      {"v: int = xadd q one;", ".l: v: int = cas q one two; b: bool = eq v one; br b .e .l; .e:"},
      {"atomic @set q one;", ".l: v: int = atomic @get q; b: bool = eq v one; br b .e .l; .e:"},
      {"", "terminate t;"},
      {".l: yield; jmp .l;", "suspend t;"}};
  for (const auto& [child, main] : ways) {
    SCOPED_TRACE(main);
    const std::string write = "store p two;";
    const Outcome ordered = run_text(two_threads(write + child, cat(main, write, "kill t;")),
                                     "--explore 30 --max-steps 100000");
    EXPECT_EQ(ordered.status, 0) << ordered;
    expect_error(run_text(two_threads(write + child, cat(write, main, "kill t;")), "--explore 100"),
                 "data race");
  }
}

TEST(Races, AtomicsOfAnotherCellOrderNothing) {
  const std::string other = "r: ptr<int> = alloc one; astore r one; free r;";
  expect_error(
      run_text(two_threads("store p one;" + other, "yield;" + other + "store p two; join t;"),
               "--races"),
      "data race");
  expect_error(run_text(two_threads("astore p one;", "v: int = load p; join t;"), "--races"),
               "data race");
}

TEST(Races, AUseAfterFreeAndALeakSayWhereFrom) {
  const std::string start = "@main { one: int = const 1;\np: ptr<int> = alloc one;\n";
  const std::string used = start + "free p;\nstore p one; }";
  EXPECT_THAT(run_text(used, "--races").err, HasSubstr("it was freed at <stdin>:3:1"));
  EXPECT_THAT(run_text(start + "}", "--races").err, HasSubstr("1 was allocated at <stdin>:2:1"));
  for (const std::string& tier : tiers()) {
    EXPECT_THAT(run_text(used, tier).err, HasSubstr("--races says where it was freed"));
    EXPECT_THAT(run_text(start + "}", tier).err, HasSubstr("--races says where each was"));
  }
}

TEST(Races, MemoryFollowsWhatIsLive) {
  if (is_sanitized())
    GTEST_SKIP() << "a sanitizer keeps freed memory";
  const Outcome outcome = run_text(R"(
    @add(p: ptr<int>) { one = const 1; v = load p; v = add v one; store p v; }
    @main { one = const 1; n = const 2000000; p: ptr<int> = alloc one; store p one;
      .l: t = spawn @add p; q: ptr<int> = alloc one; store q n; free q; join t;
      n = sub n one; c = ge n one; br c .l .e; .e: v = load p; print v; free p; })",
                                   "--races");
  expect_success(outcome, "2000001\n");
  EXPECT_LT(outcome.peak_kib, 60 << 10);
}

// A tree of threads. Each leaf prints if `prints` is 1, and then runs `access` on four `cell`s of a
// table. The `datum` of each is in the second half. `ending` comes before the table is freed.
std::string table_program(std::string_view access, std::string_view ending = "") {
  return cat(R"(
    @idle(p: ptr<int>) { one = const 1; store p one; }
    @tree(table: ptr<int>, first: int, leaves: int, prints: int) {
      zero = const 0; one = const 1; two = const 2; n = const 1000;
      c = lt leaves two; br c .leaf .fork;
      .fork: half = div leaves two; rest = sub leaves half; middle = add first half;
      a = spawn @tree table first half prints; b = spawn @tree table middle rest prints;
      join a; join b; ret;
      .leaf: left = const 4; c = eq prints one; br c .print .next;
      .print: print first;
      .next: factor = const 6364136223846793005; first = mul first factor; first = add first one;
      shift = const 4294967296; i = div first shift; i = add i shift;
      laps = div i n; laps = mul laps n; i = sub i laps;
      cell = ptradd table i; datum = ptradd cell n; )",
             access, R"(
      left = sub left one; c = gt left zero; br c .next .done; .done: }
    @main(leaves: int, prints: int) {
      zero = const 0; one = const 1; i = const 2000; table: ptr<int> = alloc i;
      .fill: i = sub i one; q = ptradd table i; store q zero; c = gt i zero; br c .fill .start;
      .start: call @tree table zero leaves prints; )",
             ending, " free table; }");
}

constexpr std::string_view spin_to_lock =
    ".spin: v = cas cell zero one; c = eq v zero; br c .held .spin; .held: ";
constexpr std::string_view add_to_datum = "v = load datum; v = add v one; store datum v; ";

TEST(Races, MemoryDoesNotFollowThreadsThatMetAtATable) {
  if (is_sanitized())
    GTEST_SKIP() << "a sanitizer keeps freed memory";
  for (const std::string& access : {cat("v = aload cell;"), cat("v = xadd cell one;"),
                                    cat(spin_to_lock, add_to_datum, "astore cell zero;")}) {
    const Outcome outcome = run_text(table_program(access), "--races 200000 0");
    expect_success(outcome, "");
    EXPECT_LT(outcome.peak_kib, 60 << 10) << access;
  }
}

// These take one, two or three runs to decide. With --span there is one run, at full effort.
TEST(Races, RunsThatAreRepeatedLookLikeOne) {
  const std::string locked = cat(spin_to_lock, add_to_datum, "astore cell zero;");
  const std::string ordered_by_adding =
      cat("v = xadd cell one;", add_to_datum, "v = xadd cell one;");
  struct Case {
    std::string access, ending;
    int status, runs;
  };
  const Case cases[] = {
      {"v = xadd cell one;", "", 0, 1},
      {locked, "", 0, 2},
      {ordered_by_adding, "", 0, 3},
      {"v = xadd cell one; atomic @idle datum; v = load datum; v = xadd cell one;", "", 0, 3},
      {cat(spin_to_lock, "astore cell zero;", add_to_datum), "", 2, 3},
      {locked, "t = spawn @idle table; store table one; join t;", 2, 3},
      {locked, "t = spawn @idle table; detach t;", 2, 3},
      {"v = xadd cell one; v = load cell;", "", 2, 3}};
  const Scratch scratch;
  const std::string stats = " --stats=" + scratch.path("s");
  for (const auto& [access, ending, status, runs] : cases) {
    SCOPED_TRACE(access + ending);
    const std::string program = table_program(access, ending);
    const Outcome outcome = run_text(program, "--races -p 300 1" + stats);
    EXPECT_THAT(read_file(scratch.path("s")), HasSubstr(cat("\"runs\": ", runs, ',')));
    const Outcome exact = run_text(program, "--races -p --span 300 1" + stats);
    EXPECT_THAT(read_file(scratch.path("s")), HasSubstr("\"runs\": 1,"));
    EXPECT_EQ(outcome.status, status) << outcome;
    EXPECT_EQ(outcome.out, exact.out);
    EXPECT_THAT(outcome.err, HasSubstr(status == 0 ? "total_dyn_inst" : "data race"));
    EXPECT_TRUE(exact.err.starts_with(outcome.err)) << outcome << exact;
    if (status == 0) {
      EXPECT_EQ(std::ranges::count(outcome.out, '\n'), 300);
    }
    const std::string seeded = "--races --gc --seed 5 300 1";
    EXPECT_EQ(run_text(program, seeded).out, run_text(program, "--span " + seeded).out);
  }
}

// The `yield` makes threads wait, so that a `put` hands them the lock.
TEST(Races, ManyMVarsThatAreLocksGuardOnlyTheirSections) {
  const auto program = [](std::string_view inside, std::string_view after) {
    return cat(R"(
      @work(locks: ptr<mvar<int>>, data: ptr<int>) {
        zero = const 0; one = const 1; i = const 100;
        .l: i = sub i one; q = ptradd locks i; m = load q; datum = ptradd data i;
        v = take m; yield; )",
               inside, "put m v;", after, R"(
        c = gt i zero; br c .l .e; .e: }
      @main { zero = const 0; one = const 1; n = const 100;
        locks: ptr<mvar<int>> = alloc n; data: ptr<int> = alloc n; i = id n;
        .l: i = sub i one; m: mvar<int> = mvar; put m i; q = ptradd locks i; store q m;
        d = ptradd data i; store d zero; c = gt i zero; br c .l .e;
        .e: print n; a = spawn @work locks data; b = spawn @work locks data;
        call @work locks data; join a; join b; call @work locks data; v = load data; print v; })");
  };
  expect_success(run_text(program(add_to_datum, ""), "--races --gc"), "100\n4\n");
  const Outcome late =
      run_text(program(add_to_datum, "c = eq i one; br c .peek .on; .peek: v = load datum; .on:"),
               "--races --gc");
  EXPECT_EQ(late.status, 2);
  EXPECT_EQ(late.out, "100\n");
  EXPECT_THAT(late.err, HasSubstr("data race"));
}

// Each read is of another cell than the last, so only the end of its slice stops the waiter.
TEST(Races, AThreadThatPollsManyCellsLetsOthersRun) {
  const std::string program = R"(
    @set(p: ptr<int>) { one = const 1; astore p one; }
    @main { zero = const 0; one = const 1; n = const 1000; p: ptr<int> = alloc n; i = id n;
      .fill: i = sub i one; q = ptradd p i; store q zero; c = gt i zero; br c .fill .start;
      .start: t = spawn @set p;
      .again: i = id n;
      .poll: i = sub i one; q = ptradd p i; v = aload q; c = gt i zero; br c .poll .last;
      .last: c = eq v one; br c .done .again;
      .done: join t; print v; free p; })";
  expect_success(run_text(program, "--races"), "1\n");
}

TEST(Seeds, RepeatThemselvesAndDifferFromEachOther) {
  const std::string program =
      two_threads("print one; print one; print one;", "print two; print two; print two; join t;");
  std::set<std::string> outputs;
  for (int seed = 0; seed < 40; ++seed) {
    const Outcome outcome = run_text(program, cat("--seed ", seed));
    expect_success(run_text(program, cat("-w 3 --gc --races --seed ", seed)), outcome.out);
    outputs.insert(outcome.out);
  }
  EXPECT_GE(outputs.size(), 6);
}

// A seed gives the same run on every machine, so this must hold until the version changes.
TEST(Seeds, DependOnNoMachine) {
  std::string orders;
  for (int seed = 10; seed < 16; ++seed)
    orders += run_text(two_threads("print one; print one;", "print two; print two; join t;"),
                       cat("--seed ", seed))
                  .out;
  std::erase(orders, '\n');
  EXPECT_EQ(orders, "211222111122212111221212");
}

TEST(Seeds, AnEndlessLoopStopsNobody) {
  for (int seed = 0; seed < 10; ++seed)
    expect_success(
        run_text(two_threads(".l: jmp .l;", "yield; print one; kill t;"), cat("--seed ", seed)),
        "1\n");
}

TEST(Exploring, FindsAFailureThatItsReplayRepeats) {
  for (const char* options : {"--explore 1000", "--explore all", "--explore 1000 --seed 77"}) {
    const Outcome found = run_text(lost_update, options);
    expect_error(found, "division by zero", "1\n");
    EXPECT_THAT(found.err, ContainsRegex("the last switches:\n  thread +line +operation\n"));
    EXPECT_THAT(found.err, ContainsRegex("1 @child +<stdin>:2:[0-9]+ +aload\n"));
    EXPECT_EQ(run_text(lost_update, cat(options, " -w 3")).err, found.err);
    const Scratch scratch;
    const Outcome again =
        run_text(lost_update, cat(replay_options(found.err), " --trace ", scratch.path("trace")));
    expect_error(again, "division by zero", "1\n");
    EXPECT_THAT(found.err, StartsWith(again.err));
    EXPECT_THAT(read_file(scratch.path("trace")), HasSubstr("thread 1 @child"));
  }
}

// Each of these fails only after one switch at the wrong moment.
TEST(Exploring, FindsOnePreemptionBehindPollingOrManyLikeThreads) {
  const std::string many = R"(
    @work(s: ptr<int>, id: int, checker: int) { one = const 1; t = ptradd s one; c = eq id checker; br c .check .write;
      .write: astore s one; astore t one; ret;
      .check: a = aload s; b = aload t; d = sub a b; d = sub one d; d = div one d; }
    @main(checker: int) { zero = const 0; one = const 1; two = const 2; i = const 100; s: ptr<int> = alloc two;
      store s zero; t = ptradd s one; store t zero;
      .l: i = sub i one; h = spawn @work s i checker; c = gt i zero; br c .l .e; .e: })";
  const std::string polling = R"(
    @side(s: ptr<int>, m: mvar<int>, me: int, rounds: int) { one = const 1; polls = const 0;
      .l: v = take m; turn = bitand v one; mine = eq turn me; polls = add polls one; br mine .go .back;
      .go: v = add v one; rounds = sub rounds one;
      .back: put m v; c = ge rounds one; br c .l .e;
      .e: v = aload s; v = add v one; astore s v; ret; }
    @main(rounds: int) { zero = const 0; one = const 1; s: ptr<int> = alloc one; store s zero;
      m: mvar<int> = mvar; put m zero; t = spawn @side s m one rounds; call @side s m zero rounds; join t;
      v = load s; v = sub v one; v = div one v; })";
  for (const auto& [program, argument] :
       {std::pair(many, 0), {many, 57}, {many, 99}, {polling, 6}}) {
    for (const char* search : {"--explore=4000", "--explore=all --max-steps=200000"}) {
      SCOPED_TRACE(cat(search, ' ', argument));
      const Outcome found = run_text(program, cat("--gc ", search, ' ', argument));
      expect_error(found, "division by zero");
      expect_error(run_text(program, cat("--gc ", replay_options(found.err), ' ', argument)),
                   "division by zero");
    }
  }
}

TEST(Examining, AThreadThatIsResumedBeforeItStopsStillRuns) {
  const std::string program = R"(@raise(flag: ptr<int>) { one = const 1; astore flag one; }
    @nudge(t: thread) { resume t; suspend t; resume t; }
    @main { zero = const 0; one = const 1; flag: ptr<int> = alloc one; store flag zero;
      t = create @raise flag; atomic @nudge t;
      .poll: v = aload flag; c = eq v zero; br c .poll .done; .done: join t; print v; free flag; })";
  for (const char* mode : {"--races", "--span", "--seed=1", "--seed=2"})
    expect_success(run_text(program, mode), "1\n");
  EXPECT_THAT(run_text(program, "--explore=all").err, HasSubstr("the search finished"));
}

TEST(Exploring, ListsEachOutputWithAWayToGetIt) {
  const std::string program = two_threads("print one; print one;", "print two; print two; join t;");
  const Outcome outcome = run_text(program, "--explore all -w 1");
  EXPECT_EQ(outcome.err, "the search finished: 6 runs gave 6 distinct outputs, and none failed\n");
  expect_success(run_text(program, "--explore all -w 4"), outcome.out);
  for (size_t at = 0; at < outcome.out.size();) {
    const size_t start = outcome.out.find('\n', at) + 1;
    const std::string options = replay_options(outcome.out.substr(at, start - at));
    at = std::min(outcome.out.find("==", start), outcome.out.size());
    expect_success(run_text(program, options), outcome.out.substr(start, at - start));
  }
}

TEST(Exploring, PrunesOrdersThatCannotDiffer) {
  const std::string count = "v: int = xadd CELL one; v: int = xadd CELL one; v: int = aload CELL;";
  const auto on = [&](const char* cell) {
    std::string text = count;
    for (size_t at = 0; (at = text.find("CELL")) != std::string::npos;)
      text.replace(at, 4, cell);
    return text;
  };
  EXPECT_THAT(run_text(two_threads(on("p"), on("q") + "join t;"), "--explore all").err,
              StartsWith("the search finished: 1 run "));
}

TEST(Exploring, SaysWhenItHasNotFinished) {
  const std::string printers =
      two_threads("print one; print one;", "print two; print two; join t;");
  EXPECT_THAT(run_text(printers, "--explore all --max-runs 2").err,
              ContainsRegex("^the search did not finish.*--max-runs"));
  const std::string counts_as_it_waits =
      two_threads("astore q one;",
                  ".l: w: int = xadd p one; v: int = aload q; b: bool = eq v one; br b .e .l;"
                  ".e: join t;");
  EXPECT_THAT(run_text(counts_as_it_waits, "--explore all --max-steps 100000").err,
              ContainsRegex("^the search did not finish.*a loop in @main"));
}

TEST(Exploring, ARunThatDoesNotEndIsNoPass) {
  const std::string stuck =
      two_threads(".l: v: int = aload q; b: bool = eq v one; br b .e .l; .e:", "join t;");
  for (const char* options : {"--explore 5", "--explore all", "--seed 1"})
    expect_error(run_text(stuck, cat(options, " --max-steps 3000")),
                 "did not end within 3000 steps");
  if (is_sanitized())
    return;
  EXPECT_THAT(run_text("@main { .l: yield; jmp .l; }", "--explore 5").err,
              EndsWith(" --max-steps 10000000\n"));
}

TEST(Exploring, AnInterruptGivesWhatWasFound) {
  Command command{{"--explore", "1000000000"}, two_threads("print one;", "print two; join t;")};
  command.meanwhile = [](int pid) {
    const std::string children = cat("/proc/", pid, "/task/", pid, "/children");
    for (int tries = 0; tries < 300 && read_file(children).empty(); ++tries)
      std::this_thread::sleep_for(std::chrono::milliseconds(10));
    kill(pid, SIGINT);
  };
  const Outcome outcome = run(command);
  EXPECT_EQ(outcome.status, 128 + SIGINT);
  EXPECT_THAT(outcome.err, HasSubstr("it was interrupted"));
}

// The long loops are cut to two rounds, so that every order can be tried.
TEST(Exploring, TheLocksAndQueuesOfTheExamplesHold) {
  for (const char* name : {"barrier", "condition", "futures", "mutex", "own_mvar", "pipeline"}) {
    SCOPED_TRACE(name);
    std::string text = read_file(project_path(cat("examples/", name, ".bril")));
    for (const std::string rounds : {"const 1000;", "const 500;"})
      if (const size_t at = text.find(rounds); at != std::string::npos)
        text.replace(at, rounds.size(), "const 2;");
    const Outcome outcome =
        run_text(text, cat("--explore all -L ", project_path("examples").string()));
    EXPECT_THAT(outcome.err, ContainsRegex("^the search finished: .* 1 distinct output"));
  }
}

TEST(Span, IsTheLongestChain) {
  const std::string work = "a: int = add one one; a: int = add a a; a: int = add a a;";
  // @main has 9 instructions up to the spawn, and 3 from the join on. The child has 3 constants.
  const Outcome outcome = run_text(two_threads(work, "print one; join t;"), "--span -p");
  expect_success(outcome, "1\n");
  EXPECT_THAT(outcome.err,
              StartsWith("total_dyn_inst: 19\nwork: 19\nspan: 18\nparallelism: 1.06\n"));
  EXPECT_THAT(outcome.err, ContainsRegex("\n +256 +1.06 +1.06\n"));
  EXPECT_THAT(outcome.err, HasSubstr("66.7%  @main, 12 instructions\n   33.3%  @child"));
  EXPECT_THAT(
      run_text(two_threads(work + "put m one;", "v: int = take m;" + work + "join t;"), "--span")
          .err,
      StartsWith("work: 23\nspan: 23\n"));
}

TEST(Examining, RefusesOptionsThatMakeNoSenseWithIt) {
  const std::pair<const char*, const char*> cases[] = {
      {"--races --tier=jit", "--races compiles nothing"},
      {"--seed 1 --sched=os", "cannot be used with --sched=os"},
      {"--span --timeslice 1", "cannot be used with --timeslice"},
      {"--explore 5 --unchecked", "needs the memory checks"},
      {"--explore all --schedule 0:0", "chooses its own"},
      {"--races --check", "cannot be used with --check"},
      {"--max-steps 5", "--max-steps needs"},
      {"--explore 5 --max-runs 5", "--max-runs needs --explore all"},
      {"--explore 0", "a number of runs, or `all`"},
      {"--schedule x", "what --explore printed"},
      {"--schedule 0:4", "does not fit this program"}};
  for (const auto& [options, phrase] : cases)
    expect_error(run_text("@main {}", options), phrase);
}

TEST(SmallThreads, ExploringAgreesWithASearchThatPrunesNothing) {
  for (uint64_t seed = 0; seed < seed_count(40, 400); ++seed)
    ASSERT_EQ(compare_search(seed), "") << "seed " << seed;
}

TEST(SmallThreads, RacesAgreeWithVectorClocks) {
  for (uint64_t seed = 0; seed < seed_count(80, 800); ++seed)
    ASSERT_EQ(compare_races(seed), "") << "seed " << seed;
}

TEST(RandomThreads, HaveNoRacesInAnyOrder) {
  for (uint64_t seed = 0; seed < seed_count(6, 40); ++seed)
    ASSERT_EQ(run_examined(seed), "") << "seed " << seed;
}

}  // namespace
}  // namespace briljit::testing
