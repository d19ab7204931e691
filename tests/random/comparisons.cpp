// Runs generated programs and judges the outcomes.
#include <filesystem>
#include <random>
#include <sstream>

#include "tests/random/evaluator.h"
#include "tests/random/generators.h"
#include "tests/support/process.h"
#include "tests/support/text.h"

namespace briljit::testing {
namespace {

std::string report(const std::string& options, const Outcome& outcome, const Outcome& expected) {
  const size_t same = std::mismatch(outcome.out.begin(), outcome.out.end(), expected.out.begin(),
                                    expected.out.end())
                          .first -
                      outcome.out.begin();
  std::ostringstream text;
  text << "with " << options << ": status " << outcome.status << ", expected " << expected.status
       << "\nthe outputs agree for " << same << " bytes, then\n"
       << outcome.out.substr(same, 80) << "\ninstead of\n"
       << expected.out.substr(same, 80) << "\nstderr:\n"
       << outcome.err << "instead of\n"
       << expected.err;
  return text.str();
}

std::string argument_for(uint64_t seed) {
  return cat(' ', seed % 16 == 0 ? 250 : 4 + seed * 7 % 53);
}

// The settings other than the tier.
std::string options_for(uint64_t seed) {
  return cat(seed % 11 < 2   ? " --isa=sse2"
             : seed % 11 < 4 ? " --isa=avx2"
                             : "",
             seed % 7 == 0 ? " --pad-jumps=on" : "", seed % 3 == 0 ? "" : " -w1",
             seed % 13 < 6 ? " --timeslice=0.02" : "", seed % 5 == 0 ? " --verify-ir" : "",
             argument_for(seed));
}

// For one seed in four, the run is also sampled, and traced or named for perf, and two of its
// functions are measured. None of that may change the outcome, but for a table at its end.
Outcome run_watched(const std::string& program, std::string& options, uint64_t seed) {
  std::mt19937_64 random(seed);
  if (random() % 4 != 0)
    return run_text(program, options);
  options += cat(" --sample=/dev/null", random() % 2 == 0 ? " --perf=map" : "",
                 random() % 3 == 0 ? " --trace=/dev/null" : "");
  for (int i = 0; i < 2; ++i) {
    const size_t at = program.rfind('@', program.find('@') + random() % program.size()) + 1;
    const std::string name = program.substr(at, program.find_first_of(" (:;{\n", at) - at);
    // Some programs call this function, which they do not have.
    if (name != "nowhere")
      options += " --measure=" + name;
  }
  int pid = 0;
  Outcome outcome = run(
      {.words = split_words(options), .input = program, .meanwhile = [&](int id) { pid = id; }});
  std::filesystem::remove(cat("/tmp/perf-", pid, ".map"));
  outcome.err.resize(std::min(outcome.err.rfind("\nname "), outcome.err.size()));
  return outcome;
}

// A `nop` counts as the `free` did. One seed in four keeps half of them.
std::string without_frees(std::string program, uint64_t seed) {
  std::mt19937_64 random(seed);
  for (size_t at = 0; (at = program.find(" free ", at)) != std::string::npos; ++at)
    if (seed % 4 != 3 || random() % 2 == 0)
      program.replace(at, program.find(';', at) - at, " nop");
  return program;
}

std::string stress(uint64_t seed, bool collects) {
  const StressProgram program = stress_program(seed);
  std::mt19937_64 random(seed);
  const auto one_of = [&](const std::vector<std::string>& choices) {
    return ' ' + choices[random() % choices.size()];
  };
  std::string options = can_only_interpret() ? "--tier=interp"
                                             : one_of({"--tier=interp", "--tier=jit", "--tier=jit",
                                                       "--tier=auto", cat("--tier-seed=", seed)});
  // ThreadSanitizer would spend minutes on suppressing its reports about oneTBB.
  const char* const fourth = can_only_interpret() ? "--sched=steal" : "--sched=tbb";
  options += program.has_few_threads
                 ? one_of({"--sched=os", "--sched=os", "--sched=steal"})
                 : one_of({"--sched=steal", "--sched=steal", "--sched=global", fourth});
  options += one_of({"-w1", "-w2", "-w3", "-w8", "-w64"});
  options += one_of({"", "--cores=64"});
  // Under ThreadSanitizer a switch can take longer than the shortest slices.
  options += can_only_interpret()
                 ? one_of({"--timeslice=0.5", "--timeslice=1", "--timeslice=2"})
                 : one_of({"--timeslice=0.02", "--timeslice=0.05", "--timeslice=0.3"});
  options += collects ? cat(" --gc-seed=", seed) : "";
  const std::string text = collects ? without_frees(program.text, seed) : program.text;
  Outcome outcome = run_watched(text, options, seed);
  // qemu-user has only 32 timers, and each worker may need one.
  if (is_emulated() && outcome.headline().find("refused a timer") != std::string::npos)
    outcome = run_watched(text, options += " --sched=steal -w8", seed);
  const Outcome expected{0, program.output};
  return outcome.status == 0 && outcome.out == expected.out && outcome.err.empty()
             ? ""
             : report(options, outcome, expected);
}

}  // namespace

std::string compare_tiers(uint64_t seed) {
  const std::string program = random_program(seed, dialect_of(seed));
  const std::string n = argument_for(seed);
  const Outcome expected = run({.words = split_words("--tier=interp -p" + n),
                                .input = program,
                                .program = own_briljit_path()});
  const bool is_sane = expected.status == 0 ||
                       (expected.status == 2 && expected.err.starts_with("error: <stdin>:") &&
                        expected.headline().find("expected") == std::string::npos);
  if (!is_sane)
    return report("--tier=interp -p" + n, expected, {});
  if (dialect_of(seed) == Dialect::sequential) {
    const Evaluation plain = evaluate(program, std::stoll(n));
    const Outcome opinion{plain.failed ? 2 : 0, plain.out,
                          !plain.failed ? cat("total_dyn_inst: ", plain.count, '\n')
                          : plain.failing_line == 0
                              ? "error: "
                              : cat("error: <stdin>:", plain.failing_line, ':')};
    if (expected.status != opinion.status || expected.out != opinion.out ||
        !expected.err.starts_with(opinion.err))
      return report("--tier=interp -p" + n + ", against the plain evaluator", expected, opinion);
  }
  // Counting changes the code, so each tier is tried both ways over the seeds. An emulated run is
  // slow, so a seed then gets one compiling tier, and now and then the interpreter.
  const std::string tiers[] = {"--tier=jit", cat("--tier-seed=", seed), "--tier=interp"};
  for (uint64_t variant = 0; variant < std::size(tiers); ++variant) {
    if (variant == 2 ? briljit_path() == own_briljit_path() || (is_emulated() && seed % 17 > 1)
                     : is_emulated() && seed / 2 % 2 != variant)
      continue;
    const bool counts = (seed + variant) % 2 == 0;
    std::string options = cat(tiers[variant], counts ? " -p" : "", options_for(seed));
    const Outcome outcome = run_watched(program, options, seed);
    if (outcome.status != expected.status || outcome.out != expected.out ||
        outcome.err != (counts || expected.status != 0 ? expected.err : ""))
      return report(options, outcome, expected);
  }
  return "";
}

// Without --gc the same program leaks, and then gives no count. Its count is the original's.
std::string compare_collected(uint64_t seed) {
  const std::string original = random_program(seed, dialect_of(seed));
  const std::string program = without_frees(original, seed);
  const std::string plain = "--tier=interp -p" + argument_for(seed);
  Outcome expected = run_text(program, plain);
  bool knows_count = true;
  if (expected.headline().find("memory leak") != std::string::npos) {
    const Outcome freeing = run_text(original, plain);
    knows_count = freeing.status == 0;
    expected = {0, expected.out, knows_count ? freeing.err : ""};
  }
  const std::string tiers[] = {"--tier=jit", cat("--tier-seed=", seed), "--tier=jit",
                               cat("--tier-seed=", seed), "--tier=interp"};
  const bool counts = knows_count && seed / 5 % 2 == 0;
  std::string options = cat(can_only_interpret() ? "--tier=interp" : tiers[seed / 2 % 5],
                            counts ? " -p" : "", " --gc-seed=", seed, options_for(seed));
  const Outcome outcome = run_watched(program, options, seed);
  return outcome.status == expected.status && outcome.out == expected.out &&
                 outcome.err == (counts || expected.status != 0 ? expected.err : "")
             ? ""
             : report(options, outcome, expected);
}

std::string run_examined(uint64_t seed) {
  const std::string options =
      cat("--races", seed % 5 == 0 ? "" : cat(" --seed=", seed), seed % 3 == 0 ? " --gc" : "");
  std::string program;
  std::string more;
  Outcome expected;
  if (seed % 2 == 0) {
    StressProgram graph = stress_program(seed);
    program = std::move(graph.text);
    expected = {0, graph.output};
  } else {
    program = random_program(seed, Dialect::threaded);
    more = " -p" + argument_for(seed);
    expected = run_text(program, cat("--tier=interp", seed % 3 == 0 ? " --gc" : "", more));
  }
  const Outcome outcome = run_text(program, options + more);
  return outcome.status == expected.status && outcome.out == expected.out &&
                 outcome.headline() == expected.headline()
             ? ""
             : report(options + more, outcome, expected);
}

std::string run_stress(uint64_t seed) {
  return stress(seed, false);
}

std::string run_collected_stress(uint64_t seed) {
  return stress(seed, true);
}

}  // namespace briljit::testing
