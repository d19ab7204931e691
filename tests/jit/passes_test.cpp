// Each file in passes/ is a Bril function @f, and its IR before and after the pass that the file is
// named for, as the real pipeline runs it. BRILJIT_UPDATE=1 rewrites the files. A comment
// `# counts: A B [NEIGHBOURS]` gives its line that entry in the Profile; a number may be in hex.
#include "jit/passes/passes.h"

#include <gtest/gtest.h>

#include <iomanip>

#include "frontend/loader.h"
#include "frontend/lowering.h"
#include "jit/pipeline.h"
#include "jit/translate/builder.h"
#include "tests/support/files.h"
#include "tests/support/text.h"

namespace briljit::jit {
namespace {

namespace fs = std::filesystem;

// @main only has to mention @f.
struct Subject {
  explicit Subject(const std::string& source, bool counts = false)
      : program(load_program({"test", source + "@main { call @f; }"})),
        module(lower_program(program, counts)),
        profile(read_counts(source)),
        environment{program,
                    module,
                    {.isa = target::isas_named[1], .verifies = true},
                    [this](FunctionId id) {
                      return id == 1 && !profile.empty() ? Profile(profile.data(), nullptr)
                                                         : Profile();
                    }},
        function(build_function(environment, FunctionId(1))) {}

  std::vector<Profile::Entry> read_counts(const std::string& source) const {
    const bytecode::Function& code = module.functions[FunctionId(1)];
    const auto& instructions = program.definitions[code.definition].instructions;
    const std::string mark = "# counts:";
    std::vector<Profile::Entry> counts(source.find(mark) == std::string::npos ? 0
                                                                              : code.code.size());
    std::istringstream lines(source);
    uint32_t row = 1;
    for (std::string line; std::getline(lines, line); ++row) {
      for (size_t pc = 0; line.find(mark) != std::string::npos && pc < code.code.size(); ++pc) {
        if (code.origins[pc] >= instructions.size() ||
            instructions[code.origins[pc]].position.row != row)
          continue;
        std::istringstream numbers(line.substr(line.find(mark) + mark.size()));
        std::array<uint64_t, 3> given{};
        numbers >> std::setbase(0) >> given[0] >> given[1] >> given[2];
        counts[pc].words[0] = given[0];
        counts[pc].words[1] = given[1];
        counts[pc].neighbours = given[2];
      }
    }
    return counts;
  }

  std::string optimized() {
    CalleeCache cache;
    optimize(function, FunctionId(1), environment, cache);
    return to_string(function);
  }

  Program program;
  bytecode::Module module;
  std::vector<Profile::Entry> profile;
  Environment environment;
  Function function;
};

std::string before_and_after(const std::string& source, const std::string& pass) {
  Subject subject(source, pass == "derive_sums");
  subject.environment.options.collects = pass == "keep_roots" || pass == "peel_record_loops";
  std::string before;
  std::string after;
  const std::pair<std::string, void (*)(Function&)> first_passes[] = {
      {"promote_variables", promote_variables},
      {"clean_flow", clean_flow},
      {"simplify", simplify},
      {"remove_dead_code", remove_dead_code}};
  Function copy = subject.function;
  for (const auto& [name, run] : first_passes) {
    before = to_string(copy);
    run(copy);
    if (name == pass)
      return cat("--- before\n", before, "--- after\n", to_string(copy));
  }
  // What most passes leave is easier to read once it has been tidied.
  const bool is_last = pass == "lower_divisions" || pass == "select_addresses" ||
                       pass == "merge_tags" || pass == "keep_roots";
  std::string latest;
  subject.environment.observe = [&](std::string_view name, const Function& function) {
    if (after.empty())
      before = std::exchange(latest, to_string(function));
    if (!after.empty() || name.find(pass) == std::string::npos)
      return;
    Function tidied = function;
    if (!is_last)
      tidy(tidied);
    after = to_string(tidied);
  };
  subject.optimized();
  return after.empty() ? "the pass changed nothing\n"
                       : cat("--- before\n", before, "--- after\n", after);
}

std::vector<fs::path> golden_files() {
  std::vector<fs::path> paths(fs::directory_iterator(testing::project_path("tests/jit/passes")),
                              {});
  std::sort(paths.begin(), paths.end());
  return paths;
}

struct Pass : ::testing::TestWithParam<fs::path> {};

TEST_P(Pass, ChangesTheIrAsShown) {
  const std::string text = testing::read_file(GetParam());
  const std::string source = text.substr(0, text.find("--- before"));
  const std::string name = GetParam().stem();
  const std::string actual = source + before_and_after(source, name.substr(0, name.find("__")));
  if (target::vector_bytes(target::isas_named[1]) != 32 && name.starts_with("vectorize"))
    EXPECT_NE(actual.find("load.vector"), std::string::npos) << "the file shows AVX2's width";
  else if (std::getenv("BRILJIT_UPDATE") != nullptr)
    std::ofstream(GetParam()) << actual;
  else
    EXPECT_EQ(actual, text);
}

INSTANTIATE_TEST_SUITE_P(, Pass, ::testing::ValuesIn(golden_files()),
                         [](const auto& info) { return info.param.stem().string(); });

TEST(Optimizer, SsaAndSpeculativeFormsCompileLikeThePlainOne) {
  const auto summing = [](const std::string& start, const std::string& head,
                          const std::string& body) {
    return Subject(cat("@f(n: int): int { one = const 1; zero = const 0; ", start, " .top: ", head,
                       " c = lt i n; br c .body .end; .body: ", body, " jmp .top; .end: ret s; }"))
        .optimized();
  };
  const std::string plain = summing("i = id zero; s = id one;", "", "s = mul s i; i = add i one;");
  EXPECT_EQ(plain, summing("u = undef; set last u; set i zero; set s one;",
                           "i = get; s = get; last = get;",
                           "s2 = mul s i; i2 = add i one; set i i2; set s s2; set last i2;"));
  EXPECT_EQ(
      plain,
      summing(".in:",
              "i = phi zero i2 .in .body; s = phi one s2 .in .body; last = phi none i2 .in .body;",
              "s2 = mul s i; i2 = add i one;"));
  EXPECT_EQ(plain, summing("i = id zero; s = id one;", "",
                           "speculate; s = mul s i; guard c .end; i = add i one; commit;"));
}

TEST(Verifier, NoticesAUseAboveItsDefinition) {
  Subject subject("@f(a: int): int { b = mul a a; c = mul b a; ret c; }");
  subject.optimized();
  std::vector<Value>& insts = subject.function[entry_block].insts;
  EXPECT_EQ(verify(subject.function), "");
  std::swap(insts[1], insts[2]);
  EXPECT_NE(verify(subject.function).find("does not dominate"), std::string::npos);
}

}  // namespace
}  // namespace briljit::jit
