// What the tests of --stats, --trace, --measure, --sample and --perf share.
#pragma once

#include <simdjson.h>

#include <map>

#include "tests/product/expectations.h"
#include "tests/support/text.h"

namespace briljit::testing {

// @main gives three quarters of its time to @heavy, whose work is all in @mix, and the rest to
// @light. Both are reached through @step. It takes about 1.5 ms for each round.
inline const std::string split_program =
    R"(@mix(x: int): int { k = const 6364136223846793005; s = const 29; y = shr x s; x = mul x k; x = bitxor x y; ret x; }
@heavy(n: int, x: int): int { one = const 1; three = const 3; n = mul n three;
  .l: x: int = call @mix x; n = sub n one; c = lt one n; br c .l .e; .e: ret x; }
@light(n: int, x: int): int { one = const 1; k = const 6364136223846793005; s = const 29;
  .l: y = shr x s; x = mul x k; x = bitxor x y; n = sub n one; c = lt one n; br c .l .e; .e: ret x; }
@step(x: int): int { n = const 300000;
  x: int = call @heavy n x;
  x: int = call @light n x; ret x; }
@main(rounds: int) { one = const 1; x = const 1;
  .l: x: int = call @step x; rounds = sub rounds one; c = le one rounds; br c .l .e; .e: c = eq x one; print c; }
)";

// @pass takes so many milliseconds, whatever the machine is.
inline const std::string pass_function = R"(
@pass(ms: int) { million = const 1000000; t = mul ms million; end: int = clock; end = add end t; .l: t: int = clock; c = lt t end; br c .l .e; .e: })";

class Reports : public ::testing::Test {
 protected:
  void SetUp() override {
    if (can_only_interpret())
      GTEST_SKIP() << "this build cannot run compiled code";
  }

  simdjson::dom::element json(const std::string& name) {
    return parser_.load(scratch.path(name)).value();
  }

  // Runs a tool in the scratch folder, which is also its home.
  Outcome tool(const std::string& program, std::vector<std::string> words) const {
    return run({.words = std::move(words), .program = program, .in_child = [&] {
                  setenv("HOME", chdir(scratch.path().c_str()) == 0 ? scratch.path().c_str() : "",
                         1);
                }});
  }

  // The flat time of each row of `go tool pprof -top`, in milliseconds.
  std::map<std::string, double> pprof_top(const std::string& options) const {
    const Outcome top =
        tool("go", split_words("tool pprof -top -unit=ms -nodefraction=0 " + options));
    EXPECT_EQ(top.status, 0) << top;
    std::map<std::string, double> rows;
    std::istringstream lines(top.out.substr(top.out.find("cum%\n") + 5));
    for (std::string line; std::getline(lines, line);) {
      const std::vector<std::string> words = split_words(line);
      rows[words[5] + (words.size() > 6 ? words[6].substr(words[6].rfind(':')) : "")] +=
          std::stod(words[0]);
    }
    return rows;
  }

  const Scratch scratch;
  const std::string fib = project_path("bench/parallel/fib.bril");

 private:
  simdjson::dom::parser parser_;
};

}  // namespace briljit::testing
