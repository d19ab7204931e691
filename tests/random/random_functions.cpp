#include <algorithm>

#include "tests/random/generators.h"
#include "tests/random/program_generator.h"
#include "tests/support/text.h"

namespace briljit::testing {
namespace {
constexpr int64_t max_call_cost = 40'000;
const std::vector<std::string> element_types{"int", "float", "bool"};
}  // namespace

ProgramGenerator::ProgramGenerator(uint64_t seed, Dialect dialect)
    : Writer(seed),
      portable_(dialect == Dialect::portable),
      threaded_(dialect == Dialect::threaded),
      faulty_(chance(50)),
      small_(chance(90)),
      has_accessors_(chance(35)) {}

std::string ProgramGenerator::generate() {
  if (threaded_ && chance(30))
    define_thrower();
  for (int count = small_ ? below(5) / 3 : below(5); count > 0; --count) {
    if (chance(30))
      define_recursion();
    else
      define_function();
  }
  define_main();
  return text_ + accessors_;
}

// Enough of them, at times, to run out of registers.
void ProgramGenerator::declare_variables() {
  const int most = chance(20) ? 18 : 4;
  for (const Text type : {"int", "float", "bool", "char"})
    for (int count = between(1, type == "int" || type == "float" ? most : 2); count > 0; --count)
      variables_[type].push_back(assign(fresh("v"), type, {"const", literal(type)}));
  cost_ = 1;
}

void ProgramGenerator::define_function() {
  Function function{fresh("@f"), {}, chance(80) ? scalar_type() : "", 0};
  variables_.clear();
  arrays_.clear();
  for (const Text& type : element_types)
    for (int count = between(1, 2); count > 0; --count)
      function.parameters.push_back("ptr<" + type + ">");
  for (int count = below(chance(15) ? 9 : 3); count > 0; --count)
    function.parameters.push_back(scalar_type());
  std::shuffle(function.parameters.begin(), function.parameters.end(), random_);
  std::vector<Variable> parameters;
  text_ += function.name + "(n: int";
  for (const Text& type : function.parameters) {
    const Text name = fresh("p");
    parameters.push_back({name, type});
    text_ += cat(", ", name, ": ", type);
    if (type.starts_with("ptr<"))
      arrays_.push_back({name, type.substr(4, type.size() - 5)});
    else
      variables_[type].push_back(name);
  }
  const bool recurses = chance(50);
  text_ += recurses ? ", fuel: int" : "";
  text_ += function.result.empty() ? ") {\n" : "): " + function.result + " {\n";
  declare_variables();
  const Body leave = [&] {
    line({"ret", function.result.empty()
                     ? ""
                     : expression(misbehaves(3) ? scalar_type() : function.result, 2)});
  };
  if (chance(40))
    when(condition(), leave);
  if (recurses) {
    when(value("bool", {"le", "fuel", number(0)}), leave);
    recurse(function, parameters);
    function.parameters.emplace_back("fuel");
  }
  depth_ = chance(40) ? 3 : 0;
  block(small_ ? 2 : 4);
  depth_ = 0;
  if (small_ && !recurses && chance(40))
    structure();
  if (!misbehaves(3))
    leave();
  text_ += "}\n";
  function.cost = cost_ * (recurses ? 20 : 1);
  functions_.push_back(function);
}

// Calls that pass most parameters on unchanged, between accesses through them.
void ProgramGenerator::recurse(const Function& self, const std::vector<Variable>& parameters) {
  const Body descend = [&] {
    for (int count = below(3); count > 0; --count)
      access();
    std::vector<Text> words{"call", self.name, "n"};
    for (const auto& [name, type] : parameters)
      words.push_back(chance(85)                 ? name
                      : type.starts_with("ptr<") ? array(type.substr(4, type.size() - 5)).name
                                                 : operand(type));
    words.push_back(integer({"sub", "fuel", number(1)}));
    if (self.result.empty())
      line(words);
    else
      assign(target(self.result), self.result, words);
    if (misbehaves(4))
      when(value("bool", {"eq", "fuel", number(2)}), [&] { line({"free", array().name}); });
  };
  if (chance(40))
    return repeat(number(2), [&](const Text& /*counter*/) { descend(); });
  descend();
  if (chance(70))
    descend();
}

// Tail calls, accumulating calls and trees of calls, some `n` in all.
void ProgramGenerator::define_recursion() {
  const Text name = fresh("@r");
  const int calls = between(1, 2);
  variables_ = {{"int", {"x", "y"}}};
  arrays_.clear();
  text_ += name + "(n: int, x: int, y: int): int {\n";
  declare_variables();
  when(value("bool", {"le", "n", number(0)}), [&] { line({"ret", expression("int", 2)}); });
  if (chance(20))
    line({"print", "x"});
  const Text smaller = integer({calls == 1 ? "sub" : "div", "n", number(calls)});
  const auto recurse = [&] {
    return integer({"call", name, smaller, chance(50) ? "y" : expression("int", 1),
                    chance(50) ? "x" : operand("int")});
  };
  if (calls == 2)
    assign(target("int"), "int", {"id", recurse()});
  if (chance(30))
    when(condition(), [&] { line({"ret", recurse()}); });
  const Text early = operand("int");
  Text result = recurse();
  for (int steps = below(3); steps > 0; --steps) {
    const Text other = chance(50) ? early : expression("int", below(2));
    result = chance(50) ? integer({one_of({"add", "sub", "mul"}), result, other})
                        : integer({one_of({"add", "sub", "mul"}), other, result});
  }
  line({"ret", result});
  text_ += "}\n";
  functions_.push_back({name, {"int", "int"}, "int", 200});
}

void ProgramGenerator::define_thrower() {
  throws_ = true;
  text_ += "@thrower(k: cont<int>, x: int): int {\n";
  when(value("bool", {"gt", "x", number(0)}), [&] {
    const Text deeper = integer(
        {one_of({"call @thrower k", "letcont @thrower"}), integer({"div", "x", number(-4096)})});
    line({"ret", integer({"add", deeper, "x"})});
  });
  when(value("bool", {"lt", "x", number(-2)}), [&] { line({"throw", "k", "x"}); });
  when(value("bool", {"eq", "x", number(0)}), [&] {
    const Text box = value("ptr<any>", {"alloc", number(1)});
    line({"store", box, value("cont<int>", {"applycont", "k", number(77)})});
    const Text bound = value("cont<int>", {"load", box});
    line({"free", box});
    line({"throw", bound});
  });
  line({"ret", "x"});
  text_ += "}\n";
}

void ProgramGenerator::define_main() {
  variables_.clear();
  arrays_.clear();
  text_ += "@main(n: int) {\n";
  declare_variables();
  std::vector<Variable> owned;
  const Text length = integer({"add", "n", number(6)});
  for (const Text& type : element_types) {
    for (int count = small_ && type != "int" ? 1 : between(1, 2); count > 0; --count) {
      const Variable whole{value("ptr<" + type + ">", {"alloc", length}), type};
      const Text hole = number(misbehaves(4) ? below(40) : -1);
      repeat(length, [&](const Text& counter) {
        const Text changing = target(type);
        assign(changing, type,
               {"id", type == "int"
                          ? integer({"add", integer({"mul", counter, changing}), operand(type)})
                          : expression(type, 1)});
        const Body fill = [&] { line({"store", cell(whole, counter), changing}); };
        if (faulty_)
          when(
              value("bool", {"eq", counter, hole}), [&] { line({"nop"}); }, fill);
        else
          fill();
      });
      owned.push_back(whole);
      arrays_.push_back(whole);
      if (chance(60))
        arrays_.push_back({cell(whole, number(below(7))), type});
    }
  }
  for (int rounds = small_ ? 1 : between(1, 3); rounds > 0; --rounds)
    block(small_ ? 2 : 5);
  if (small_ && !functions_.empty())
    repeat(number(between(1, 3)), [&](const Text& /*counter*/) { call(); });
  else if (small_ && chance(80))
    structure();
  for (const auto& [type, names] : variables_)
    for (const Text& name : names)
      line({"print", name});
  for (const Variable& whole : owned) {
    repeat(length, [&](const Text& counter) {
      line({"print", value(whole.type, {"load", cell(whole, counter)})});
    });
    line({"free", whole.name});
  }
  text_ += "}\n";
}

std::vector<Writer::Text> ProgramGenerator::call_words(const Text& op, const Function& callee) {
  std::vector<Text> words{op, callee.name, "n"};
  for (const Text& type : callee.parameters) {
    // A pointer of another type passes the check at a call, and changes what its loads give.
    if (type.starts_with("ptr<"))
      words.push_back(array(misbehaves(2) ? "" : type.substr(4, type.size() - 5)).name);
    else if (type == "fuel")
      words.push_back(number(between(2, 5)));
    else
      words.push_back(operand(misbehaves(2) ? scalar_type() : type));
  }
  cost_ += callee.cost * repeats_;
  return words;
}

void ProgramGenerator::call() {
  if (functions_.empty() || (speculating_ && !misbehaves(10)))
    return;
  const Function callee = pick(functions_);
  if (callee.cost * repeats_ > max_call_cost)
    return;
  const Text op = !threaded_ || chance(65) ? "call" : one_of({"spawn", "spawn", "atomic"});
  std::vector<Text> words = call_words(
      op == "atomic" && callee.cost > 1 && !callee.name.starts_with("@r") ? "call" : op, callee);
  if (op == "spawn")
    words = {"join", value("thread", words)};
  if (callee.result.empty())
    return line(words);
  assign(target(callee.result), callee.result, words);
  if (op == "call" && chance(20) && callee.cost < 300)
    assign(target(callee.result), callee.result, words);
}

void ProgramGenerator::synchronisation() {
  if (!threaded_ || speculating_)
    return;
  if (throws_ && chance(50)) {
    assign(target("int"), "int", {"letcont", "@thrower", operand("int")});
  } else if (chance(50)) {
    const Text at = cell(array("int"), any_index());
    line({"astore", at, operand("int")});
    assign(target("int"), "int", {"xadd", at, operand("int")});
    assign(target("int"), "int",
           {"cas", at, chance(50) ? integer({"aload", at}) : operand("int"), operand("int")});
  } else {
    const Text type = scalar_type();
    const Text box = value("mvar<" + type + ">", {"mvar"});
    for (int puts = misbehaves(20) ? below(3) : 1; puts > 0; --puts)
      line({"put", box, operand(type)});
    if (chance(20))
      line({"yield"});
    assign(target(type), type, {"take", box});
    line({"free", box});
  }
}

std::string random_program(uint64_t seed, Dialect dialect) {
  return ProgramGenerator(seed, dialect).generate();
}

}  // namespace briljit::testing
