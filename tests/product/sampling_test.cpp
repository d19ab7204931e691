// --sample, read back with the real pprof.
#include "tests/product/reports.h"

namespace briljit::testing {
namespace {

using ::testing::ContainsRegex;

class Sampling : public Reports {
 protected:
  void SetUp() override {
    Reports::SetUp();
    if (is_sanitized() || is_emulated())
      GTEST_SKIP() << "this binary spends its time differently";
  }

  void sample(const std::string& program, const std::string& options) const {
    const Outcome outcome = run({split_words(
        cat(scratch.write("p.bril", program), " --sample=", scratch.path("s"), ' ', options))});
    EXPECT_EQ(outcome.status, 0) << outcome;
    EXPECT_EQ(outcome.err, "");
  }

  // Each stack on a line, such as "inner:3 outer:7 ".
  std::string stacks(const std::string& type) const {
    std::istringstream lines(
        tool("go", split_words("tool pprof -traces -lines -sample_index=" + type + " s")).out);
    std::string all;
    for (std::string line; std::getline(lines, line);) {
      const std::vector<std::string> words = split_words(line);
      if (line.starts_with("---"))
        all += '\n';
      else if (line.find(".bril:") != std::string::npos)
        all += cat(words[words.size() - 2], words.back().substr(words.back().rfind(':')), ' ');
    }
    return all;
  }
};

TEST_F(Sampling, PprofShowsTheTopListTheSourceAndTheGraph) {
  for (const std::string tier : {"--tier=auto", "--tier=jit"}) {
    sample(split_program, tier + " 1000");
    std::map<std::string, double> top = pprof_top("s");
    EXPECT_NEAR(top["light"] / (top["light"] + top["heavy"] + top["mix"]), 0.25, 0.08);
    EXPECT_GT(top["[compiling]"], 0);
    EXPECT_THAT(stacks("cpu"), HasSubstr("\nmix:1 heavy:3 step:7 main:10 \n"));
  }
  EXPECT_THAT(tool("go", split_words("tool pprof -list light s")).out,
              ContainsRegex("[0-9]m?s +5: +\\.l: y = shr x s"));
  EXPECT_THAT(tool("go", split_words("tool pprof -svg s")).out,
              ::testing::AllOf(HasSubstr(">heavy<"), HasSubstr("step &#45;&gt; light")));
}

TEST_F(Sampling, TheInterpreterIsSampledAtTheInstruction) {
  std::string padding;
  for (int i = 0; i < 300; ++i)
    padding += "x = add x x; ";
  // Neither function has a loop, so polling at calls would give each the other's time.
  sample(cat("@long(x: int) {", padding, padding, padding, "}\n@short(x: int) {", padding, R"(}
    @main { one = const 1; n = const 400000; .l: call @long n; call @short n; n = sub n one; c = le one n; br c .l .e; .e: })"),
         "--tier=interp");
  std::map<std::string, double> top = pprof_top("s");
  EXPECT_NEAR(top["short"] / (top["short"] + top["long"]), 0.25, 0.12);
}

TEST_F(Sampling, AThreadStandsOnItsOwnSpawn) {
  // The handles of the first two go through cells, and those of the others do not.
  const std::string program = R"(@work(ms: int) { call @pass ms; }
    @main { one = const 1; two = const 2; ms = const 40; p: ptr<thread> = alloc two; q = ptradd p one;
      t = spawn @work ms; store p t;
      t = spawn @work ms; store q t;
      a = spawn @work ms;
      b = spawn @work ms; yield; join b; join a;
      t = load q; join t; t = load p; join t; free p; })" +
                              pass_function;
  for (const std::string tier : {"--tier=interp", "--tier=jit"}) {
    for (const std::string& scheduler : schedulers) {
      for (const std::string& text :
           {program, std::string(program).erase(program.find("yield;"), 6)}) {
        sample(text, cat(tier, ' ', scheduler, scheduler == "--sched=steal" ? " -w1" : " -w2"));
        const std::string seen = stacks("cpu");
        for (int line = 3; line <= 6 && scheduler != "--sched=os"; ++line)
          EXPECT_THAT(seen, HasSubstr(cat("\npass:8 work:1 main:", line, " \n")))
              << tier << scheduler;
        EXPECT_THAT(seen, ContainsRegex("work:1 main:[3-6] \n"));
        EXPECT_THAT(seen, Not(HasSubstr("work:1 main:7")));
      }
    }
  }
}

TEST_F(Sampling, EachKindOfWaitIsAtItsLine) {
  const std::string program = R"(@taker(m: mvar<int>) { v = take m; }
    @joiner(t: thread) { join t; }
    @waiter(t: thread) { wait t; }
    @sleeper { me = self; suspend me; }
    @main { m: mvar<int> = mvar; a = spawn @taker m; b = spawn @waiter a; c = spawn @joiner b; yield; yield; yield;
      ms = const 150; call @pass ms; d = spawn @sleeper; yield; call @pass ms;
      resume d; put m ms; join c; join a; join d; free m; })" +
                              pass_function;
  for (const std::string tier : {"--tier=interp", "--tier=jit"}) {
    for (const std::string& scheduler : schedulers) {
      SCOPED_TRACE(tier + scheduler);
      sample(program, cat(tier, ' ', scheduler, " -w2"));
      const auto waited = [&](const std::string& kind, const std::string& place) {
        return pprof_top(cat("-lines -sample_index=wait -tagfocus=wait=", kind, " s"))[place];
      };
      const double whole = waited("take", "taker:1");
      EXPECT_GT(whole, 250);
      EXPECT_NEAR(waited("join", "joiner:2") / whole, 1, 0.2);
      EXPECT_NEAR(waited("wait", "waiter:3") / whole, 1, 0.2);
      EXPECT_NEAR(waited("suspend", "sleeper:4") / whole, 0.5, 0.2);
    }
  }
}

