// --perf and --perf-control, with the real perf.
#include <fcntl.h>
#include <sys/stat.h>

#include <regex>

#include "tests/product/reports.h"

namespace briljit::testing {
namespace {

using ::testing::ContainsRegex;

class Perf : public Reports {
 protected:
  void SetUp() override {
    if (is_sanitized() || is_emulated() || perf("record -e cpu-clock -o probe true").status != 0)
      GTEST_SKIP() << "perf cannot record this binary here";
  }
  void TearDown() override {
    if (const Outcome pids = perf("script -F pid -G"); pids.status == 0 && !pids.out.empty())
      std::filesystem::remove(cat("/tmp/perf-", std::stoi(pids.out), ".map"));
  }

  Outcome perf(const std::string& words, const std::vector<std::string>& more = {}) const {
    std::vector<std::string> all = split_words(words);
    all.insert(all.end(), more.begin(), more.end());
    return tool("perf", all);
  }

  // The stacks that were in Bril code or in the interpreter, innermost first, with a `;` after each
  // symbol.
  std::vector<std::string> record(const std::string& options, const std::string& more = "") const {
    const Outcome recorded = perf("record -e cpu-clock:u -g " + more + " --",
                                  split_words(cat(briljit_path(), " --perf=map ", options)));
    EXPECT_EQ(recorded.status, 0) << recorded;
    std::vector<std::string> stacks(1);
    std::istringstream lines(perf("script -F ip,sym").out);
    for (std::string line; std::getline(lines, line);) {
      if (line.empty())
        stacks.emplace_back();
      else
        stacks.back() += line.substr(line.find(' ', line.find_first_not_of("\t ")) + 1) + ';';
    }
    std::erase_if(stacks, [](const std::string& stack) {
      return !stack.starts_with("bril:") && stack.find("interpret<") >= stack.find(';');
    });
    EXPECT_GT(stacks.size(), 100);
    return stacks;
  }

  static double share(const std::vector<std::string>& stacks, const std::string& pattern) {
    const std::regex wanted(pattern);
    return static_cast<double>(std::ranges::count_if(
               stacks,
               [&](const std::string& stack) { return std::regex_search(stack, wanted); })) /
           static_cast<double>(stacks.size());
  }

