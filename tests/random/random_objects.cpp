// What applications do, and kernels do not: objects of `any` cells, long chains of tests, and arms
// that first run when the code around them has been compiled.
#include "tests/random/program_generator.h"

namespace briljit::testing {

void ProgramGenerator::late(const Text& round, const Body& arm) {
  when(value("bool", {one_of({"eq", "ge"}), round, number(between(15, 70))}), arm);
}

// Each round replaces one of a ring of objects, and reads another. Field 0 is an int, field 1
// changes its type, field 2 is an array or a pointer into it, and field 3 is the next object.
void ProgramGenerator::objects() {
  const Text length = number(pick<int>({4, 4, 5, 12, 30, 2000}));
  const Variable inner = array("int");
  const Text types[] = {scalar_type(), scalar_type()};
  const Variable ring{value("ptr<ptr<any>>", {"alloc", number(4)}), "ptr<any>"};
  const auto field = [&](const Text& object, int index) {
    return cell({object, "any"}, number(index));
  };
  const auto make = [&](const Text& round) {
    Text object = value("ptr<any>", {"alloc", length});
    line({"store", object, round});
    line({"store", field(object, 1), operand(types[0])});
    line({"store", field(object, 2), inner.name});
    line({"store", field(object, 3), object});
    late(round, [&] { line({"store", field(object, 1), operand(types[1])}); });
    late(round, [&] { line({"store", field(object, 2), cell(inner, number(below(3)))}); });
    if (misbehaves(20))
      late(round, [&] { line({"store", field(object, below(4)), operand(scalar_type())}); });
    return object;
  };
  repeat(number(4), [&](const Text& i) { line({"store", cell(ring, i), make(i)}); });
  repeat(number(between(20, 90)), [&](const Text& round) {
    const Text place = cell(ring, remainder(round, number(4)));
    const Text old = value("ptr<any>", {"load", place});
    const Text other = value("ptr<any>", {"load", cell(ring, number(below(4)))});
    const Text same = value("ptr<any>", {"load", field(other, 3)});
    line({"store", old, integer({"add", integer({"load", same}), integer({"load", old})})});
    line({"store", field(old, 1), value("any", {"load", field(same, misbehaves(10) ? 4 : 1)})});
    if (chance(50))
      line({"print", value("any", {"load", field(chance(50) ? old : other, 1)})});
    fold_into("int", integer({"load", value("ptr<int>", {"load", field(same, 2)})}));
    fold_into("int", integer({"load", other}));
    if (misbehaves(10))
      late(round, [&] { line({"free", same}); });
    line({"free", old});
    line({"store", place, make(round)});
  });
  repeat(number(4), [&](const Text& i) {
    line({"free", value("ptr<any>", {"load", cell(ring, i)})});
  });
  line({"free", ring.name});
}

// Records of several lengths, whose field 0 is an int and field 1 the next record. Each round works
// on the other fields of two that may be the same. Late rounds change a field's type, or the
// record.
void ProgramGenerator::record_fields() {
  const int shortest = pick<int>({3, 4, 7, 11});
  std::vector<Text> types{"int", "ptr<any>"};
  while (std::ssize(types) < shortest + 2)
    types.push_back(scalar_type());
  const auto field = [&](const Text& record, int index) {
    return index == 0 && chance(50) ? record : cell({record, "any"}, number(index));
  };
  const auto make = [&](int length) {
    Text record = value("ptr<any>", {"alloc", number(length)});
    for (int i = 0; i < length; ++i)
      if (i < shortest || !misbehaves(10))
        line({"store", field(record, i), i == 1 ? record : operand(types[i])});
    return record;
  };
  const std::vector<Text> records{make(shortest), make(shortest + below(3)), make(shortest + 2)};
  for (size_t i = 0; i < records.size(); ++i)
    line({"store", field(records[i], 1), records[(i + 1) % records.size()]});
  const Text setter = fresh("@set");
  Text caller = std::exchange(text_, cat(setter, "(p: ptr<any>, v: any) {\n"));
  line({"store", field("p", 2), "v"});
  accessors_ += std::exchange(text_, std::move(caller)) + "}\n";
  const std::vector<Text> pair{assign(fresh(), "ptr<any>", {"id", records[0]}),
                               assign(fresh(), "ptr<any>", {"id", pick(records)})};
  repeat(number(between(20, 90)), [&](const Text& round) {
    int depth = 0;
    Body step;
    step = [&] {
      const Body steps = [&] {
        ++depth;
        for (int count = between(1, 3); count > 0; --count)
          step();
        --depth;
      };
      const Text record = pick(pair);
      const int index = between(2, shortest - (misbehaves(5) ? 0 : 1));
      switch (below(depth < 2 ? 13 : 10)) {
        case 0:
          return line({"print", value("any", {"load", field(record, index)})});
        case 1:
          return fold_into("int", integer({"load", field(record, 0)}));
        case 2:
          return line(
              {"store", field(record, 0), integer({"add", integer({"load", pick(pair)}), round})});
        case 3:
          return line({"store", field(record, index), operand(types[index])});
        case 4:
          return late(round, [&] {
            line({"store", field(record, index), operand(scalar_type())});
          });
        case 5:
          return line({"call", setter, record, operand(chance(70) ? types[2] : scalar_type())});
        case 6:
          return line({"store",
                       cell({record, "any"},
                            integer({"add", remainder(round, number(shortest - 2)), number(2)})),
                       value("any", {"load", field(pick(pair), index)})});
        case 7:
          assign(record, "ptr<any>", {"load", field(pick(pair), 1)});
          return fold_into("int", integer({portable_ ? "load" : "length", record}));
        case 8:
          if (misbehaves(20))
            return late(round, [&] { assign(record, "ptr<any>", {"id", field(record, 1)}); });
          return late(round, [&] { assign(record, "ptr<any>", {"id", pick(records)}); });
        case 9: {
          const Text brief = make(shortest);
          line({"store", field(record, index), value("any", {"load", field(brief, index)})});
          return line({"free", brief});
        }
        case 10:
          return repeat(number(between(2, 6)), [&](const Text& /*counter*/) { steps(); });
        default:
          return when(value("bool", {"lt", remainder(round, number(3)), number(1)}), steps,
                      chance(50) ? steps : Body());
      }
    };
    for (int count = between(3, 8); count > 0; --count)
      step();
  });
  for (const Text& record : records) {
    line({"print", value("any", {"load", field(record, 2)})});
    line({"free", record});
  }
}

// Some cases come only in later rounds, and some never.
void ProgramGenerator::chain_of_tests() {
  const int cases = between(4, 40);
  const int first = pick<int>({0, 0, -7, 1000, 1 << 25});
  const int step = pick<int>({1, 1, 1, 3, -1, 100});
  const Text total = variables_["int"].back();
  repeat(number(between(30, 200)), [&](const Text& round) {
    const Text spread =
        integer({"add", integer({"div", round, number(between(1, 9))}), number(between(2, 20))});
    const Text which = remainder(integer({"mul", round, number(7)}), spread);
    const Text subject = integer({"add", integer({"mul", which, number(step)}), number(first)});
    const Text end = fresh(".esac");
    for (int i = 0; i < cases; ++i) {
      const Text tested = number(first + step * (chance(80) ? i : below(cases)));
      when(value("bool", {"eq", subject, tested}), [&] {
        if (chance(30))
          line({"print", number(i)});
        else if (chance(30))
          access();
        assign(total, "int", {one_of({"add", "sub", "mul"}), total, number(i + 3)});
        if (chance(95))
          line({"jmp", end});
      });
    }
    fold_into("int", subject);
    label(end);
  });
}

// An array that is filled at once in every round, until an arm comes between its stores.
void ProgramGenerator::late_arms() {
  const Text type = one_of({"int", "any"});
  const bool by_loop = chance(50);
  repeat(number(between(20, 90)), [&](const Text& round) {
    const Variable fresh_array{value("ptr<" + type + ">", {"alloc", number(3)}), type};
    const auto fill = [&](const Text& index) {
      line({"store", cell(fresh_array, index), round});
      late(round, [&] {
        line({"print", value(type, {"load", cell(fresh_array, number(misbehaves(50) ? 2 : 0))})});
        if (chance(40))
          call();
      });
    };
    if (by_loop)
      repeat(number(3), fill);
    for (int i = 0; i < 3 && !by_loop; ++i)
      fill(number(i));
    fold_into("int", integer({"load", cell(fresh_array, remainder(round, number(3)))}));
    line({"free", fresh_array.name});
  });
}

// Threads store values of different types to the cells of one allocation.
void ProgramGenerator::neighbouring_stores() {
  if (!threaded_)
    return objects();
  const Text name = fresh("@neighbour");
  Text caller = std::exchange(text_, cat(name, "(p: ptr<any>, times: int) {\n"));
  repeat("times", [&](const Text& i) {
    line({"store", "p", value("bool", {"lt", i, number(20)})});
    late(i, [&] { line({"store", "p", "p"}); });
    line({"store", "p", integer({"add", i, "times"})});
  });
  accessors_ += std::exchange(text_, std::move(caller)) + "}\n";
  const Variable cells{value("ptr<any>", {"alloc", number(4)}), "any"};
  std::vector<Text> threads;
  threads.reserve(4);
  for (int i = 0; i < 4; ++i)
    threads.push_back(
        value("thread", {"spawn", name, cell(cells, number(i)), number(between(1, 90))}));
  for (const Text& thread : threads)
    line({"join", thread});
  repeat(number(4), [&](const Text& i) { fold_into("int", integer({"load", cell(cells, i)})); });
  line({"free", cells.name});
}

}  // namespace briljit::testing
