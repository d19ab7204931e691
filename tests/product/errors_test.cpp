// Each kind of fault has its message, and the message is the same in every tier.
#include "tests/product/expectations.h"
#include "tests/support/text.h"

namespace briljit::testing {
namespace {

constexpr std::string_view library = R"(
@idle {}
@seven: int { n: int = const 7; ret n; }
@forever { .l: jmp .l; }
@taker(m: mvar<int>) { v: int = take m; }
@silent: int {}
@chatty { n: int = const 7; ret n; }
@unbound(k: cont<int>): int { throw k; }
@returns(k: cont<int>) {}
@foreign(k: cont<int>): int { t: thread = spawn @thrower k; join t; }
@thrower(k: cont<int>) { n: int = const 7; throw k n; }
@joiner(t: thread) { join t; }
@twin {} @twin {}
)";

// Each runs after `print one`, with p a pointer to two cells and m an empty MVar.
const std::vector<std::pair<std::string, std::string>> faults{
    {"z = sub one one; q = div one z;", "division by zero"},
    {"q = ptradd p two; store q one;",
     "out of bounds: store to offset 2 of an allocation of length 2"},
    {"n = sub one two; q = ptradd p n; v = load q;", "out of bounds: load from offset -1 of"},
    {"q = ptradd p one; v = load q;", "uninitialized cell, at offset 1"},
    {"free p; store p one;", "store to an allocation that was freed"},
    {"free p; free p;", "double free"},
    {"q = ptradd p one; free q;", "free of a pointer at offset 1"},
    {"z = sub one one; q: ptr<int> = alloc z;", "cannot allocate 0 cells"},
    {"q: int = alloc one;", "alloc needs a pointer type"},
    {"free p;", "memory leak: 1 allocation was not freed"},
    {"f: float = const 1; store p f;", "`f` must be int, but is float"},
    {"u: int = undef; v = id u; print v;", "`v` must be a value, but is undef"},
    {"v: int = get;", "get without a set for `v`"},
    {"v: int = const 9223372036854775808;", "does not fit in 64 bits"},
    {"v = add one;", "add takes 2 arguments, not 1"},
    {"frob;", "unknown opcode `frob`"},
    {"jmp .nowhere;", "no label .nowhere"},
    {"call @twin;", "more than one function is named @twin"},
    {"call @seven;", "needs a destination"},
    {"v: bool = call @seven;", "@seven returns int, not bool"},
    {"v: int = call @silent;", "@silent must return int"},
    {"call @chatty;", "@chatty has no return type"},
    {"speculate; call @idle;", "call is not allowed during speculation"},
    {"speculate; put m one;", "put is not allowed during speculation"},
    {"speculate;", "ends during speculation"},
    {"commit;", "commit outside speculation"},
    {"t: int = spawn @idle;", "destination of type thread"},
    {"t = spawn @idle; join t; join t;", "join of a thread that was already joined"},
    {"t = spawn @idle; v: int = join t;", "ended without a value"},
    {"t = spawn @seven; v: bool = join t;", "the result must be bool, but is int"},
    {"t = create @seven; v: int = result t;", "result of a thread that has not ended"},
    {"t = create @idle; detach t; wait t;",
     "wait of a thread that was already joined, killed or detached"},
    {"t = create @idle; detach t; b = finished t;",
     "finished of a thread that was already joined, killed or detached"},
    {"t = spawn @forever; kill t; join t;", "join of a thread that was already joined, killed"},
    {"t = create @idle; yield t;", "yield to a thread that is suspended"},
    {"t = spawn @idle; wait t; yield t;", "that has ended"},
    {"t = create @idle; suspend t;", "already suspended"},
    {"t = spawn @idle; wait t; suspend t;", "suspend of a thread that has ended"},
    {"t = self; resume t;", "resume of a thread that is not suspended"},
    {"atomic @taker m;", "may not block inside an atomic section"},
    {"t = spawn @forever; atomic @joiner t;", "may not block inside an atomic section"},
    {"spin @seven;", "returns bool"},
    {"put m one; put m one;", "put to an mvar that is full"},
    {"put m p;", "`p` must be int"},
    {"free m; v = take m;", "mvar that was freed"},
    {"v = aload p;", "uninitialized"},
    {"q: ptr<float> = alloc one; astore q one;", "astore works only on a ptr<int>"},
    {"q = ptradd p two; v = cas q one one;", "out of bounds"},
    {"v: int = letcont @unbound;", "has none bound"},
    {"v: int = letcont @returns;", "returned without a value"},
    {"v: int = letcont @foreign;", "belongs to another thread"},
    {"v = take m;", "deadlock: 1 thread"},
    {"t = create @idle;", "deadlock: 1 thread"},
    {"t = self; suspend t;", "deadlock: 1 thread"},
};

TEST(Errors, EachFaultHasItsMessage) {
  for (const auto& [body, phrase] : faults) {
    SCOPED_TRACE(body);
    const std::string program = cat(library,
                                    "@main { one = const 1; two = const 2; p: ptr<int> = alloc "
                                    "two; m: mvar<int> = mvar; print one;\n",
                                    body, " }");
    const Outcome first = run_text(program, "--tier=interp");
    expect_error(first, phrase, "1\n");
    for (const std::string& tier : tiers()) {
      const Outcome other = run_text(program, tier);
      EXPECT_EQ(other.out + other.err, first.out + first.err) << tier;
    }
  }
}

TEST(Errors, ShowTheLineTheCallsAndTheThread) {
  const std::string program = R"(@halve(a: int, b: int): int {
  q: int = div a b;
  ret q;
}
@down(n: int): int {
  one: int = const 1;
  q: int = call @halve one n;
  n: int = sub n one;
  q: int = call @down n;
  ret q;
}
@main(n: int) { t: thread = spawn @down n; join t; }
)";
  for (const std::string& tier : tiers())
    EXPECT_EQ(run_text(program, tier + " 5000").err,
              "error: <stdin>:2:3: division by zero\n    q: int = div a b;\n    ^\n  in @halve at "
              "<stdin>:2:3\n  called from @down at <stdin>:7:3\n  on a thread running @down\n")
        << tier;
}

