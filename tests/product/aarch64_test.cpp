// What the AArch64 back end emits, and hosts that only it meets. Emulation on x86-64 would not show
// a missing barrier, so the barriers are looked for.
#include "tests/product/expectations.h"
#include "tests/support/text.h"

namespace briljit::testing {
namespace {

using ::testing::AllOf;
using ::testing::ContainsRegex;

struct Aarch64 : ::testing::Test {
  void SetUp() override {
    if (!is_aarch64() || can_only_interpret())
      GTEST_SKIP() << "this binary emits no AArch64";
  }

  // The machine code of the Bril functions in a jitdump.
  static std::string code_in(const std::string& dump) {
    const auto word_at = [&](size_t at) {
      uint32_t word = 0;
      dump.copy(reinterpret_cast<char*>(&word), sizeof word, at);
      return word;
    };
    constexpr size_t name_offset = 56;
    std::string code;
    for (size_t at = word_at(8); at < dump.size(); at += word_at(at + 4))
      if (word_at(at) == 0 && dump.compare(at + name_offset, 5, "bril:") == 0 &&
          !std::string_view(&dump[at + name_offset]).ends_with(":interpreted"))
        code += dump.substr(dump.find('\0', at + name_offset) + 1, word_at(at + 40));
    return code;
  }

  // As objdump reads them, each after a space. asmjit does not always write what it is asked for.
  static std::string mnemonics_of(const std::string& program, const std::string& options = "") {
    const Scratch scratch;
    const Outcome outcome =
        run({.words = split_words("--tier=jit --perf=jitdump " + options),
             .input = program,
             .in_child = [&] { std::filesystem::current_path(scratch.path()); }});
    EXPECT_EQ(outcome.status, 0) << outcome;
    const std::string dump = read_file(*std::filesystem::directory_iterator(scratch.path()));
    std::istringstream lines(run({.words = {"-D", "-bbinary", "-maarch64", "--no-show-raw-insn",
                                            scratch.write("code", code_in(dump))},
                                  .program = "aarch64-linux-gnu-objdump"})
                                 .out);
    std::string found;
    for (std::string line; std::getline(lines, line);)
      if (const auto words = split_words(line); words.size() > 1 && line.starts_with(' '))
        found += ' ' + words[1];
    EXPECT_THAT(found, HasSubstr(" ret"));
    return found + ' ';
  }
};

TEST_F(Aarch64, AtomicsAreSequentiallyConsistent) {
  const std::string program = R"(@main { one = const 1; p: ptr<int> = alloc one;
    astore p one; a: int = aload p; b: int = xadd p a; c: int = cas p b a; print c; free p; })";
  const std::string plain = mnemonics_of(program, "--isa=armv8");
  EXPECT_THAT(plain,
              ContainsRegex(" stlr .*ldar .*ldaxr add stlxr cbnz .*ldaxr cmp b.ne stlxr cbnz "));
  EXPECT_THAT(plain, AllOf(Not(HasSubstr("ldadd")), Not(HasSubstr(" cas"))));
  EXPECT_THAT(mnemonics_of(program), ContainsRegex(" stlr .*ldar .*(ldaddal .*casal|ldaxr) "));
}

TEST_F(Aarch64, MVarsAndSpawnsPublishWhatTheyWrite) {
  const std::string put = "@main { one = const 1; m: mvar<int> = mvar; put m one; free m; }";
  EXPECT_THAT(mnemonics_of(put, "--isa=armv8"),
              ContainsRegex(" ldaxr cmp b.ne stlxr .* str .*stlr "));
  const std::string spawn =
      "@f(n: int) { print n; } @main { n = const 1; t = spawn @f n; detach t; }";
  EXPECT_THAT(mnemonics_of(spawn), ContainsRegex(" str .*stlr "));
}

TEST_F(Aarch64, BoolsThatThreadsShareWaitForTheirHeader) {
  const auto program = [](const std::string& main) {
    return cat(R"(@f(p: ptr<bool>, n: int) { one = const 1; i = const 0;
      .l: q = ptradd p i; b: bool = load q; print b; i = add i one; c = lt i n; br c .l .e; .e: }
      @main { n = const 1; p: ptr<bool> = alloc n; b = const true; store p b; )",
               main, " free p; }");
  };
  EXPECT_THAT(mnemonics_of(program("t = spawn @f p n; yield; join t;")), HasSubstr(" ldar "));
  EXPECT_THAT(mnemonics_of(program("call @f p n;")), Not(HasSubstr(" ldar ")));
}

