// The checker, the graph algorithms, and what lowering makes of types.
#include <gmock/gmock.h>

#include <numeric>
#include <random>
#include <set>

#include "base/reaching.h"
#include "frontend/checker.h"
#include "frontend/loader.h"
#include "frontend/lowering.h"
#include "tests/support/text.h"

namespace briljit {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::Not;

std::vector<std::string> faults(const std::string& text) {
  std::vector<std::string> lines;
  for (const Diagnostic& fault : check_program(load_program({"p", text})))
    lines.push_back(cat(fault.place, ' ', fault.message));
  return lines;
}

std::string lowered(const std::string& text) {
  Program program = load_program({"p", text});
  return disassemble(program, lower_program(program, false));
}

TEST(Checker, ReportsEveryFaultInOrder) {
  EXPECT_THAT(faults("@f: int {}\n@main(a: int) {\nb: bool = add a c;\njmp .x;\na: float = const "
                     "1;\ncall @f a;\nfrob;\n}"),
              ElementsAre("p:1:1 @f has a return type but no ret", "p:3:1 add gives int, not bool",
                          "p:3:1 undefined variable `c`", "p:4:1 there is no label .x",
                          "p:5:1 `a` is declared as float here and as int before",
                          "p:6:1 @f takes 0 arguments, not 1", "p:7:1 unknown opcode `frob`"));
}

TEST(Checker, KnowsTheThreadOperations) {
  EXPECT_THAT(
      faults("@f(k: cont<int>): int { j: cont<int> = applycont k k; throw j; }\n@main(n: int, p: "
             "ptr<bool>) {\nm: mvar<bool> = mvar;\nput m n;\n"
             "v: int = aload p;\nw: bool = letcont @f;\nspin @main n p;\njoin n;\nfree m;\n}"),
      ElementsAre(HasSubstr("`k` must be int"), "p:4:1 `n` must be bool, but is int",
                  "p:5:1 aload works on ptr<int>, not ptr<bool>",
                  HasSubstr("p:6:1 letcont gives int"), HasSubstr("p:6:1 letcont gives int"),
                  "p:7:1 spin needs a function that returns bool",
                  "p:8:1 `n` must be thread, but is int"));
}

TEST(Lowering, WellTypedCodeCarriesNoTags) {
  EXPECT_EQ(lowered("@main(n: int) { one: int = const 1; .top: n = sub n one; c = lt one n; br c "
                    ".top .end; .end: n: bool = const true; print n; }"),
            "@main: 4 slots\n  0\tenter\n  1\tconstant s1 1\n  2\tloop 0\n  3\tsub s0 s0 s1\n  "
            "4\tbranch_lt s1 s0 .2 .5\n  5\tconstant s1 1\n"
            "  6\tconstant s1 1\n  7\tconstant s3 3\n  8\tservice print s1 s1 s3\n  9\tret\n");
}

TEST(Lowering, OnlyDoubtfulUsesAreChecked) {
  const std::string head =
      "@main(c: bool) { br c .a .b; .a: x: int = const 1; y: int = add x x; .b: ";
  EXPECT_THAT(lowered(head + "}"), Not(HasSubstr("check")));
  EXPECT_THAT(lowered(head + "print x; }"), HasSubstr("check_above"));
}

TEST(Lowering, OnlyAMismatchedPointerMakesPointersLoose) {
  const std::string head = "@f(p: ptr<int>) { v: int = load p; } @main(n: int) { p: ptr<";
  EXPECT_THAT(lowered(head + "int> = alloc n; call @f p; }"), Not(HasSubstr("load_any")));
  EXPECT_THAT(lowered(head + "bool> = alloc n; call @f p; }"), HasSubstr("load_any"));
}

TEST(Lowering, ALoosePointerCostsOnlyWhereItGoes) {
  const std::string text = lowered(R"(@hide(p: any): any { ret p; }
    @loose(p: ptr<int>) { v: int = load p; }
    @exact(table: ptr<ptr<int>>) { p: ptr<int> = load table; v: int = load p; }
    @main(n: int) { p: ptr<int> = alloc n; table: ptr<ptr<int>> = alloc n; store table p;
      q: ptr<int> = call @hide p; store q p; call @loose q; call @exact table; })");
  const size_t exact = text.find("@exact:");
  ASSERT_LT(text.find("@loose:"), exact);
  EXPECT_THAT(text.substr(0, exact), HasSubstr("load_any"));
  EXPECT_THAT(text.substr(exact), Not(HasSubstr("load_any")));
}

Groups::Pairs random_edges(std::mt19937& random, uint32_t nodes) {
  Groups::Pairs edges;
  for (uint32_t from = 0; from < nodes; ++from)
    for (uint32_t count = 1 + random() % 2; count > 0; --count)
      edges.emplace_back(
          from, random() % 2 == 0 && from + 1 < nodes ? from + 1 : 1 + random() % (nodes - 1));
  return edges;
}

bool reaches_avoiding(const Graph& graph, uint32_t target, uint32_t avoided) {
  std::set<uint32_t> seen{avoided};
  for (std::vector<uint32_t> work{0}; !work.empty();) {
    const uint32_t node = work.back();
    work.pop_back();
    if (seen.insert(node).second)
      work.insert(work.end(), graph.successors(node).begin(), graph.successors(node).end());
  }
  return target != avoided && seen.contains(target);
}

TEST(Graph, DominatorsMatchTheirDefinition) {
  std::mt19937 random(1);
  for (int round = 0; round < 200; ++round) {
    const Graph graph(12, random_edges(random, 12));
    const LoopForest forest(graph);
    for (const uint32_t above : graph.order()) {
      for (const uint32_t below : graph.order())
        ASSERT_EQ(graph.dominates(above, below), !reaches_avoiding(graph, below, above));
      for (const LoopForest::Loop& loop : forest.loops())
        ASSERT_TRUE(!forest.contains(loop, above) || graph.dominates(loop.header, above));
    }
  }
}

// Walks random paths, and compares what each read is said to see with what it does.
TEST(Reaching, AgreesWithExecution) {
  std::mt19937 random(2);
  for (int round = 0; round < 2000; ++round) {
    const Graph graph(14, random_edges(random, 14));
    std::vector<Access> accesses;
    for (uint32_t block = 0; block < graph.size(); ++block)
      while (random() % 2 == 0)
        accesses.push_back({block, static_cast<uint32_t>(random() % 4), random() % 2 == 0});
    const Reaching reaching(graph, 4, accesses);
    std::vector<uint32_t> meaning(reaching.value_count());
    std::iota(meaning.begin(), meaning.end(), 0);
    uint32_t current[4];
    for (uint32_t variable = 0; variable < 4; ++variable)
      current[variable] = reaching.initial_value(variable);
    for (uint32_t block = 0, step = 0; step < 60; ++step) {
      for (uint32_t i = 0; i < accesses.size(); ++i) {
        if (accesses[i].block != block)
          continue;
        if (accesses[i].writes)
          current[accesses[i].variable] = i;
        ASSERT_EQ(meaning[reaching.seen(i)], current[accesses[i].variable]) << round;
      }
      const uint32_t next = graph.successors(block)[random() % graph.successors(block).size()];
      const auto from = graph.predecessors(next);
      for (size_t i = 0; i < reaching.merges().size(); ++i)
        if (reaching.merges()[i].block == next)
          meaning[reaching.merge_value(i)] = meaning[reaching.inputs(
              reaching.merges()[i])[std::find(from.begin(), from.end(), block) - from.begin()]];
      block = next;
    }
  }
}

// The functions whose threads are observed, those whose threads are stopped, and those that run in
// the latter.
std::string traced(const std::string& main) {
  Program program = load_program(
      {"p", cat("@a { call @c; } @b {} @c {} @same(t: thread): thread { ret t; }",
                "@end(t: thread) { kill t; } @quit { me = self; kill me; } @d { call @quit; }",
                "@main { a = spawn @a; b = create @b; n = const 1; box: ptr<thread> = alloc n; ",
                main, " }")});
  std::string lists[3];
  for (const bytecode::Function& function : lower_program(program, false).functions) {
    const std::string name = program.names[program.definitions[function.definition].name] + ' ';
    lists[0] += function.is_observed ? name : "";
    lists[1] += function.is_stopped ? name : "";
    lists[2] += function.runs_in_stopped_thread ? name : "";
  }
  return cat(lists[0], "| ", lists[1], "| ", lists[2]);
}

TEST(Handles, AreTracedToTheirSpawns) {
  EXPECT_EQ(traced("join a;"), "| | ");
  EXPECT_EQ(traced("wait b;"), "b | | ");
  EXPECT_EQ(traced("t = call @same a; call @end t;"), "a | a | a c ");
  EXPECT_EQ(traced("e = spawn @end b;"), "b | b | b ");
  EXPECT_EQ(traced("d = spawn @d;"), "d quit | d quit | d quit ");
  EXPECT_EQ(traced("t = load box; suspend t;"), "main a b c | main a b c | main a b c ");
}

// Whether an atomic access may change the length of an allocation of ints.
bool announces_free(const std::string& thread, const std::string& main) {
  Program program = load_program(
      {"p", cat("@drop(p: ptr<int>) { free p; } @signal(p: ptr<int>) { n = const 1; astore p n; }",
                "@t(p: ptr<int>) { n = aload p; ", thread, " }",
                "@main(c: bool) { n = const 1; p: ptr<int> = alloc n; q: ptr<int> = alloc n;",
                ".again: t = spawn @t p; ", main, " }")});
  return (lower_program(program, false).atomic_effects & bytecode::effect::freeing(Shape::word)) !=
         0;
}

TEST(Frees, AreAnnouncedIfTheirThreadGoesOnToSynchronise) {
  EXPECT_FALSE(announces_free("", "join t; free p;"));
  EXPECT_FALSE(announces_free("", "join t; call @drop p; print n;"));
  EXPECT_TRUE(announces_free("", "free p; join t;"));
  EXPECT_TRUE(announces_free("", "call @drop p; call @signal q;"));
  EXPECT_TRUE(announces_free("", "free p; br c .again .end; .end:"));
  EXPECT_TRUE(announces_free("", "me = self; free p;"));
  EXPECT_TRUE(announces_free("call @drop p;", ""));
}

TEST(Frees, OfWhatNoOtherThreadCanHoldAreNotAnnounced) {
  EXPECT_FALSE(announces_free("s: ptr<int> = alloc n; store s n; n = load s; free s;", ""));
  EXPECT_FALSE(announces_free("m: mvar<int> = mvar; free m;", ""));
  EXPECT_TRUE(announces_free("s: ptr<int> = alloc n; r = id s; call @signal r; free s;", ""));
  EXPECT_TRUE(announces_free(
      "s: ptr<int> = alloc n; box: ptr<ptr<int>> = alloc n; store box s; free s;", ""));
}

}  // namespace
}  // namespace briljit
