#include "tests/random/program_generator.h"

namespace briljit::testing {

void ProgramGenerator::nested(int trips, const Body& body) {
  repeats_ *= trips;
  cost_ += repeats_;
  body();
  repeats_ /= trips;
}

ProgramGenerator::Variable ProgramGenerator::array(const Text& element) {
  std::vector<Variable> fitting = arrays_;
  std::erase_if(fitting,
                [&](const Variable& other) { return !element.empty() && other.type != element; });
  return pick(fitting);
}

Writer::Text ProgramGenerator::any_index() {
  if (misbehaves(3))
    return operand("int");
  if (chance(40))
    return number(below(4));
  const Text rest = remainder(operand("int"), "n");
  return remainder(integer({"add", rest, "n"}), "n");
}

void ProgramGenerator::access() {
  Variable chosen = array();
  if (!portable_ && chance(15))
    chosen.name =
        value("ptr<" + chosen.type + ">",
              {"select", condition(), chosen.name, array(misbehaves(10) ? "" : chosen.type).name});
  const Text at = cell(chosen, any_index());
  if (chance(50))
    assign(target(chosen.type), chosen.type, {"load", at});
  else
    line({"store", at, operand(chosen.type)});
}

Writer::Text ProgramGenerator::remaining_cells() {
  if (arrays_.empty())
    return operand("int");
  const Variable chosen = array();
  return integer(
      {"length", chance(50) ? chosen.name : cell(chosen, chance(20) ? "n" : any_index())});
}

// Short loops, some at the very ends of the integers.
void ProgramGenerator::counted_loop() {
  const int trips = between(0, 12);
  const int64_t step = pick<int64_t>({1, 1, 1, 2, 3, -1, -2, 1 << 30, int64_t{1} << 40});
  const bool inclusive = chance(40);
  int64_t first = between(-5, 5);
  if (!portable_ && chance(15))
    first = step > 0 ? INT64_MAX - step * (trips + 1) : INT64_MIN - step * (trips + 1);
  if (!portable_ && chance(5))
    first = step > 0 ? INT64_MIN : INT64_MAX;
  const Text start =
      chance(30) && first > -9 && first < 9 ? remainder(operand("int"), number(9)) : number(first);
  const Text bound = integer({"add", start, number(step * trips)});
  const Text stride = chance(20)
                          ? integer({"add", number(step), integer({"div", "n", number(1000)})})
                          : number(step);
  nested(trips + 1, [&] {
    count(start, step > 0 ? (inclusive ? "le" : "lt") : (inclusive ? "ge" : "gt"), bound, stride,
          [&](const Text& counter, const Text& exit) {
            counters_.push_back(counter);
            block(3);
            if (chance(20) && !speculating_)
              when(condition(), [&] { line({"jmp", exit}); });
            counters_.pop_back();
          });
  });
}

void ProgramGenerator::shift_loop() {
  const Text shifted = target("int");
  const Text factor = number(pick<int>({2, 2, 4, 1024, 3}));
  const Text times = chance(50) ? number(between(-1, 70)) : remainder(operand("int"), number(70));
  const Text sum = target("int");
  cost_ += 20 * repeats_;
  repeat(times, [&](const Text& /*counter*/) {
    assign(shifted, "int", {one_of({"mul", "div"}), shifted, factor});
    if (chance(30))
      assign(sum, "int", {"add", sum, factor});
  });
}

// Element-wise work, with neighbours, sums, fixed cells and arrays that may overlap.
void ProgramGenerator::array_loop() {
  const Text type = one_of({"int", "int", "float", "float", "bool"});
  const int reach = below(3);
  const Text last = integer({"sub", "n", number(reach + (misbehaves(15) ? 0 : 1))});
  const Text fixed = any_index();
  const bool plain = chance(60);
  const bool down = !plain && chance(40);
  const Text zero = number(0);
  const Text step = number(plain ? 1 : (down ? -1 : 1) * between(1, 3));
  const Text sum = target(type);
  const auto body = [&](const Text& counter, const Text& /*exit*/) {
    const auto place = [&] {
      const Variable chosen = array(type);
      if (chance(12))
        return cell(chosen, fixed);
      return cell(chosen, !plain && chance(20)
                              ? integer({"sub", last, counter})
                              : integer({"add", counter, number(below(reach + 1))}));
    };
    const std::vector<Text> ops = type == "int" ? std::vector<Text>{"add", "sub", "mul"}
                                  : type == "bool"
                                      ? std::vector<Text>{"and", "or"}
                                      : std::vector<Text>{"fadd", "fsub", "fmul", "fdiv"};
    for (int statements = between(1, 3); statements > 0; --statements) {
      Text result = chance(85)                    ? value(type, {"load", place()})
                    : type == "int" && chance(50) ? counter
                                                  : operand(type);
      for (int terms = below(3); terms > 0; --terms)
        result = value(
            type, {pick(ops), result, chance(60) ? value(type, {"load", place()}) : operand(type)});
      if (chance(75))
        line({"store", place(), result});
      else
        assign(sum, type, {ops[below(2)], sum, result});
    }
    counters_.push_back(counter);
    if (!plain && chance(40))
      block(2);
    counters_.pop_back();
  };
  nested(30,
         [&] { count(down ? last : zero, down ? "ge" : "le", down ? zero : last, step, body); });
}

// Rows and columns of a flat matrix, or of one whose rows are found through pointers.
void ProgramGenerator::matrix_loop() {
  const Variable source = array(one_of({"int", "float"}));
  const Variable result = array(source.type);
  const Text pointer = "ptr<" + source.type + ">";
  const Text rows = number(between(1, 4));
  const Text width = integer({"div", misbehaves(15) ? integer({"add", "n", rows}) : "n", rows});
  const Text table =
      chance(40) && !speculating_ ? value("ptr<" + pointer + ">", {"alloc", rows}) : "";
  if (!table.empty())
    repeat(rows, [&](const Text& row) {
      line({"store", cell({table, pointer}, row), cell(source, integer({"mul", row, width}))});
    });
  const bool by_column = chance(40);
  cost_ += 60 * repeats_;
  repeat(by_column ? width : rows, [&](const Text& outer) {
    repeat(by_column ? rows : width, [&](const Text& inner) {
      const Text& row = by_column ? inner : outer;
      const Text& column = by_column ? outer : inner;
      const Text from =
          table.empty()
              ? cell(source, integer({"add", integer({"mul", row, width}), column}))
              : cell({value(pointer, {"load", cell({table, pointer}, row)}), source.type}, column);
      const Text to = cell(result, chance(50) ? row : column);
      line({"store", to,
            value(source.type,
                  {source.type == "int" ? "add" : "fadd", value(source.type, {"load", to}),
                   value(source.type, {"load", from})})});
    });
  });
  if (!table.empty())
    line({"free", table});
}

// Both arms of a branch store to the same cell.
void ProgramGenerator::merge_loop() {
  const Variable from = array("int");
  const Variable to = array("int");
  const Text shift = number(misbehaves(30) ? 1 : 0);
  const Text taken[] = {target("int"), target("int")};
  cost_ += 40 * repeats_;
  repeat("n", [&](const Text& counter) {
    const Text loaded = integer({"load", cell(from, counter)});
    const auto arm = [&](int side) {
      line({"store", cell(to, integer({"add", counter, shift})), side == 0 ? loaded : counter});
      assign(taken[side], "int", {"add", taken[side], number(1)});
    };
    when(
        value("bool", {"lt", loaded, operand("int")}), [&] { arm(0); }, [&] { arm(1); });
  });
}

void ProgramGenerator::small_allocation() {
  if (speculating_)
    return;
  const Text type = scalar_type();
  const int length = chance(90) ? between(1, 4) : pick<int>({31, 32, 300, 3000});
  const Text size = chance(75)
                        ? number(length)
                        : integer({"add", number(length), integer({"div", "n", number(1000)})});
  const Variable box{value("ptr<" + type + ">", {"alloc", size}), type};
  const int used = std::min(length, 4);
  for (int i = 0; i < used; ++i) {
    const Body fill = [&] { line({"store", cell(box, number(i)), operand(type)}); };
    if (misbehaves(8))
      when(condition(), fill);
    else
      fill();
  }
  if (chance(50))
    block(2);
  if (misbehaves(8))
    when(condition(), [&] { line({"free", box.name}); });
  if (!portable_ && chance(20))
    assign(target("int"), "int",
           {"length", cell(box, number(misbehaves(20) ? between(-1, length + 1) : used))});
  if (chance(15) && repeats_ < 150) {
    // The allocation is replaced on every turn.
    repeat(number(between(1, 9)), [&](const Text& /*counter*/) {
      const Text old = value("ptr<" + type + ">", {"id", box.name});
      const Text kept = value(type, {"load", old});
      assign(box.name, "ptr<" + type + ">", {"alloc", size});
      line({"free", old});
      for (int i = 0; i < used; ++i)
        line({"store", cell(box, number(i)), misbehaves(5) ? value(type, {"load", old}) : kept});
    });
  }
  assign(target(type), type,
         {"load", cell(box, number(misbehaves(8) ? between(-1, length) : below(used)))});
  if (!misbehaves(5))
    line({"free", misbehaves(5) ? cell(box, number(1)) : box.name});
}

// Values, pointers too, that pass through a ptr<any>.
void ProgramGenerator::dynamic_cells() {
  if (speculating_)
    return;
  const Variable box{value("ptr<any>", {"alloc", number(2)}), "any"};
  const Variable inner = array();
  const Text type = scalar_type();
  line({"store", box.name, operand(type)});
  line({"store", cell(box, number(1)), inner.name});
  if (misbehaves(20))
    when(condition(), [&] { line({"store", cell(box, number(1)), operand("int")}); });
  line({"print", value("any", {"load", box.name})});
  const Variable loose{value("ptr<" + inner.type + ">", {"load", cell(box, number(1))}),
                       inner.type};
  cost_ += 10 * repeats_;
  repeat(number(below(4)), [&](const Text& counter) {
    line({"print", value(chance(80) ? inner.type : scalar_type(), {"load", cell(loose, counter)})});
    line({"store", cell(loose, counter), operand(misbehaves(10) ? scalar_type() : inner.type)});
  });
  line({"free", box.name});
}

}  // namespace briljit::testing