TEST_F(Aarch64, LoopsUseVectorsAndMendNansOnlyIfTheyCanBeSeen) {
  const std::string text =
      read_file(project_path("tests/programs/nans_are_the_same_everywhere.bril"));
  EXPECT_THAT(mnemonics_of(text), ContainsRegex(" fdiv fmaxp fcmp b.vs "));
  EXPECT_THAT(mnemonics_of("@main(x: float) { y = fdiv x x; print y; }", "1.0"),
              AllOf(HasSubstr(" fdiv "), Not(HasSubstr(" fcmp "))));
}

// A conditional branch reaches a mebibyte, and an access a few kibibytes.
TEST_F(Aarch64, AFunctionMayOutgrowEveryOffset) {
  constexpr int count = 13'000;
  std::string program =
      "@main(x: int) { big = const 81985529216486895; half: float = const 0.3; y: float = const "
      "1.5;";
  for (int i = 0; i < count; ++i)
    program += cat("v", i, " = div big x; x = add x v", i, "; x = bitand x big; print y;\n");
  for (int i = 0; i < count; ++i)
    program += cat("x = add x v", i, "; y = fadd y half; w = div big v", i, "; x = bitxor x w;\n");
  program += "print x y; zero = sub x x; x = div x zero; }";
  const Outcome expected = run_text(program, "--tier=interp 3");
  const Scratch scratch;
  expect_error(run_text(program, "--tier=jit 3 --stats=" + scratch.path("s")), "division by zero",
               expected.out);
  EXPECT_THAT(read_file(scratch.path("s")),
              ContainsRegex("\"code_bytes\": ?(1[1-9]|[2-9][0-9])[0-9]{5}"));
}

TEST_F(Aarch64, OtherProcessorsAndPageSizesWork) {
  if (!is_emulated())
    GTEST_SKIP() << "only an emulator can change them";
  const std::string trees = project_path("bench/collected/garbage_forest");
  const std::string text = read_file(trees + ".bril");
  const size_t start = text.find("# ARGS:") + 7;
  std::vector<std::string> words = split_words(text.substr(start, text.find('\n', start) - start));
  words.insert(words.end(), {"--gc-seed=1", "--tier=jit", "--timeslice=0.5"});
  const std::pair<const char*, const char*> hosts[] = {
      {"QEMU_CPU", "cortex-a53"}, {"QEMU_PAGESIZE", "16384"}, {"QEMU_PAGESIZE", "65536"}};
  for (const auto& host : hosts)
    expect_success(run({.words = words,
                        .input = text,
                        .in_child = [&] { setenv(host.first, host.second, 1); }}),
                   read_file(trees + ".out"));
}

// Both threads spend nearly all their time in a service or in the interpreter.
TEST_F(Aarch64, FramesInsideTheVmLeadUpwardsToTheirBrilCallers) {
  const std::string program = R"(
    @pass { end: int = clock; t = const 1500000000; end = add end t; .l: t: int = clock; c = lt t end; br c .l .e; .e: }
    @first { call @pass; }
    @main { t = spawn @first; yield t; call @pass; join t; })";
  const std::string library =
      std::filesystem::path(briljit_path()).replace_filename("tests/libframe_sampler.so");
  for (const char* tier : {"--tier=auto", "--tier=interp"}) {
    int pid = 0;
    const Outcome outcome =
        run({.words = {tier, "--perf=map", "-w2"},
             .input = program,
             .in_child =
                 [&] {
                   setenv(is_emulated() ? "QEMU_SET_ENV" : "LD_PRELOAD",
                          cat(is_emulated() ? "LD_PRELOAD=" : "", library).c_str(), 1);
                 },
             .meanwhile = [&](int id) { pid = id; }});
    ASSERT_EQ(outcome.status, 0) << outcome;
    const std::string map = cat("/tmp/perf-", pid, ".map");
    std::istringstream symbols(read_file(map));
    std::filesystem::remove(map);
    std::vector<std::pair<uint64_t, uint64_t>> firsts;
    uint64_t start = 0;
    uint64_t size = 0;
    for (std::string name; symbols >> std::hex >> start >> size >> name;)
      if (name.starts_with("bril:main") || name.starts_with("bril:first"))
        firsts.emplace_back(start, size);
    // The samples before the first that has a Bril caller are of loading.
    double samples = 0;
    double whole = 0;
    std::istringstream lines(outcome.err);
    for (std::string line; std::getline(lines, line);) {
      std::istringstream addresses(line);
      bool reaches = false;
      for (uint64_t address = 0; addresses >> std::hex >> address;)
        for (const auto& [first, bytes] : firsts)
          reaches |= address - first < bytes;
      whole += reaches ? 1 : 0;
      samples += whole > 0 ? 1 : 0;
    }
    EXPECT_GT(samples, 50) << tier;
    EXPECT_GT(whole / samples, 0.85) << tier;
  }
}

}  // namespace
}  // namespace briljit::testing