// Compiled code keeps small allocations in registers. Each of these leaves it with one unfreed.
TEST(Errors, ALeakIsReportedAfterAGuardFails) {
  const std::string unusual_store = R"(
      @main(n: int) { one = const 1; two = const 2; lost: ptr<char> = alloc two;
        m = add n two; p: ptr<int> = alloc m; inner = ptradd p one;
        cell: ptr<any> = alloc one; store cell inner; free cell; free p; })";
  const std::string late_arm = R"(
      @step(n: int) { one = const 1; p: ptr<int> = alloc one; last = eq n one;
        br last .leak .tidy; .leak: print n; ret; .tidy: free p; }
      @main(n: int) { one = const 1;
        .l: call @step n; n = sub n one; more = le one n; br more .l .e; .e: })";
  for (const std::string& tier : tiers()) {
    SCOPED_TRACE(tier);
    expect_error(run_text(unusual_store, tier + " 5"), "memory leak: 1 allocation");
    expect_error(run_text(late_arm, tier + " 300000"), "memory leak: 1 allocation", "1\n");
  }
}

// In each, the only value that reaches `p` is a constant, and the loop's bounds check could move
// ahead of the call. The recursion keeps @get from being inlined.
TEST(Errors, ANumberIsNotFollowedAsAPointerBeforeItsCheck) {
  const auto program = [](std::string_view type, std::string_view ending) {
    return cat("@get(n: int): ", type, R"( { zero = const 0; one = const 1; done = le n zero;
        br done .end .more; .more: m = sub n one; a = call @get m; b = call @get m;
        .end: print n; )",
               ending, R"( }
      @wrap(p: ptr<int>): any { ret p; }
      @main(n: int) { one = const 1; i = const 0;
        .l: p = call @get i; q: ptr<int> = ptradd p i; v: int = load q; print v;
        i = add i one; more = lt i n; br more .l .e; .e: })");
  };
  const std::string zero_or_false = "br done .f .z; .z: ret zero; .f: no = const false; ret no;";
  for (const std::string& tier : tiers()) {
    SCOPED_TRACE(tier);
    expect_error(run_text(program("ptr<int>", "ret n;"), tier + " 50"),
                 "`n` must be ptr<int>, but is int", "0\n");
    expect_error(run_text(program("any", "x = call @wrap zero; ret x;"), tier + " 50"),
                 "`zero` must be ptr<int>, but is int", "0\n");
    expect_error(run_text(program("any", zero_or_false), tier + " 50"),
                 "`p` must be a pointer, but is bool", "0\n");
  }
}

