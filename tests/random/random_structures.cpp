// The shapes that front ends emit. Each makes its own allocations, which a faulty program may leave
// with a hole, free too early, or overrun late in a loop.
#include "heap/layout.h"
#include "tests/random/program_generator.h"

namespace briljit::testing {
namespace {

std::string pointer_to(const std::string& type) {
  return "ptr<" + type + ">";
}

}  // namespace

void ProgramGenerator::structure() {
  using Shape = void (ProgramGenerator::*)();
  const auto shape = pick<Shape>({&ProgramGenerator::record_table,
                                  &ProgramGenerator::stencil,
                                  &ProgramGenerator::column_sweeps,
                                  &ProgramGenerator::growing_vector,
                                  &ProgramGenerator::partial_array,
                                  &ProgramGenerator::linked_list,
                                  &ProgramGenerator::lane_loop,
                                  &ProgramGenerator::lane_loop,
                                  &ProgramGenerator::lane_loop,
                                  &ProgramGenerator::fixed_divisor,
                                  &ProgramGenerator::objects,
                                  &ProgramGenerator::record_fields,
                                  &ProgramGenerator::objects,
                                  &ProgramGenerator::record_fields,
                                  &ProgramGenerator::chain_of_tests,
                                  &ProgramGenerator::late_arms,
                                  &ProgramGenerator::neighbouring_stores,
                                  &ProgramGenerator::carried_record,
                                  &ProgramGenerator::carried_record,
                                  &ProgramGenerator::carried_record,
                                  &ProgramGenerator::scratch_buffer,
                                  &ProgramGenerator::scratch_buffer,
                                  &ProgramGenerator::tail_cycle,
                                  &ProgramGenerator::long_formula,
                                  &ProgramGenerator::pruned_search,
                                  &ProgramGenerator::pruned_search,
                                  &ProgramGenerator::filled_in_pieces});
  // A second round meets code that was compiled for what the first one did.
  const int rounds = chance(30) ? between(2, 3) : 1;
  nested(100 * rounds, [&] {
    if (rounds == 1)
      return (this->*shape)();
    repeat(number(rounds), [&](const Text& round) {
      counters_.push_back(round);
      (this->*shape)();
      counters_.pop_back();
    });
  });
}

// A function that loads or stores for its caller. Some pass the work on, with values that live
// across that call, so that a guard fails several frames deep.
Writer::Text ProgramGenerator::accessor(const Text& type, bool stores) {
  Text name = fresh("@access");
  const Text inner = chance(30) ? accessor(type, stores) : "";
  const bool is_faulty = misbehaves(2);
  Text caller = std::exchange(text_, cat(name, "(p: ptr<", type, ">, i: int",
                                         stores ? ", item: " + type + ")" : "): " + type, " {\n"));
  const Text shift = number(below(3));
  const Text index = integer({"sub", "i", shift});
  const Variable shifted{cell({"p", type}, shift), type};
  if (chance(20))
    when(value("bool", {"eq", "i", number(below(100))}), [&] { line({"print", index}); });
  if (stores)
    line(inner.empty() ? std::vector<Text>{"store", cell(shifted, index), "item"}
                       : std::vector<Text>{"call", inner, shifted.name, index, "item"});
  else
    assign("item", type,
           inner.empty() ? std::vector<Text>{"load", cell(shifted, index)}
                         : std::vector<Text>{"call", inner, shifted.name, index});
  if (chance(20))
    when(value("bool", {"eq", index, number(below(100))}), [&] { line({"print", "i"}); });
  line({"ret", stores ? "" : is_faulty ? "i" : "item"});
  accessors_ += std::exchange(text_, std::move(caller)) + "}\n";
  return name;
}

Writer::Text ProgramGenerator::load(const Variable& array, const Text& index) {
  if (has_accessors_ && array.type != "any" && chance(40))
    return value(array.type, {"call", accessor(array.type, false), array.name, index});
  return value(array.type, {"load", cell(array, index)});
}

void ProgramGenerator::store(const Variable& array, const Text& index, const Text& item) {
  if (has_accessors_ && array.type != "any" && chance(40))
    return line({"call", accessor(array.type, true), array.name, index, item});
  line({"store", cell(array, index), item});
}

ProgramGenerator::Variable ProgramGenerator::filled_array(const Text& type, const Text& length) {
  Variable array{value(pointer_to(type), {"alloc", length}), type};
  const Text seed = assign(fresh(), "int", {"id", operand("int")});
  const Text real = assign(fresh(), "float", {"id", operand("float")});
  const Text modulus = number(pick<int64_t>({3, 101, 256, 1'000'003, int64_t{1} << 40}));
  const Text hole = misbehaves(8) ? number(below(120)) : "";
  repeat(length, [&](const Text& counter) {
    assign(
        seed, "int",
        {"id", remainder(integer({"add", integer({"mul", seed, number(37)}), counter}), modulus)});
    const Text item =
        type == "int" ? seed
        : type == "bool"
            ? value(type, {"eq", remainder(seed, number(3)), number(0)})
            : assign(real, type,
                     {"fsub", value(type, {"const", "1.5"}), value(type, {"fmul", real, real})});
    const Body fill = [&] { store(array, counter, item); };
    if (hole.empty())
      return fill();
    when(value("bool", {"not", value("bool", {"eq", counter, hole})}), fill);
  });
  return array;
}

// Makes the program's output depend on the item.
void ProgramGenerator::fold_into(const Text& type, const Text& item) {
  const Text total = variables_[type == "float" ? "float" : "int"].back();
  if (type == "float")
    assign(total, type, {"fsub", item, total});
  else if (type == "int")
    assign(total, type, {"add", integer({"mul", total, number(31)}), item});
  else
    when(item, [&] {
      assign(total, "int", {"sub", number(1), integer({"mul", total, number(3)})});
    });
}

void ProgramGenerator::fold_and_free(const Variable& array, const Text& length) {
  repeat(length, [&](const Text& counter) { fold_into(array.type, load(array, counter)); });
  line({"print", variables_["int"].back(), variables_["float"].back()});
  line({"free", array.name});
}

Writer::Text ProgramGenerator::combined(const Text& type, const Text& left, const Text& right) {
  if (type == "bool")
    return value(type,
                 {one_of({"and", "or"}), left, chance(30) ? value(type, {"not", right}) : right});
  if (!portable_ && chance(30))
    return value(type, {type == "int" ? one_of({"smax", "smin", "bitand", "bitor", "bitxor"})
                                      : one_of({"fmax", "fmin"}),
                        left, right});
  return value(type, {type == "int" ? one_of({"add", "add", "sub", "mul"})
                                    : one_of({"fadd", "fsub", "fmul"}),
                      left, right});
}

// Records behind a table, of which two entries may be one record, and one may be short.
void ProgramGenerator::record_table() {
  const Text type = one_of({"int", "float"});
  const int fields = between(1, 5);
  const Text size = number(between(2, 14));
  const Variable table{value(pointer_to(pointer_to(type)), {"alloc", size}), pointer_to(type)};
  const Text odd_one = number(misbehaves(30) ? below(14) : -1);
  const int unset = chance(25) ? below(fields) : -1;
  const Text record = fresh("record");
  const Body make_record = [&] {
    assign(record, table.type, {"alloc", number(fields)});
    for (int field = 0; field < fields; ++field)
      if (field != unset)
        line({"store", cell({record, type}, number(field)), operand(type)});
  };
  repeat(size, [&](const Text& counter) {
    when(
        value("bool", {"eq", counter, odd_one}),
        [&] {
          assign(record, table.type, {"alloc", number(between(1, fields))});
        },
        make_record);
    line({"store", cell(table, counter), record});
  });
  const auto field_of = [&](const Text& pointer, bool loads) {
    const int field = below(fields);
    if (loads && field == unset && !misbehaves(20))
      return operand(type);
    const Text at = cell({pointer, type}, number(misbehaves(2) ? fields : field));
    return loads ? value(type, {"load", at}) : at;
  };
  repeat(size, [&](const Text& outer) {
    const Text first = load(table, outer);
    repeat(size, [&](const Text& inner) {
      const Text second = load(table, inner);
      for (int updates = between(1, 4); updates > 0; --updates) {
        const Text left = field_of(first, true);
        const Text result = combined(type, left, field_of(second, true));
        line({"store", field_of(chance(50) ? first : second, false), result});
        fold_into(type, result);
        if (chance(10))
          line({"print", result});
      }
      if (chance(20))
        when(value("bool", {"eq", integer({"mul", outer, inner}), number(12)}), [&] {
          make_record();
          line({"free", second});
          if (!misbehaves(40))
            store(table, inner, record);
        });
    });
  });
  repeat(size, [&](const Text& counter) { line({"free", load(table, counter)}); });
  line({"free", table.name});
}

// Short constant loops over the neighbours in a table of rows, which may be one row several times.
void ProgramGenerator::stencil() {
  const Text type = one_of({"int", "float", "bool", "bool"});
  const int width = chance(50) ? between(4, 20) : between(60, 140);
  const int height = between(3, 5);
  const Text length = number(int64_t{width} * height);
  const Variable cells = filled_array(type, length);
  const Variable result = chance(25) ? cells : filled_array(type, length);
  const Variable rows{value(pointer_to(pointer_to(type)), {"alloc", number(height)}),
                      pointer_to(type)};
  const Text spacing = number(chance(75) ? width : below(3));
  repeat(number(height), [&](const Text& row) {
    line({"store", cell(rows, row), cell(cells, integer({"mul", row, spacing}))});
  });
  const bool tests_edges = chance(25);
  const Text one = number(1);
  const Text first = number(tests_edges ? 0 : 1);
  const Text last = number(width - (tests_edges ? 0 : 1) + (misbehaves(10) ? 1 : 0));
  const auto around = [&](const Text& centre, const std::function<void(const Text&)>& body) {
    if (chance(50))
      return count(integer({"sub", centre, one}), "le", integer({"add", centre, one}), one,
                   [&](const Text& at, const Text& /*exit*/) { body(at); });
    count(number(-1), "lt", number(2), one, [&](const Text& step, const Text& /*exit*/) {
      body(integer({"add", centre, step}));
    });
  };
  count(one, "lt", number(height - 1), one, [&](const Text& i, const Text& /*exit*/) {
    count(first, "lt", last, one, [&](const Text& j, const Text& /*exit*/) {
      const Text sum_type = type == "float" ? type : "int";
      const Text sum = assign(fresh(), sum_type, {"const", "0"});
      around(i, [&](const Text& y) {
        around(j, [&](const Text& x) {
          const Body add = [&] {
            const Text item = load({load(rows, y), type}, x);
            if (type == "bool")
              return when(item, [&] { assign(sum, "int", {"add", sum, one}); });
            assign(sum, type, {type == "int" ? "add" : "fadd", sum, item});
          };
          if (!tests_edges)
            return add();
          when(value("bool", {"and", value("bool", {"ge", x, number(0)}),
                              value("bool", {"lt", x, number(width)})}),
               add);
        });
      });
      const Text item = type == "bool"  ? value(type, {one_of({"eq", "gt", "le"}), sum, number(3)})
                        : type == "int" ? integer({"div", sum, number(pick<int>({1, 8, 9}))})
                                        : sum;
      store(result, integer({"add", integer({"mul", i, number(width)}), j}), item);
    });
  });
  line({"free", rows.name});
  if (result.name != cells.name)
    line({"free", cells.name});
  fold_and_free(result, length);
}

// Loops down the columns of a table, whose rows may differ in length, have a hole, or be replaced.
void ProgramGenerator::column_sweeps() {
  const Text type = one_of({"int", "float"});
  const int size = between(7, 20);
  const Text one = number(1);
  const Variable rows{value(pointer_to(pointer_to(type)), {"alloc", number(size)}),
                      pointer_to(type)};
  const Text odd_one = number(chance(30) ? below(size) : -1);
  const Text width = number(size);
  const Text other_width = number(size + (misbehaves(50) ? -1 : 3));
  const Text length = fresh();
  repeat(width, [&](const Text& i) {
    assign(length, "int", {"id", width});
    when(value("bool", {"eq", i, odd_one}), [&] { assign(length, "int", {"id", other_width}); });
    store(rows, i, filled_array(type, length).name);
  });
  const Text last = number(size - (misbehaves(10) ? 0 : 1));
  const bool down = chance(25);
  repeat(number(between(1, 3)), [&](const Text& /*round*/) {
    repeat(width, [&](const Text& j) {
      const Text first = chance(20) ? j : number(below(2));
      count(down ? last : first, down ? "ge" : "le", down ? first : last, number(down ? -1 : 1),
            [&](const Text& k, const Text& /*exit*/) {
              const Variable row{load(rows, k), type};
              const Text item = load(row, chance(85) ? j : number(below(size)));
              fold_into(type, item);
              if (chance(40))
                store(chance(50) ? row : Variable{load(rows, one), type}, j,
                      combined(type, item, operand(type)));
            });
      if (chance(15))
        when(value("bool", {"eq", j, number(5)}), [&] {
          line({"free", load(rows, one)});
          if (!misbehaves(30))
            store(rows, one, filled_array(type, other_width).name);
        });
    });
  });
  repeat(width, [&](const Text& i) { line({"free", load(rows, i)}); });
  line({"free", rows.name});
}

// A vector that is reallocated now and then, with its size in a cell.
void ProgramGenerator::growing_vector() {
  const Text zero = number(0);
  const Text one = number(1);
  const Variable sizes{value("ptr<int>", {"alloc", number(2)}), "int"};
  const Variable holder{value("ptr<ptr<int>>", {"alloc", one}), "ptr<int>"};
  const Text start = number(pick<int>({1, 4, 40}));
  line({"store", sizes.name, zero});
  line({"store", cell(sizes, one), start});
  line({"store", holder.name, value("ptr<int>", {"alloc", start})});
  const Text stale = misbehaves(20) ? load(holder, zero) : "";
  const Text slack = number(misbehaves(15) ? 1 : 0);
  const Text growth = number(between(2, 6));
  const auto push = [&](const Text& item) {
    when(value("bool", {"eq", load(sizes, zero), integer({"add", load(sizes, one), slack})}), [&] {
      const Text room = integer({"mul", load(sizes, one), growth});
      const Variable larger{value("ptr<int>", {"alloc", room}), "int"};
      line({"store", cell(sizes, one), room});
      repeat(load(sizes, zero), [&](const Text& i) {
        line({"store", cell(larger, i), load({load(holder, zero), "int"}, i)});
      });
      line({"free", load(holder, zero)});
      line({"store", holder.name, larger.name});
    });
    const Variable items{load(holder, zero), "int"};
    store(items, load(sizes, zero), item);
    line({"store", sizes.name, integer({"add", load(sizes, zero), one})});
  };
  repeat(number(between(1, 260)), [&](const Text& counter) {
    push(combined("int", counter, operand("int")));
    if (chance(30))
      when(value("bool", {"eq", remainder(counter, number(7)), zero}), [&] {
        push(load({load(holder, zero), "int"}, counter));
      });
    if (!stale.empty())
      fold_into("int", integer({"load", stale}));
  });
  fold_and_free({load(holder, zero), "int"}, load(sizes, zero));
  line({"free", holder.name});
  line({"free", sizes.name});
}

// An array that is read while it is being filled, from either end, and may never be whole.
void ProgramGenerator::partial_array() {
  const int length = between(3, 150);
  const int spare = below(3);
  const bool down = chance(50);
  const Variable array{value("ptr<int>", {"alloc", number(length + spare)}), "int"};
  const Text step = number(down ? -1 : 1);
  const Text first = number(down ? length + spare - 1 : spare);
  const Text reach = number(misbehaves(25) ? 2 : 1);
  line({"store", cell(array, first), operand("int")});
  count(integer({"add", first, step}), down ? "ge" : "lt", number(down ? spare : length + spare),
        step, [&](const Text& i, const Text& /*exit*/) {
          const Text behind = load(array, integer({"sub", i, integer({"mul", step, reach})}));
          line({"store", cell(array, i),
                chance(20) ? number(heap::uninitialized)
                           : combined("int", behind, chance(50) ? i : load(array, first))});
        });
  const Variable shifted{cell(array, number(misbehaves(15) ? 0 : spare)), "int"};
  repeat(number(length), [&](const Text& i) { fold_into("int", load(shifted, i)); });
  line({"free", array.name});
}

// Nodes of `any`: whether there is a next one, that node, and an item or a pointer to items.
void ProgramGenerator::linked_list() {
  const Text type = one_of({"int", "float", "bool"});
  const bool boxes = chance(40);
  const Text one = number(1);
  const Text two = number(2);
  const Text head = assign(fresh(), "ptr<any>", {"alloc", one});
  const Text odd_one = number(misbehaves(30) ? below(60) : -1);
  const Text skipped = number(boxes && chance(30) ? 1 : 0);
  line({"store", head, value("bool", {"const", "false"})});
  repeat(number(between(1, 80)), [&](const Text& counter) {
    const Variable node{value("ptr<any>", {"alloc", number(3)}), "any"};
    line({"store", node.name, value("bool", {"const", "true"})});
    line({"store", cell(node, one), head});
    Text item = operand(type);
    if (boxes) {
      const Text box = cell({value(pointer_to(type), {"alloc", two}), type}, skipped);
      line({"store", box, item});
      item = box;
    }
    when(
        value("bool", {"eq", counter, odd_one}),
        [&] {
          line(chance(50) ? std::vector<Text>{"nop"}
                          : std::vector<Text>{"store", cell(node, two), operand(scalar_type())});
        },
        [&] {
          line({"store", cell(node, two), item});
        });
    assign(head, "ptr<any>", {"id", node.name});
  });
  const Text name = fresh(".walk");
  label(name);
  line({"br", value("bool", {"load", head}), name + ".on", name + ".end"});
  label(name + ".on");
  const Variable node{value("ptr<any>", {"id", head}), "any"};
  const Text item = value(boxes ? pointer_to(type) : type, {"load", cell(node, two)});
  if (boxes)
    line({"store", item, combined(type, value(type, {"load", item}), operand(type))});
  fold_into(type, boxes ? value(type, {"load", item}) : item);
  if (boxes)
    line({"free", cell({item, type}, integer({"sub", number(0), skipped}))});
  assign(head, "ptr<any>", {"load", cell(node, one)});
  line({"free", node.name});
  line({"jmp", name});
  label(name + ".end");
  line({"free", head});
}

// What a vectoriser may take: choices, conditional stores, reductions, early exits, either
// direction.
void ProgramGenerator::lane_loop() {
  const int size = chance(50) ? between(12, 40) : between(70, 200);
  const Text length = number(size + 3);
  std::vector<Variable> owned;
  const bool only_bools = chance(25);
  for (int count = between(1, 3); count > 0; --count)
    owned.push_back(
        filled_array(only_bools ? "bool" : one_of({"int", "int", "int", "float", "bool"}), length));
  const bool down = chance(35);
  const Text zero = number(0);
  const Text last = number(size + (misbehaves(15) ? 2 : -1));
  const Text total = assign(fresh(), "int", {"id", operand("int")});
  const Text reduction =
      portable_ || only_bools
          ? "add"
          : one_of({"add", "add", "sub", "smax", "smin", "bitand", "bitor", "bitxor"});
  count(down ? last : zero, down ? "ge" : "le", down ? zero : last, number(down ? -1 : 1),
        [&](const Text& i, const Text& exit) {
          const auto index = [&] {
            return chance(8)    ? integer({"sub", last, i})
                   : chance(60) ? i
                                : integer({"add", i, number(below(4))});
          };
          const std::function<Text(const Text&, int)> term = [&](const Text& type, int depth) {
            const Variable source = pick(owned);
            if (depth > 0 && chance(50)) {
              const Text left = term(type, depth - 1);
              return combined(type, left, term(type, depth - 1));
            }
            if (depth > 0 && type == "int" && chance(30)) {
              const Text left = term(type, depth - 1);
              const Text right = number(pick<int>({2, 3, 7, 16, 33, 1000}));
              return chance(30) ? remainder(left, right)
                                : integer({portable_ ? "div" : one_of({"div", "mul", "shl", "shr"}),
                                           left, right});
            }
            if (depth > 0 && !portable_ && !only_bools && type != "bool" && chance(25))
              return numeric(type, [&](const Text& of) { return term(of, depth - 1); });
            if (depth > 0 && !portable_ && chance(20))
              return value(type, {"select", term("bool", depth - 1), term(type, 0), term(type, 0)});
            if (source.type == type)
              return load(source, index());
            if (type != "bool")
              return type == "int" && !only_bools && chance(40) ? i
                     : only_bools && type == "int"              ? number(below(4))
                                                                : operand(type);
            const Text item = load(source, index());
            return value(
                type, {(source.type == "int" ? "" : "f") + one_of({"eq", "lt", "gt", "le", "ge"}),
                       item, term(source.type, 0)});
          };
          const std::function<void(int)> act = [&](int depth) {
            const Variable target = pick(owned);
            const int choice = below(100);
            if (depth > 0 && choice < 35) {
              const Body arm = [&] { act(depth - 1); };
              const Text test = term("bool", 1);
              when(test, arm, chance(40) ? arm : Body());
            } else if (choice < 70) {
              const Text item = term(target.type, 2);
              store(target, index(), item);
            } else if (choice < 93) {
              assign(total, "int", {reduction, total, term("int", 1)});
            } else {
              when(value("bool",
                         {"and", term("bool", 0), value("bool", {"eq", i, number(below(size))})}),
                   [&] {
                     line({"jmp", exit});
                   });
            }
          };
          for (int statements = between(1, 3); statements > 0; --statements)
            act(2);
        });
  line({"print", total});
  for (const Variable& array : owned)
    fold_and_free(array, length);
}

void ProgramGenerator::fixed_divisor() {
  const Text raw = expression("int", 1);
  const Text divisor = assign(fresh(), "int", {"id", raw});
  if (!misbehaves(30))
    when(value("bool", {"eq", divisor, number(0)}), [&] {
      assign(divisor, "int", {"const", one_of({"1", "-1", "7"})});
    });
  // Loading it keeps it from being a constant.
  const Text box = value("ptr<int>", {"alloc", integer({"add", "n", number(1)})});
  line({"store", box, divisor});
  line({"store",
        cell({box, "int"}, remainder(integer({"add", "n", "n"}), integer({"add", "n", number(1)}))),
        divisor});
  const Text hidden = integer({"load", box});
  const Text dividend = assign(fresh(), "int", {"id", operand("int")});
  repeat(number(between(30, 200)), [&](const Text& counter) {
    fold_into("int", chance(50) ? integer({"div", dividend, hidden}) : remainder(dividend, hidden));
    assign(dividend, "int", {"sub", integer({"mul", dividend, operand("int")}), counter});
  });
  line({"free", box});
}

}  // namespace briljit::testing