  const std::string split = scratch.write("split.bril", split_program);
};

TEST_F(Perf, PerfNamesFunctionsAndTheirCallers) {
  ASSERT_EQ(perf("record -e cpu-clock -g --",
                 {briljit_path(), "--perf=map", "--tier=jit", "-w1", fib, "34"})
                .status,
            0);
  const std::string stacks = perf("script -F ip,sym").out;
  EXPECT_THAT(stacks, ::testing::ContainsRegex("bril:fib\n[^\n]*bril:fib\n[^\n]*bril:main\n"));
  std::filesystem::remove(cat("/tmp/perf-", std::stoi(perf("script -F pid -G").out), ".map"));
}

TEST_F(Perf, PerfInjectsCodeWithSourceLines) {
  ASSERT_EQ(
      perf("record -e cpu-clock -k mono --", {briljit_path(), "--perf=jitdump", "-w1", fib, "33"})
          .status,
      0);
  if (perf("inject --jit -i perf.data -o jit.data").status != 0)
    GTEST_SKIP() << "this perf cannot inject";
  const std::string listing =
      perf("annotate -i jit.data --objdump=objdump --stdio -l -s bril:fib").out;
  EXPECT_THAT(listing, HasSubstr(is_aarch64() ? "[x28" : "(%r15)"));
  EXPECT_THAT(listing, HasSubstr("fib.bril:"));
}

TEST_F(Perf, StacksReachMainThroughInterpretedCallers) {
  const std::vector<std::string> stacks = record(split + " 200");
  EXPECT_GT(share(stacks, "bril:(heavy|light).*;bril:step:interpreted;bril:main:interpreted;"),
            0.95);
  EXPECT_NEAR(share(stacks, "^bril:heavy"), 0.75, 0.06);
  EXPECT_GT(share(stacks, "^bril:heavy:loop_at_line_3->mix;"), 0.4);
}

TEST_F(Perf, TheInterpreterHasItsBrilCallers) {
  EXPECT_GT(share(record(split + " 10 --tier=interp"),
                  "bril:(heavy|light):interpreted;bril:step:interpreted;bril:main:interpreted;"),
            0.95);
}

TEST_F(Perf, StacksReachEachThreadsFirstFunction) {
  const std::string program = scratch.write("threads.bril", split_program + R"(
    @first(x: int): int { one = const 1; n = const 100; .l: x: int = call @step x; n = sub n one; c = le one n; br c .l .e; .e: ret x; }
    @both { x = const 1; a = spawn @first x; b = spawn @first x; x: int = join a; x: int = join b; })");
  std::string text = read_file(program);
  text.replace(text.find("x = const 1;\n  .l"), 0, "call @both; ");
  scratch.write("threads.bril", text);
  for (const std::string& scheduler : schedulers) {
    EXPECT_GT(share(record(cat(program, " 1 -w2 ", scheduler)), "bril:step[^;]*;bril:first"), 0.95)
        << scheduler;
    TearDown();
  }
}

TEST_F(Perf, RecompiledVersionsHaveTheirOwnNames) {
  // The first version has seen no negative dividend.
  const std::string program = scratch.write("late.bril", R"(
    @main(n: int, last: int) { one = const 1; seven = const 7; x = const 1;
      .l: y = mul n n; y = mul y n; q = div y seven; x = bitxor x q; x = mul x seven;
      n = sub n one; c = lt last n; br c .l .e; .e: print x; })");
  const std::vector<std::string> stacks = record(program + " 2000000 -200000000");
  EXPECT_GT(share(stacks, "^bril:main:loop_at_line_3:v2;"), 0.8);
}

TEST_F(Perf, CountsOnlyInMeasuredCalls) {
  for (const char* name : {"ctl", "ack"})
    ASSERT_EQ(mkfifo(scratch.path(name).c_str(), 0600), 0);
  const std::vector<std::string> stacks = record(
      split + " 300 --measure light --perf-control ctl,ack", "--delay -1 --control fifo:ctl,ack");
  EXPECT_GT(share(stacks, "bril:light"), 0.98);
}

TEST_F(Perf, AgreesWithSampling) {
  const std::vector<std::string> stacks = record(split + " 2000 --sample=s.pprof");
  std::map<std::string, double> top = pprof_top("s.pprof");
  const double all = top["mix"] + top["heavy"] + top["light"];
  EXPECT_NEAR(top["light"] / all, share(stacks, "^[^;]*light"), 0.05);
  EXPECT_NEAR(top["mix"] / all, share(stacks, "^[^;]*->mix;"), 0.05);
}

TEST_F(Perf, TheManualsFlameGraphIsDrawn) {
  const std::string manual = read_file(project_path("docs/profiling.md"));
  const size_t start = manual.find("    perf record", manual.find("### A flame graph"));
  scratch.write("program.bril",
                std::regex_replace(split_program, std::regex(R"(\(rounds: int\) \{)"),
                                   " { rounds = const 100;"));
  const Outcome drawn =
      tool("bash", {"-eo", "pipefail", "-c",
                    cat("PATH=", std::filesystem::path(briljit_path()).parent_path().string(),
                        ":$PATH\n", manual.substr(start, manual.find("\n\n", start) - start))});
  ASSERT_EQ(drawn.status, 0) << drawn;
  for (const char* name : {"main", "step", "heavy", "mix", "light"})
    EXPECT_THAT(read_file(scratch.path("flame.svg")), ContainsRegex(cat("<title>", name, " \\(")));
}

using PerfControl = Reports;

TEST_F(PerfControl, RefusesBadFifosBeforeTheProgramStarts) {
  const std::string ctl = scratch.path("ctl");
  const std::string ack = scratch.path("ack");
  const auto attempt = [](const std::string& fifos) {
    return run_text("@main { one = const 1; print one; }",
                    "--measure main --perf-control " + fifos);
  };
  expect_error(attempt(ctl), "No such file");
  expect_error(attempt(scratch.write("plain", "kept")), "not a fifo");
  expect_error(attempt(ctl + ","), "one fifo, or two");
  mkfifo(ctl.c_str(), 0600);
  mkfifo(ack.c_str(), 0600);
  expect_error(attempt(ctl), "nothing reads it");
  const int commands = open(ctl.c_str(), O_RDWR | O_CLOEXEC);
  expect_error(attempt(cat(ctl, ',', ack)), "nothing writes to it");
  expect_error(attempt(cat(ctl, ',', ctl)), "two different fifos");
  expect_error(run_text("@main {}", "--perf-control " + ctl), "needs --measure");

  expect_success(attempt(ctl), "1\n");
  std::string sent(64, '\0');
  sent.resize(read(commands, sent.data(), sent.size()));
  EXPECT_EQ(sent, "enable\ndisable\n");
  const int silent = open(ack.c_str(), O_RDWR | O_CLOEXEC);
  expect_error(attempt(cat(ctl, ',', ack)), "has not answered");
  close(silent);
  close(commands);
}

}  // namespace
}  // namespace briljit::testing
