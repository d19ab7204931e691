// --trace.
#include <set>

#include "tests/product/reports.h"

namespace briljit::testing {
namespace {

using simdjson::dom::element;

class Tracing : public Reports {
 protected:
  std::vector<element> events(const std::string& name) {
    std::vector<element> found;
    for (const element event : json("t")["traceEvents"])
      if (std::string_view(event["name"]) == name)
        found.push_back(event);
    return found;
  }

  // Such as "sleeper 1 in f:2, woken by main 0 in main:5".
  static std::string story(element event) {
    const auto actor = [&](const std::string& prefix) {
      const auto args = event["args"];
      std::string text = cat(std::string_view(args[prefix + "thread_function"]), ' ',
                             int64_t{args[prefix + "thread"]});
      if (std::string_view function; args[prefix + "function"].get(function) == 0)
        text += cat(" in ", function, ':', int64_t{args[prefix + "line"]});
      return text;
    };
    return cat(actor(""), ", woken by ", actor("waker_"));
  }

  const std::string trace = " --trace=" + scratch.path("t");
};

// Unlike the others, these are not skipped under ThreadSanitizer.
class TracingRaces : public Tracing {
  void SetUp() override {}
};

TEST_F(Tracing, ATraceShowsBothWorkers) {
  // The child cannot end until its parent sees that it has started, so it must be stolen.
  const std::string program =
      R"(@child(p: ptr<int>, m: mvar<int>) { one = const 1; astore p one; v = take m; }
    @main { zero = const 0; one = const 1; m: mvar<int> = mvar; p: ptr<int> = alloc one; store p zero; t = spawn @child p m;
      .l: v = aload p; c = eq v zero; br c .l .e; .e: put m one; join t; free p; free m; })";
  expect_success(run_text(program, "-w2 --timeslice=0 --tier=jit --trace=" + scratch.path("t")),
                 "");
  std::set<std::string> seen;
  for (const auto event : json("t")["traceEvents"])
    if (std::string_view(event["ph"]) != "M")
      seen.insert(cat(int64_t{event["tid"]}, ' ', std::string_view(event["name"])));
  EXPECT_THAT(seen, ::testing::IsSupersetOf({"1 @main", "1 compile @main", "2 steal", "2 @child"}));
  // Perfetto would put track 0 on the process's own, which is number 1.
  EXPECT_THAT(read_file(scratch.path("t")), Not(HasSubstr("\"tid\":0")));
}

TEST_F(Tracing, EverySchedulerCountsAndTracesItsWork) {
  for (const std::string& scheduler : schedulers) {
    SCOPED_TRACE(scheduler);
    ASSERT_EQ(run({{bril_of("bench/parallel/ping_pong"), "100", "-w2", scheduler,
                    "--trace=" + scratch.path("t"), "--stats=" + scratch.path("s")}})
                  .status,
              0);
    EXPECT_GT(int64_t{json("s")["parks"]}, 0);
    EXPECT_LE(json("s")["workers"].get_array().size(), 2);
    EXPECT_THAT(read_file(scratch.path("t")), HasSubstr("blocked in take"));
  }
}

TEST_F(Tracing, ATraceIsBoundedAndSaysSo) {
  run({{bril_of("bench/parallel/ping_pong"), "100000", "--trace", scratch.path("t")}});
  EXPECT_GT(int64_t{json("t")["otherData"]["dropped_events"]}, 0);
  EXPECT_LT(json("t")["traceEvents"].get_array().size(), 251'000);
  EXPECT_THAT(read_file(scratch.path("t")).substr(0, 100'000), HasSubstr("blocked in take"));
}

TEST_F(Tracing, AWaitSaysWhoWhereHowLongAndWhoWokeIt) {
  const std::string program = R"(@get(m: mvar<int>) {
      v = take m; }
    @sleeper(m: mvar<int>) { call @get m; ms = const 30; call @pass ms; }
    @main { m: mvar<int> = mvar; t = spawn @sleeper m; yield t; ms = const 60; call @pass ms;
      put m ms; yield t;
      join t; free m; })" + pass_function;
  for (const std::string& tier : tiers()) {
    SCOPED_TRACE(tier);
    expect_success(run_text(program, cat(tier, " -w1 --timeslice=1", trace)), "");
    const std::vector<element> takes = events("blocked in take");
    ASSERT_EQ(takes.size(), 1);
    EXPECT_EQ(story(takes[0]), "sleeper 1 in get:2, woken by main 0 in main:5");
    EXPECT_GE(double{takes[0]["args"]["blocked_us"]}, 55'000);
    EXPECT_GE(double{takes[0]["args"]["ready_us"]}, 0);
    const std::vector<element> joins = events("blocked in join");
    ASSERT_EQ(joins.size(), 1);
    EXPECT_EQ(story(joins[0]), "main 0 in main:6, woken by sleeper 1");
  }
}

TEST_F(Tracing, SuspensionsAreTracedAndCounted) {
  const std::string program = R"(@own { me = self;
      suspend me; }
    @other(m: mvar<int>) { yield; yield; }
    @main { m: mvar<int> = mvar; a = spawn @own; b = spawn @other m; yield a; yield b; suspend b;
      ms = const 20; call @pass ms; resume a;
      resume b; join a; join b; free m; })" +
                              pass_function;
  for (const std::string& tier : tiers()) {
    SCOPED_TRACE(tier);
    expect_success(
        run_text(program, cat(tier, " -w1 --timeslice=0 --stats=", scratch.path("s"), trace)), "");
    EXPECT_EQ(int64_t{json("s")["suspensions"]}, 2);
    std::set<std::string> stories;
    for (const element event : events("blocked in suspend")) {
      stories.insert(story(event));
      EXPECT_GE(double{event["args"]["blocked_us"]}, 20'000);
    }
    EXPECT_THAT(stories, ::testing::ElementsAre("other 2 in other:3, woken by main 0 in main:6",
                                                "own 1 in own:2, woken by main 0 in main:5"));
  }
}

// The child runs on its joiner's stack, and the joiner goes on as soon as the child is terminated.
TEST_F(TracingRaces, ATerminatedThreadsWaitIsRecordedBeforeItsJoinerGoesOn) {
  const std::string program = R"(
    @child(started: mvar<thread>, m: mvar<int>) { me = self; put started me; v = take m; }
    @parent(started: mvar<thread>, m: mvar<int>) { t = spawn @child started m; join t; }
    @main { one = const 1; n = const 1000; started: mvar<thread> = mvar; m: mvar<int> = mvar;
      .l: p = spawn @parent started m; c = take started; yield; suspend c; terminate c; join p;
      n = sub n one; more = le one n; br more .l .e; .e: free started; free m; })";
  for (const std::string& tier : tiers()) {
    SCOPED_TRACE(tier);
    expect_success(
        run_text(program, cat(tier, " -w4 --cores=4 --sample=", scratch.path("s"), trace)), "");
    const std::vector<element> waits = events("blocked in suspend");
    EXPECT_EQ(waits.size(), 1000);
    for (const element event : waits)
      ASSERT_EQ(std::string_view(event["args"]["thread_function"]), "child");
  }
}

TEST_F(Tracing, AWaitThatNeverEndsHasNoWaker) {
  expect_error(run_text("@main { m: mvar<int> = mvar; v = take m; }", trace), "deadlock");
  ASSERT_EQ(events("blocked in take").size(), 1);
  EXPECT_THAT(read_file(scratch.path("t")), Not(HasSubstr("waker")));
}

TEST_F(Tracing, ALongRunCanKeepItsLastEventsOrThoseOfMeasuredCalls) {
  const std::string program =
      R"(@partner { one = const 1; n = const 300000; .l: yield; n = sub n one; c = le one n; br c .l .e; .e: }
    @late { yield; }
    @main { t = spawn @partner; call @partner; join t; t = spawn @late; call @late; yield; join t; })";
  const auto attempt = [&](const std::string& options) {
    expect_success(run_text(program, cat("-w1 --tier=interp ", options, trace)), "");
    return int64_t{json("t")["otherData"]["dropped_events"]};
  };
  EXPECT_GT(attempt("--trace-keep first"), 0);
  EXPECT_EQ(events("@late").size(), 0);
  EXPECT_GT(attempt("--trace-keep last"), 0);
  EXPECT_EQ(events("@late").size(), 2);
  EXPECT_EQ(attempt("--trace-keep measured --measure late"), 0);
  EXPECT_EQ(events("@partner").size(), 0);
  // The call and the thread overlap, so each needs a track.
  const std::vector<element> calls = events("measured @late");
  ASSERT_EQ(calls.size(), 2);
  EXPECT_NE(int64_t{calls[0]["tid"]}, int64_t{calls[1]["tid"]});
  expect_error(run_text(program, "--trace-keep last"), "needs --trace");
  expect_error(run_text(program, "--trace-keep measured" + trace), "needs --measure");
}

}  // namespace
}  // namespace briljit::testing
