// Runs the programs in tests/programs/, examples/ and bench/ in every tier, and those with threads
// under every scheduler. In a program, `# OPTIONS:` and `# ARGS:` add to the command, `#> ` gives a
// line of the output and `#! ` a phrase of the error. A benchmark has its output in a file beside
// it.
#include "tests/product/expectations.h"
#include "tests/random/generators.h"
#include "tests/support/text.h"

namespace briljit::testing {
namespace {

namespace fs = std::filesystem;

std::vector<std::string> program_names() {
  std::vector<std::string> names;
  for (const char* folder : {"tests/programs", "examples", "bench"})
    for (const fs::path& path : fs::recursive_directory_iterator(project_path(folder)))
      if ((path.extension() == ".bril" && path.parent_path().filename() != "lib") ||
          (path.extension() == ".py" && fs::exists(fs::path(path).replace_extension(".out"))))
        names.push_back(fs::relative(path, project_path("")));
  std::sort(names.begin(), names.end());
  return names;
}

std::string stem_of(const std::string& name) {
  return name.substr(0, name.rfind('.'));
}

std::string marked_lines(const std::string& text, const std::string& mark) {
  std::istringstream lines(text);
  std::string found;
  for (std::string line; std::getline(lines, line);)
    if (line.starts_with(mark))
      found += line.substr(mark.size()) + '\n';
  return found;
}

struct Programs : ::testing::TestWithParam<std::string> {};

TEST_P(Programs, BehaveTheSameEverywhere) {
  const fs::path path = project_path(GetParam());
  const fs::path bril = bril_of(stem_of(GetParam()));
  const std::string text = read_file(path);
  const std::string error = marked_lines(text, "#! ");
  const std::string out =
      marked_lines(text, "#> ") + read_file(fs::path(path).replace_extension(".out"));
  ASSERT_NE(out + error, "");
  std::vector<std::string> settings{"", "--isa=sse2"};
  if (read_file(bril).find("thread = ") != std::string::npos)
    settings = {"-w1 --timeslice=0.03",
                "-w1",
                "-w2",
                "-w8 --cores=8 --timeslice=0.1",
                "--sched=global -w1",
                "--sched=global -w8",
                "--sched=tbb -w1",
                "--sched=tbb -w3 --timeslice=0.3",
                "--sched=os"};
  // ThreadSanitizer would spend the whole of such a slice on switching.
  if (can_only_interpret() && settings.size() > 2)
    settings.erase(settings.begin());
  // Under `os` a thread costs thousands of times more, and a tree of them runs out.
  if (GetParam() == "examples/parallel_sum.bril" || GetParam().ends_with("a_fast_path.bril") ||
      GetParam().ends_with("an_inlined_thread.bril"))
    settings.pop_back();
  // An emulator takes most of a second to start compiling, and has few timers.
  if (is_emulated())
    settings = {settings.size() > 2 ? "-w3 --cores=3 --timeslice=0.5" : ""};
  // A sanitized compiler is slow, so there the runs of a benchmark take turns.
  const size_t stride = is_sanitized() && GetParam().starts_with("bench/") ? 5 : 1;
  size_t turn = text.size();
  std::optional<std::string> message;
  for (const std::string& tier :
       is_emulated() ? std::vector{tiers()[1 + text.size() % 2 * 2]} : tiers()) {
    for (const std::string& setting : settings) {
      if (settings.size() > 2 && turn++ % stride != 0)
        continue;
      SCOPED_TRACE(cat(tier, ' ', setting));
      std::vector<std::string> words =
          split_words(cat(tier, " --verify-ir ", setting, ' ', marked_lines(text, "# OPTIONS:"),
                          marked_lines(text, "# ARGS:")));
      words.insert(words.begin(), bril);
      // Data files are named from the program's folder.
      const Outcome outcome =
          run({.words = words, .in_child = [&] { fs::current_path(path.parent_path()); }});
      if (error.empty())
        expect_success(outcome, out);
      else
        expect_error(outcome, error.substr(0, error.size() - 1), out);
      // The lines after the first say where each thread is, and `suspend` can stop one anywhere.
      const std::string report = text.find("suspend ") == std::string::npos
                                     ? outcome.err
                                     : outcome.err.substr(0, outcome.err.find('\n'));
      // Frames differ in size between the tiers, so an overflow can come at any call of a cycle.
      if (!error.starts_with("stack overflow"))
        message = message.value_or(report);
      EXPECT_EQ(report, message.value_or(report));
    }
  }
}

INSTANTIATE_TEST_SUITE_P(, Programs, ::testing::ValuesIn(program_names()), [](const auto& info) {
  std::string name = stem_of(info.param);
  std::replace(name.begin(), name.end(), '/', '_');
  return name;
});

TEST(Examples, PassTheStrictCheck) {
  for (const std::string& name : program_names())
    if (!name.starts_with("tests/"))
      expect_success(run({{"--check", bril_of(stem_of(name))}}), "");
}

TEST(RandomPrograms, AgreeInEveryTier) {
  if (can_only_interpret())
    GTEST_SKIP() << "this build cannot run compiled code";
  for (uint64_t seed = 0; seed < seed_count(150, 600); ++seed)
    ASSERT_EQ(compare_tiers(seed), "") << "seed " << seed;
}

TEST(RandomPrograms, AgreeUnderForcedCollections) {
  for (uint64_t seed = 0; seed < seed_count(60, 400); ++seed)
    ASSERT_EQ(compare_collected(seed), "") << "seed " << seed;
}

TEST(RandomPrograms, FitInLittleMoreThanTheirLiveData) {
  for (uint64_t seed = 0; seed < seed_count(10, 30); ++seed)
    ASSERT_EQ(run_in_little_memory(seed), "") << "seed " << seed;
}

TEST(RandomThreads, GiveTheExpectedOutputUnderForcedCollections) {
  for (uint64_t seed = 0; seed < seed_count(60, 200); ++seed)
    ASSERT_EQ(run_collected_stress(seed), "") << "seed " << seed;
}

TEST(RandomThreads, GiveTheExpectedOutput) {
  for (uint64_t seed = 0; seed < seed_count(120, 400); ++seed)
    ASSERT_EQ(run_stress(seed), "") << "seed " << seed;
}

}  // namespace
}  // namespace briljit::testing
