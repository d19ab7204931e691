// A run returns its outcome, with its workers stopped, however it ends.
#include <filesystem>

#include "tests/vm/run.h"
#include "vm/examining/single_run.h"

namespace briljit::vm {
namespace {

using Ending = Outcome::Ending;
using ::testing::HasSubstr;

TEST(Runs, GiveTheirOutputAndCount) {
  const FinishedRun run("@main(n: int) { m = add n n; print m; }", "-p 21");
  EXPECT_EQ(run.outcome.ending, Ending::completed);
  EXPECT_EQ(run.output.text, "42\n");
  EXPECT_EQ(run.outcome.instruction_count, 2);
}

TEST(Runs, EveryKindOfErrorIsReturnedFromEitherTier) {
  const std::pair<const char*, const char*> faults[] = {
      {"q = div n zero;", "division by zero"},
      {"p: ptr<int> = alloc zero;", "must be positive"},
      {"p: ptr<int> = alloc n; v = load p;", "uninitialized"},
      {"p: ptr<int> = alloc n;", "memory leak"},
      {"big = const 9999999; p: ptr<int> = alloc big;", "out of memory"},
      {"m: mvar<int> = mvar; put m n; put m n;", "is full"},
      {"m: mvar<int> = mvar; v = take m;", "deadlock"},
      {"atomic @fail zero;", "division by zero"},
      {"call @deep;", "stack overflow"}};
  for (const auto& [fault, phrase] : faults) {
    for (const char* tier : {"--tier=interp", "--tier=jit"}) {
      SCOPED_TRACE(cat(tier, ' ', fault));
      const FinishedRun run(cat("@fail(n: int) { q = div n n; } @deep { call @deep; nop; }",
                                "@main(n: int) { zero = const 0; print n; ", fault, " }"),
                            cat(tier, " --max-heap=1M --max-stack=64K 7"));
      EXPECT_EQ(run.outcome.ending, Ending::failed);
      EXPECT_EQ(run.output.text, "7\n");
      EXPECT_THAT(run.outcome.error.message, HasSubstr(phrase));
    }
  }
}

size_t threads_of_process() {
  const std::filesystem::directory_iterator tasks("/proc/self/task");
  return std::distance(begin(tasks), end(tasks));
}

// The last thread fails once the others are in their loops.
TEST(Runs, AnErrorStopsWorkersWhateverTheyAreDoing) {
  const std::string program = R"(
    @arrive(count: ptr<int>) { one = const 1; n = xadd count one; }
    @compute(count: ptr<int>) { call @arrive count; .l: jmp .l; }
    @section(count: ptr<int>) { atomic @compute count; }
    @allocate(count: ptr<int>) { call @arrive count; n = const 5000; .l: p: ptr<int> = alloc n; free p; jmp .l; }
    @block(count: ptr<int>) { call @arrive count; m: mvar<int> = mvar; v = take m; }
    @main { zero = const 0; one = const 1; four = const 4; count: ptr<int> = alloc one; store count zero;
      t = spawn @compute count; t = spawn @allocate count; t = spawn @block count; t = spawn @section count;
      .w: n = aload count; c = eq n four; br c .fail .w; .fail: q = div one zero; })";
  for (const sched::SchedulerType& scheduler : sched::scheduler_types()) {
    for (const std::string& tier : tiers_for_threads()) {
      SCOPED_TRACE(cat(scheduler.name, ' ', tier));
      const size_t before = threads_of_process();
      const FinishedRun run(program, cat(tier, " -w5 --cores=5 --sched=", scheduler.name));
      EXPECT_EQ(run.result(), "division by zero");
      // oneTBB keeps its threads, a sanitizer may start one, and one that was joined may linger.
      while (scheduler.name != "tbb" && threads_of_process() > before + 1)
        sched_yield();
    }
  }
}

TEST(Runs, ASinkThatFailsEndsTheRun) {
  struct FailingSink final : OutputSink {
    int write(std::string_view /*bytes*/) override { return error; }
    int error = 0;
  } sink;
  Loaded loaded("@main { n = const 7; .l: print n; jmp .l; }", "-w1");
  sink.error = EPIPE;
  EXPECT_EQ(Machine(loaded.subject(), loaded.settings, sink).run().ending, Ending::output_closed);
  sink.error = ENOSPC;
  EXPECT_THAT(Machine(loaded.subject(), loaded.settings, sink).run().error.message,
              HasSubstr("No space left"));
}

TEST(Runs, AnExaminedOneReturnsItsRace) {
  Loaded loaded(R"(@set(p: ptr<int>) { one = const 1; store p one; }
    @main { one = const 1; p: ptr<int> = alloc one; t = spawn @set p; store p one; join t; free p; })",
                "--races");
  StringSink sink;
  EXPECT_THAT(examine_once(loaded.subject(), loaded.settings, sink).error.message,
              HasSubstr("data race"));
}

}  // namespace
}  // namespace briljit::vm
