// Runs the random tests at length.
#include <chrono>
#include <iostream>
#include <map>

#include "tests/random/generators.h"
#include "tests/random/small_threads.h"

namespace {

constexpr const char* usage =
    "usage: briljit_random tiers|stress|gc|gc-stress|search|races|examined|memory\n"
    "                      [--first SEED] [--count N] [--seconds S]\n"
    "       briljit_random show|show-portable|show-stress|show-small|show-memory --first SEED\n";

const std::map<std::string, std::string (*)(uint64_t)> trials{
    {"tiers", briljit::testing::compare_tiers},
    {"stress", briljit::testing::run_stress},
    {"gc", briljit::testing::compare_collected},
    {"gc-stress", briljit::testing::run_collected_stress},
    {"search", briljit::testing::compare_search},
    {"races", briljit::testing::compare_races},
    {"examined", briljit::testing::run_examined},
    {"memory", briljit::testing::run_in_little_memory}};

int run(const std::string& mode, std::map<std::string, uint64_t>& options) {
  using namespace briljit::testing;
  const uint64_t first = options["--first"];
  if (mode.starts_with("show")) {
    std::cout << (mode == "show-small"    ? SmallProgram::random(first).text()
                  : mode == "show-memory" ? memory_program(first)
                  : mode == "show-stress"
                      ? stress_program(first).text
                      : random_program(first, mode == "show-portable" ? Dialect::portable
                                                                      : dialect_of(first)));
    return 0;
  }
  const auto deadline =
      std::chrono::steady_clock::now() + std::chrono::seconds(options["--seconds"]);
  uint64_t passed = 0;
  uint64_t failed = 0;
  for (uint64_t seed = first; seed - first < options["--count"] && failed < 10 &&
                              std::chrono::steady_clock::now() < deadline;
       ++seed) {
    const std::string fault = trials.at(mode)(seed);
    ++(fault.empty() ? passed : failed);
    if (!fault.empty())
      std::cout << "seed " << seed << ' ' << fault << std::endl;
  }
  std::cout << passed << " passed, " << failed << " failed\n";
  return failed == 0 ? 0 : 1;
}

}  // namespace

int main(int argc, char** argv) {
  std::map<std::string, uint64_t> options{
      {"--first", 0}, {"--count", UINT64_MAX}, {"--seconds", 1'000'000}};
  const std::string mode = argc > 1 ? argv[1] : "";
  bool understood = argc % 2 == 0 && (trials.contains(mode) || mode.starts_with("show"));
  for (int i = 2; understood && i < argc; i += 2) {
    understood = options.contains(argv[i]);
    options[argv[i]] = std::strtoull(argv[i + 1], nullptr, 10);
  }
  if (understood)
    return run(mode, options);
  std::cerr << usage;
  return 2;
}
