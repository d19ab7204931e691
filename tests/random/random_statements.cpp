#include "heap/layout.h"
#include "tests/random/program_generator.h"
#include "tests/support/process.h"
#include "tests/support/text.h"

namespace briljit::testing {

Writer::Text ProgramGenerator::literal(const Text& type) {
  if (type == "bool")
    return one_of({"true", "false"});
  if (type == "char")
    return one_of({"'a'", "'z'", "'0'", "'\\n'", "'é'", "'\uFF21'", "'😀'"});
  if (type == "float")
    return chance(70)
               ? cat(between(-64, 64) / 8.0)
               : one_of({"0", "-0.0", "0.1", "1e10", "1e-10", "1e300", "3e-320", "2", "0.25"});
  if (chance(70))
    return cat(between(-3, 17));
  if (chance(20))
    return cat(heap::uninitialized + between(-1, 1));
  // brili reads literals as doubles.
  const int64_t power = static_cast<int64_t>(uint64_t{1} << below(portable_ ? 52 : 64));
  const auto near = static_cast<int64_t>(chance(50) ? power + static_cast<uint64_t>(between(-1, 1))
                                                    : random_() >> between(portable_ ? 12 : 0, 60));
  return cat(chance(30) ? static_cast<int64_t>(-static_cast<uint64_t>(near)) : near);
}

Writer::Text ProgramGenerator::operand(const Text& type) {
  if (type == "int" && !counters_.empty() && chance(30))
    return pick(counters_);
  return chance(25) ? value(type, {"const", literal(type)}) : target(type);
}

Writer::Text ProgramGenerator::condition() {
  return expression("bool", between(1, 2));
}

Writer::Text ProgramGenerator::numeric(const Text& type,
                                       const std::function<Text(const Text&)>& part) {
  if (type == "float") {
    // An emulated binary has another C library than the evaluator.
    if (chance(25) && !is_emulated())
      return chance(20) ? value(type, {"fpow", part(type), part(type)})
                        : value(type, {one_of({"fexp", "flog", "fsin", "fcos"}), part(type)});
    return chance(30) ? value(type, {"int2float", part("int")})
                      : value(type, {one_of({"fabs", "fsqrt", "ffloor"}), part(type)});
  }
  if (chance(25))
    return integer({"ushr", part(type), chance(50) ? number(below(70)) : part(type)});
  if (chance(60))
    return integer({one_of({"popcount", "clz", "ctz"}), part(type)});
  Text real = part("float");
  // These two also turn a NaN into a number.
  if (!misbehaves(20)) {
    real = value("float", {"fmax", real, value("float", {"const", "-9223372036854775808"})});
    real = value("float", {"fmin", real, value("float", {"const", "9223372036854774784"})});
  }
  return integer({"float2int", real});
}

Writer::Text ProgramGenerator::expression(const Text& type, int depth) {
  if (depth == 0)
    return operand(type);
  const auto part = [&](const Text& of) { return expression(of, below(depth)); };
  const int choice = below(100);
  if (!portable_ && chance(5))
    return value(type, {"select", expression("bool", 1), part(type), part(type)});
  if (!portable_ && (type == "int" || type == "float") && chance(12))
    return type == "int" && chance(15) ? remaining_cells() : numeric(type, part);
  if (!portable_ && type == "float" && chance(10))
    return value(type, {one_of({"fmax", "fmin"}), part(type), part(type)});
  if (!portable_ && type == "int" && chance(20))
    return chance(20)
               ? integer({one_of({"neg", "abs"}), part(type)})
               : integer({one_of({"smax", "smin", "bitand", "bitor", "bitxor", "shl", "shr"}),
                          part(type), part(type)});
  if (type == "float") {
    if (choice < 3 && !portable_)
      return value(type, {"bits2float", part("int")});
    return value(type, {one_of({"fadd", "fsub", "fmul", "fdiv"}), part(type), part(type)});
  }
  if (type == "char") {
    if (misbehaves(20))
      return value(type, {"int2char", chance(50) ? part("int") : number(0xD800 + below(0x800))});
    const Text small = remainder(part("int"), number(13));
    return value(type,
                 {"int2char", integer({"add", small, number(pick<int>({110, 0xE00D, 0xFFFA}))})});
  }
  if (type == "bool") {
    if (choice < 55)
      return value(type, {one_of({"eq", "lt", "gt", "le", "ge"}), part("int"), part("int")});
    if (choice < 70)
      return value(type,
                   {one_of({"feq", "flt", "fgt", "fle", "fge"}), part("float"), part("float")});
    if (choice < 75)
      return value(type, {one_of({"ceq", "clt", "cgt", "cle", "cge"}), part("char"), part("char")});
    return choice < 82
               ? value(type, {"not", expression(type, 1)})
               : value(type, {one_of({"and", "or"}), expression(type, 1), expression(type, 1)});
  }
  if (choice < 70)
    return integer({one_of({"add", "add", "sub", "mul"}), part(type), part(type)});
  if (choice < 72)
    return integer({"char2int", part("char")});
  if (choice < 75 && !portable_)
    return integer({"float2bits", part("float")});
  const Text left = part(type);
  Text right = literal(type);
  right = integer({"const", right == "0" ? "2" : right});
  if (chance(35)) {
    // Twice anything plus one is never zero.
    right = part(type);
    if (!misbehaves(30))
      right = integer({"add", integer({"add", right, right}), number(1)});
  }
  return choice < 88 ? integer({"div", left, right}) : remainder(left, right);
}

void ProgramGenerator::block(int most) {
  ++depth_;
  for (int count = between(1, most); count > 0; --count)
    statement();
  --depth_;
}

void ProgramGenerator::statement() {
  cost_ += repeats_;
  if (misbehaves(1))
    return nonsense();
  const bool may_loop = depth_ < 4 && repeats_ < 150;
  // clang-format off
  switch (below(depth_ >= (small_ ? 3 : 4) ? 9 : 28)) {
    case 0: return line({"print", operand(scalar_type()), operand(scalar_type())});
    case 1: case 2: return access();
    case 3: return call();
    case 4: if (chance(15)) return assertion(); break;
    case 9: case 10: case 11: return branch();
    case 12: return shadows();
    case 13: return speculation();
    case 14: return loose_variable();
    case 15: return small_allocation();
    case 16: return chance(50) ? dynamic_cells() : synchronisation();
    case 17: case 18: if (may_loop) return counted_loop(); break;
    case 19: case 20: case 21: if (may_loop) return array_loop(); break;
    case 22: if (may_loop) return shift_loop(); break;
    case 23: if (may_loop) return chance(50) ? matrix_loop() : merge_loop(); break;
    case 24: if (may_loop) return tangle(); break;
    case 25: case 26: if (repeats_ < 15 && !speculating_) return structure(); break;
    default: break;
  }
  // clang-format on
  const Text type = scalar_type();
  assign(target(type), type, {"id", expression(type, between(0, 3))});
}

void ProgramGenerator::branch() {
  const bool cheap = chance(40);
  const Text changed = target("int");
  const Body arm = [&] {
    if (cheap)
      assign(changed, "int",
             {one_of({"add", "sub"}), changed, chance(50) ? number(1) : operand("int")});
    else
      block(3);
  };
  const Text test = condition();
  when(test, arm, chance(50) ? arm : Body());
}

// Blocks that jump among each other at random until their fuel is gone, which is often irreducible.
void ProgramGenerator::tangle() {
  constexpr int turns = 12;
  const Text fuel = assign(fresh("fuel"), "int", {"const", cat(turns)});
  const Text exit = fresh(".out");
  std::vector<Text> labels;
  for (int count = between(2, 4); count > 0; --count)
    labels.push_back(fresh(".knot"));
  line({"br", condition(), pick(labels), pick(labels)});
  nested(turns, [&] {
    for (const Text& name : labels) {
      label(name);
      block(2);
      assign(fuel, "int", {"sub", fuel, number(1)});
      line({"br", value("bool", {"gt", fuel, number(0)}), name + ".on", exit});
      label(name + ".on");
      line({"br", condition(), pick(labels), pick(labels)});
    }
  });
  label(exit);
}

void ProgramGenerator::shadows() {
  const Text type = scalar_type();
  const Text merged = fresh("s");
  const Text name = fresh(".ssa");
  const bool old_style = !portable_ && chance(50);
  const Text test = value("bool", {"id", condition()});
  const Text first = misbehaves(20) || chance(20) ? value(type, {"undef"}) : operand(type);
  if (!old_style && !misbehaves(10))
    line({"set", merged, first});
  label(name);
  line({"br", test, name + ".set", name + ".end"});
  label(name + ".set");
  const Text second = value(type, {"id", operand(type)});
  if (!old_style)
    line({"set", merged, second});
  label(name + ".end");
  if (old_style)
    assign(merged, type, {"phi", misbehaves(10) ? "missing" : first, second, name, name + ".set"});
  else
    assign(merged, type, {"get"});
  const Text copy = value(type, {"id", merged});
  when(misbehaves(30) ? condition() : test, [&] { line({"print", copy}); });
}

void ProgramGenerator::speculation() {
  if (speculating_ && portable_)
    return;
  const Text name = fresh(".spec");
  const bool outer = std::exchange(speculating_, true);
  // Speculating a varying number of times makes the depth unknown to the compiler.
  const Text levels = !portable_ && !outer && chance(20) ? number(between(1, 3)) : "";
  if (!levels.empty())
    repeat(levels, [&](const Text& /*counter*/) { line({"speculate"}); });
  line({"speculate"});
  for (int guards = between(1, 3); guards > 0; --guards) {
    block(2);
    line({"guard", condition(), name + ".failed"});
  }
  if (!misbehaves(10))
    line({"commit"});
  line({"jmp", name + ".end"});
  label(name + ".failed");
  line({"print", target("int")});
  label(name + ".end");
  if (!levels.empty())
    repeat(levels, [&](const Text& /*counter*/) { line({"commit"}); });
  speculating_ = outer;
}

// A guard outside speculation, which holds unless the program is to misbehave.
void ProgramGenerator::assertion() {
  const Text name = fresh(".asserted");
  const Text small = remainder(operand("int"), number(9));
  line({"guard", value("bool", {"lt", small, number(misbehaves(30) && !speculating_ ? 5 : 9)}),
        name});
  label(name);
}

// A variable that has different types, or no value, on different paths.
void ProgramGenerator::loose_variable() {
  const Text name = fresh("loose");
  const Text types[] = {scalar_type(), scalar_type()};
  const Text test = value("bool", {"id", condition()});
  const bool both = chance(60);
  when(
      test,
      [&] {
        assign(name, "any", {"id", operand(types[0])});
      },
      both ? Body([&] {
        assign(name, types[1], {"id", operand(types[1])});
      })
           : Body());
  if (both || misbehaves(30))
    line({"print", !portable_ && chance(30)
                       ? value("any", {"select", condition(), name, operand(scalar_type())})
                       : name});
  when(misbehaves(30) ? condition() : test, [&] {
    if (types[0] == "int")
      assign(target("int"), "int", {"add", name, operand("int")});
    else if (types[0] == "float")
      assign(target("float"), "float", {"fmul", name, operand("float")});
    else if (types[0] == "bool")
      assign(target("bool"), "bool", {"and", operand("bool"), name});
    else
      line({"print", name, name});
  });
}

void ProgramGenerator::nonsense() {
  const std::vector<std::vector<Text>> faults{{"frobnicate", target("int")},
                                              {"jmp", ".nowhere"},
                                              {"call", "@nowhere"},
                                              {"print", "missing"},
                                              {"commit"},
                                              {"free", target("int")},
                                              {"x: int = add", target("int")},
                                              {"x: int = add", target("int"), target("float")},
                                              {"br", target("int"), ".a", ".b"},
                                              {"store", array("int").name, target("bool")},
                                              {"x: ptr<int> = alloc", target("int")},
                                              {"x: int = get"}};
  const std::vector<Text> fault = pick(faults);
  // A negative amount is refused; a large one would only be slow.
  if (fault[0].ends_with("alloc"))
    assign(fault[1], "int", {"const", cat(between(-2, 2))});
  when(condition(), [&] { line(fault); });
}

}  // namespace briljit::testing
