// The shapes of parallel benchmarks: long formulas over arrays, searches whose threads mostly end
// at once, and arrays that a recursion fills in pieces.
#include "heap/layout.h"
#include "tests/random/program_generator.h"

namespace briljit::testing {

// The store may be a few cells from the load, in the same array.
void ProgramGenerator::long_formula() {
  const Text name = fresh("@formula");
  Text caller = std::exchange(text_, cat(name, "(x: float): float {\n"));
  std::vector<Text> terms{"x", value("float", {"const", "0.25"})};
  const Text result = assign(fresh(), "float", {"id", "x"});
  for (int steps = between(10, 30); steps > 0; --steps) {
    const Body step = [&] {
      assign(result, "float", {one_of({"fadd", "fsub", "fmul", "fdiv"}), result, pick(terms)});
    };
    if (chance(10))
      when(value("bool", {"flt", result, pick(terms)}), step, chance(50) ? step : Body());
    step();
    terms.push_back(value("float", {one_of({"fadd", "fmul"}), pick(terms), result}));
  }
  line({"ret", value("float", {"fadd", result, terms.back()})});
  accessors_ += std::exchange(text_, std::move(caller)) + "}\n";
  const int size = between(40, 150);
  const Text length = number(size + 10);
  const Variable source = filled_array("float", length);
  const Variable target = chance(40) ? source : filled_array("float", length);
  const bool down = chance(30);
  const Text zero = number(0);
  const Text last = number(size + (misbehaves(15) ? 9 : -1));
  count(
      down ? last : zero, down ? "ge" : "le", down ? zero : last, number(down ? -1 : 1),
      [&](const Text& i, const Text& /*exit*/) {
        const Text item = load(source, integer({"add", i, number(below(10))}));
        store(target, integer({"add", i, number(below(10))}), value("float", {"call", name, item}));
      });
  fold_and_free(target, length);
  if (target.name != source.name)
    line({"free", source.name});
}

// Each thread reads one cell of its own, so at most one fails.
void ProgramGenerator::pruned_search() {
  if (!threaded_)
    return filled_in_pieces();
  const Text type = one_of({"int", "int", "bool", "float"});
  const Text name = fresh("@prune");
  Text caller =
      std::exchange(text_, cat(name, "(own: ptr<", type, ">, bound: ptr<int>, i: int): int {\n"));
  const Text sum = assign(fresh(), "int", {chance(50) ? "aload" : "load", "bound"});
  const Text trips = assign(fresh(), "int", {"id", remainder("i", number(between(2, 9)))});
  if (chance(30))
    late("i", [&] { assign(trips, "int", {"const", "300"}); });
  repeat(trips, [&](const Text& k) {
    assign(sum, "int", {"add", sum, integer({"mul", k, "i"})});
    if (chance(40))
      when(value("bool", {"eq", remainder(sum, number(7)), number(0)}), [&] { line({"ret", k}); });
  });
  const Text item = value(type, {"load", "own"});
  const Text is_pruned =
      type == "bool"
          ? item
          : value("bool", {type == "int" ? "lt" : "flt", item, value(type, {"const", "2"})});
  when(is_pruned, [&] {
    if (chance(50))
      line({"store", "own", item});
    line({"ret", sum});
  });
  if (chance(50))
    line({"yield"});
  line({"ret", integer({"sub", sum, "i"})});
  accessors_ += std::exchange(text_, std::move(caller)) + "}\n";
  const Text length = number(between(20, 130));
  const Variable cells = filled_array(type, length);
  const Variable jobs{value("ptr<thread>", {"alloc", length}), "thread"};
  const Text bound = value("ptr<int>", {"alloc", number(1)});
  line({"store", bound, number(below(50))});
  repeat(length, [&](const Text& i) {
    line({"store", cell(jobs, i), value("thread", {"spawn", name, cell(cells, i), bound, i})});
  });
  const Text total = assign(fresh(), "int", {"const", "0"});
  repeat(length, [&](const Text& i) {
    assign(total, "int",
           {"add", total, integer({"join", value("thread", {"load", cell(jobs, i)})})});
  });
  fold_into("int", total);
  for (const Text& allocation : {cells.name, jobs.name, bound})
    line({"free", allocation});
}

// The recursion reads what it has filled. Later rounds may give it a new array, or one with a hole.
void ProgramGenerator::filled_in_pieces() {
  const Text name = fresh("@pieces");
  Text caller = std::exchange(text_, cat(name, "(p: ptr<int>, n: int, hole: int) {\n"));
  when(value("bool", {"eq", "n", number(1)}), [&] {
    when(value("bool", {"eq", "hole", number(0)}), [&] { line({"ret"}); });
    line({"store", "p", chance(20) ? number(heap::uninitialized) : "hole"});
    line({"ret"});
  });
  const Text half = integer({"div", "n", number(2)});
  const Text upper = cell({"p", "int"}, half);
  line({"call", name, "p", half, "hole"});
  line({"call", name, upper, integer({"sub", "n", half}), integer({"sub", "hole", half})});
  repeat(half, [&](const Text& i) {
    const Text lower = cell({"p", "int"}, i);
    const Text other = integer({"load", cell({upper, "int"}, i)});
    line({"store", lower, integer({one_of({"add", "sub"}), integer({"load", lower}), other})});
  });
  accessors_ += std::exchange(text_, std::move(caller)) + "}\n";
  const Text length = number(between(4, 50));
  const Variable cells{assign(fresh(), "ptr<int>", {"alloc", length}), "int"};
  const Text hole = assign(fresh(), "int", {"const", "-1"});
  repeat(number(between(2, 12)), [&](const Text& round) {
    when(value("bool", {"eq", round, number(between(1, 15))}), [&] {
      line({"free", cells.name});
      assign(cells.name, "ptr<int>", {"alloc", length});
      if (misbehaves(40))
        assign(hole, "int", {"const", "3"});
    });
    line({"call", name, cells.name, length, hole});
  });
  fold_and_free(cells, length);
}

}  // namespace briljit::testing