TEST_F(Sampling, ThreadsThatShareAWorkerAreReadyHalfTheTime) {
  const std::string program = R"(@hog { ms = const 300; call @pass ms; }
    @main { a = spawn @hog; b = spawn @hog;
      join a; join b; })" + pass_function;
  for (const std::string tier : {"--tier=interp", "--tier=jit"}) {
    for (const std::string slice : {" --timeslice=2", " --timeslice=0"}) {
      sample(program, cat(tier, slice, " -w1"));
      std::map<std::string, double> ready = pprof_top("-sample_index=wait -tagfocus=wait=ready s");
      const double used = pprof_top("s")["pass"];
      // Without slices the second thread has not even started while the first runs.
      if (slice == " --timeslice=0")
        EXPECT_GT(ready["hog"], 0.3 * used) << tier;
      else
        EXPECT_GT(ready["pass"], 200) << tier;
      EXPECT_GT(pprof_top("-lines -sample_index=wait s")["main:3"], 0.8 * used) << tier << slice;
    }
  }
}

TEST_F(Sampling, TheTableHasFunctionsLinesWaitsAndTheVmsOwnWork) {
  const Outcome outcome = run(
      {{bril_of("bench/collected/garbage_forest"), "--gc", "--sample", "-w2", "14", "32", "16"}});
  for (const char* row :
       {"%  @[a-z]", "garbage_forest.bril:[0-9]+, in @", "%  join +/", "\\[collecting]"})
    EXPECT_THAT(outcome.err, ContainsRegex(row));
}

TEST_F(Sampling, ABadFileIsAnErrorBeforeTheProgramStarts) {
  const std::string program = scratch.write("p.bril", "@main { one = const 1; print one; }");
  expect_error(run({{program, "--sample=" + scratch.path("absent/s")}}), "cannot write");
  expect_error(run({{program, "--sample=" + program}}), "refusing to write over");
  expect_error(run({{program, "--sample=" + scratch.path("s"), "--stats=" + scratch.path("s")}}),
               "--stats and --sample name the same file");
  expect_error(run_text("@main { call @absent; }", "--sample=" + scratch.path("s")), "absent");
  EXPECT_GT(pprof_top("s")["[loading]"], 0);
}

}  // namespace
}  // namespace briljit::testing