TEST(Errors, ABacktraceLeavesOutTheCallsRoundATailCycle) {
  const std::string program =
      R"(@even(n: int): int { one = const 1; q = div one n; n = sub n one; r = call @odd n; ret r; }
@odd(n: int): int { one = const 1; n = sub n one; r = call @even n; ret r; }
@enter(n: int): int { r = call @even n; ret r; }
@main(n: int) { r = call @enter n; }
)";
  for (const std::string& tier : tiers())
    EXPECT_THAT(
        run_text(program, tier + " 50000").err,
        ::testing::EndsWith("  in @even at <stdin>:1:37\n  called from @enter at <stdin>:3:23\n"
                            "  called from @main at <stdin>:4:17\n  on the main thread\n"))
        << tier;
}

TEST(Errors, InJsonUseAPositionOrElseAnIndex) {
  const std::string head =
      R"({"functions":[{"name":"main","instrs":[{"op":"nop"},{"op":"print","args":["a\nb"])";
  expect_error(run_text(head + "}]}]}"),
               "error: @main, instruction 1: undefined variable `a\\x0ab`");
  expect_error(run_text(head + R"(,"pos":{"row":3,"col":4},"src":"x.bril"}]}]})"),
               "error: x.bril:3:4: ");
}

TEST(Errors, ADeadlockSaysWhereEachThreadWaits) {
  const std::string program =
      "@taker(m: mvar<int>) {\n v: int = take m; }\n@main { m: mvar<int> = mvar; a: thread = spawn "
      "@taker m; b: thread = spawn @taker m;\n join a; }";
  for (const std::string& tier : tiers()) {
    for (const std::string& scheduler : schedulers) {
      const Outcome outcome = run_text(program, cat(tier, ' ', scheduler));
      expect_error(outcome, "<stdin>:4:2: deadlock: 3 threads");
      EXPECT_THAT(outcome.err,
                  HasSubstr("  the main thread waits for a thread to end, in @main at <stdin>:4:2\n"
                            "  a thread running @taker waits to take from an mvar, in @taker at "
                            "<stdin>:2:2 (2 such threads)\n"));
    }
  }
}

TEST(Errors, BadInputAndArguments) {
  expect_error(run({{"missing.bril"}}), "cannot open missing.bril");
  expect_error(run({{"-f", "/"}}), "cannot read /");
  expect_error(run_text("@f {}"), "no function @main");
  expect_error(run_text("@main(n: int) {}"), "@main takes 1 argument (n: int), but got 0");
  expect_error(run_text("@main(n: int) {}", "9223372036854775808"), "an int of at most 64 bits");
  expect_error(run_text("@main(b: bool) {}", "1"), "true or false, not `1`");
  expect_error(run_text("@main {}", "--tier=fast"), "--tier takes auto, interp or jit");
  expect_error(run_text("@main {}", "--stats=/nowhere/s.json"), "cannot write /nowhere/s.json");
  expect_error(run_text("@main { print x; }", "--check"), "undefined variable `x`");
}

TEST(Json, TheLastOfRepeatedKeysWins) {
  const auto printing = [](const std::string& fields) {
    return cat(R"({"name":"main","instrs":[{"op":"const","dest":"a",)", fields,
               R"(},{"op":"print","args":["a"]}]})");
  };
  const std::string one = printing(R"("value":1)");
  for (
      const std::string& program :
      {cat(R"({"functions":[)", printing(R"("value":2)"), R"(],"functions":[)", one, "]}"),
       cat(R"({"functions":7,"imports":[{"path":"gone"}],"imports":null,"function\u0073":[)", one,
           "]}"),
       cat(R"({"functions":[{"args":[{"name":"x","type":"int"}],"args":[],"instrs":[{"op":"junk"}],)",
           one.substr(1), "]}"),
       cat(R"({"functions":[)", printing(R"("type":"float","value":3,"type":null,"value":1)"),
           "]}")})
    expect_success(run_text(program), "1\n");
  expect_error(run_text("{\"x\":\"\u00e9\",\"x\":0,\"functions\":3}"),
               "<stdin>:1:28: functions must be a list");
}

TEST(Json, FaultsInStringsAreReportedWhereTheyAre) {
  expect_error(run_text("{\"functions\":\n  [{\"name\":\"a\xFF\"}]}"), "<stdin>:2:14: ");
  expect_error(run_text("{\"functions\":\n  [{\"name\":\"\\\"\ta\"}]}"), "<stdin>:2:15: ");
  expect_error(run_text("{\"functions\":\n  [{\"name\":\"a}]}"), "<stdin>:2:12: ");
}

}  // namespace
}  // namespace briljit::testing
