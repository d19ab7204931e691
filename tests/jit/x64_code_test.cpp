// Compiles the benchmarks for processors that this one need not be, and has objdump read the code.
#include <gmock/gmock.h>

#include <set>

#include "frontend/loader.h"
#include "frontend/lowering.h"
#include "jit/compiler.h"
#include "tests/support/files.h"
#include "tests/support/process.h"

namespace briljit::jit {
namespace {

struct Decoded {
  size_t offset, end;
  std::string mnemonic, operands;
};

using Listing = std::vector<Decoded>;

// The constants after the closing ud2 are left out.
Listing disassemble(const Code& code) {
  const testing::Scratch scratch;
  const std::string file = scratch.write("code", {code.entry, code.entry + code.size});
  std::istringstream lines(testing::run({.words = {"-D", "-bbinary", "-mi386:x86-64", "-Mintel",
                                                   "--no-show-raw-insn", file},
                                         .program = "objdump"})
                               .out);
  Listing listing;
  size_t last_ud2 = 0;
  for (std::string line; std::getline(lines, line);) {
    std::istringstream words(line);
    Decoded at{};
    char colon = 0;
    if (!(words >> std::hex >> at.offset >> colon >> at.mnemonic) || colon != ':')
      continue;
    std::getline(words, at.operands);
    if (!listing.empty())
      listing.back().end = at.offset;
    last_ud2 = at.mnemonic == "ud2" ? listing.size() : last_ud2;
    listing.push_back(at);
  }
  listing.resize(last_ud2);
  return listing;
}

std::vector<Listing> compile_all(const std::string& source, const Options& options) {
  Program program = load_program({"test", source});
  const bytecode::Module module = lower_program(program, false);
  Compiler compiler({program, module, options});
  std::vector<Listing> listings;
  for (size_t id = 0; id < module.functions.size(); ++id) {
    const Code& code = compiler.compile_function(FunctionId(id));
    EXPECT_EQ(std::bit_cast<uintptr_t>(code.entry) % 32, 0);
    listings.push_back(disassemble(code));
  }
  return listings;
}

bool fuses(const Decoded& first, const Decoded& jump) {
  const auto has = [&](const char* part) { return first.operands.find(part) != std::string::npos; };
  return jump.mnemonic[0] == 'j' && jump.mnemonic != "jmp" &&
         (first.mnemonic == "cmp" || first.mnemonic == "test") && !has("rip");
}

// Jumps, with any compare that fuses, which cross or end on a 32-byte boundary.
std::vector<std::string> slow_jumps(bool pads) {
  std::vector<std::string> found;
  for (const char* name : {"structures/stack_machine", "structures/trees", "structures/life",
                           "structures/growing_vector", "parallel/fib", "parallel/ping_pong"}) {
    const std::string source = testing::read_file(testing::bril_of(std::string("bench/") + name));
    for (const Listing& listing : compile_all(source, {.isa = Isa::avx2, .pads_jumps = pads})) {
      EXPECT_FALSE(listing.empty());
      for (size_t i = 0; i < listing.size(); ++i) {
        const Decoded& at = listing[i];
        const size_t start = i > 0 && fuses(listing[i - 1], at) ? listing[i - 1].offset : at.offset;
        if ((at.mnemonic[0] == 'j' || at.mnemonic == "call" || at.mnemonic == "ret") &&
            start / 32 != at.end / 32)
          found.push_back(name + (": " + listing[i - 1].mnemonic + listing[i - 1].operands + "; " +
                                  at.mnemonic + at.operands));
      }
    }
  }
  return found;
}

TEST(Jumps, AvoidBoundariesOnlyWhenPadded) {
  EXPECT_THAT(slow_jumps(true), ::testing::IsEmpty());
  EXPECT_GT(slow_jumps(false).size(), 50);
}

// Of a loop that applies `steps` to each element `x`.
std::set<std::string> mnemonics_for(Isa isa,
                                    const std::string& steps = "x = mul x x; x = shr x one;") {
  const std::string source = R"(
    @main(n: int) { p: ptr<int> = alloc n; call @f p n; }
    @f(p: ptr<int>, n: int) {
      one: int = const 1; i: int = const 0; most: int = const 0; least: int = const 0;
    .top:
      at: ptr<int> = ptradd p i; x: int = load at;)" +
                             steps + R"(
      most: int = smax most x; least: int = smin x least;
      i: int = add i one; more: bool = lt i n; br more .top .end;
    .end:
      print most least;
    })";
  std::set<std::string> mnemonics;
  for (const Listing& listing : compile_all(source, {.isa = isa, .verifies = true}))
    for (const Decoded& at : listing)
      mnemonics.insert(at.mnemonic);
  return mnemonics;
}

TEST(InstructionSets, AreUsedWhenAllowedAndNotOtherwise) {
  using ::testing::Contains;
  using ::testing::Not;
  const auto wide = {"vpmullq", "vpsraq", "vpmaxsq", "vpminsq"};
  EXPECT_THAT(mnemonics_for(Isa::avx512), ::testing::IsSupersetOf(wide));
  EXPECT_THAT(mnemonics_for(Isa::avx512), Not(Contains("(bad)")));
  EXPECT_THAT(mnemonics_for(Isa::avx2), Contains("vpmuludq"));
  EXPECT_THAT(mnemonics_for(Isa::avx2), Not(Contains(::testing::AnyOfArray(wide))));
  EXPECT_THAT(mnemonics_for(Isa::sse2), Not(Contains(::testing::StartsWith("v"))));
}

TEST(InstructionSets, HaveTheOperationsOnNumbers) {
  using ::testing::IsSupersetOf;
  const std::string floats = "y = bits2float x; y = fabs y; y = fsqrt y; x = float2bits y;";
  EXPECT_THAT(mnemonics_for(Isa::sse2, floats), IsSupersetOf({"andpd", "sqrtsd"}));
  EXPECT_THAT(mnemonics_for(Isa::avx2, floats + "x = ctz x; x = popcount x;"),
              IsSupersetOf({"vsqrtpd", "vpshufb", "tzcnt", "popcnt"}));
  EXPECT_THAT(
      mnemonics_for(Isa::avx512, "x = clz x; y = int2float x; y = ffloor y; x = float2int y;"),
      IsSupersetOf({"vplzcntq", "vcvtqq2pd", "vroundpd", "vcvttpd2qq", "lzcnt"}));
}

}  // namespace
}  // namespace briljit::jit
