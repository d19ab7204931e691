// Memory and calls that the compiler can do without: records that a loop carries round, scratch
// buffers, and functions that end by calling one another.
#include "tests/random/program_generator.h"

namespace briljit::testing {

// Each round makes a record from the last one. Late arms keep it, change it, or let it escape.
void ProgramGenerator::carried_record() {
  const Text type = one_of({"int", "int", "any", "any", "float", "bool", "ptr<int>"});
  const Text item = type == "any" ? scalar_type() : type;
  const Text pointer = cat("ptr<", type, ">");
  const int length = between(1, 4);
  const Variable inner = array("int");
  const auto new_item = [&](const Text& round) {
    return type == "ptr<int>"            ? cell(inner, number(below(2)))
           : item == "int" && chance(50) ? round
                                         : operand(item);
  };
  const auto read = [&](const Text& record) {
    return value(item, {"load", cell({record, type}, number(below(misbehaves(3) ? 5 : length)))});
  };
  const auto show = [&](const Text& record) {
    fold_into(item == "ptr<int>" ? "int" : item,
              item == "ptr<int>" ? integer({"load", read(record)}) : read(record));
  };
  const auto make = [&](const Text& round, const Text& old) {
    Text record = value(pointer, {"alloc", number(length)});
    for (int i = misbehaves(5) ? 1 : 0; i < length; ++i)
      line({"store", cell({record, type}, number(i)),
            !old.empty() && chance(50) ? read(old) : new_item(round)});
    return record;
  };
  const Text box = value(cat("ptr<", pointer, ">"), {"alloc", number(2)});
  line({"store", box, make(number(0), "")});
  const Text carried = assign(fresh(), pointer, {"id", make(number(1), "")});
  if (chance(50))
    line({"store", cell({box, pointer}, number(1)), carried});
  repeat(number(between(20, 90)), [&](const Text& round) {
    const Text next = fresh();
    const auto renew = [&] { assign(next, pointer, {"id", make(round, carried)}); };
    if (chance(40))
      when(value("bool", {"lt", remainder(round, number(3)), number(1)}), renew, renew);
    else
      renew();
    if (chance(30))
      late(round, [&] { line({"store", next, new_item(round)}); });
    if (chance(30))
      late(round, [&] {
        line({"print", round});
        call();
        show(next);
        show(carried);
      });
    const auto replace = [&] {
      if (!misbehaves(4))
        line({"free", carried});
      if (misbehaves(6))
        late(round, [&] { show(carried); });
      assign(carried, pointer, {"id", next});
    };
    if (chance(40))
      when(
          value("bool", {"eq", remainder(round, number(between(2, 9))), number(1)}),
          [&] {
            if (chance(50))
              return line({"free", next});
            line({"free", value(pointer, {"load", box})});
            line({"store", box, next});
            line({"store", next, new_item(round)});
          },
          replace);
    else
      replace();
    show(carried);
  });
  for (const Text& record : {carried, value(pointer, {"load", box})}) {
    show(record);
    line({"free", record});
  }
  line({"free", box});
}

// A long buffer in each round, whose first cells are pushed and popped. Late arms skip ahead.
void ProgramGenerator::scratch_buffer() {
  const Text type = one_of({"int", "int", "any", "float", "bool", "char", "ptr<int>"});
  const Text item = type == "any" ? scalar_type() : type;
  const Variable inner = array("int");
  const Text length = chance(50) ? number(pick<int>({128, 131, 3000}))
                                 : integer({"add", "n", number(pick<int>({9, 5000}))});
  const auto new_item = [&] { return type == "ptr<int>" ? inner.name : operand(item); };
  repeat(number(between(20, 90)), [&](const Text& round) {
    const Variable buffer{value(cat("ptr<", type, ">"), {"alloc", length}), type};
    const auto show = [&](const Text& index) {
      const Text found = value(item, {"load", cell(buffer, index)});
      fold_into(type == "ptr<int>" ? "int" : item,
                type == "ptr<int>" ? integer({"load", found}) : found);
    };
    const Text used = integer({"add", remainder(round, number(between(1, 6))), number(1)});
    repeat(used, [&](const Text& i) {
      line({"store", cell(buffer, i), new_item()});
      if (chance(30))
        late(round, [&] {
          call();
          show(misbehaves(30) ? used : i);
        });
    });
    if (chance(50)) {
      const Text far = integer({"add", used, number(between(0, 3))});
      when(value("bool", {"eq", remainder(round, number(between(2, 40))), number(1)}), [&] {
        line({"store", cell(buffer, far), new_item()});
        show(far);
      });
    }
    repeat(used, show);
    if (misbehaves(40))
      show(integer({"add", integer({"div", round, number(between(9, 30))}), number(below(2))}));
    line({"free", buffer.name});
  });
}

// A machine whose states are functions. Some of their calls are no tail calls.
void ProgramGenerator::tail_cycle() {
  const Text result = one_of({"int", "int", "float", ""});
  std::vector<Text> states(between(2, 4));
  for (Text& state : states)
    state = fresh("@state");
  for (const Text& state : states) {
    Text caller = std::exchange(text_, cat(state, "(p: ptr<int>, left: int, sum: int)",
                                           result.empty() ? "" : ": ", result, " {\n"));
    when(value("bool", {"le", "left", number(0)}), [&] {
      line({"ret", result == "int"  ? "sum"
                   : result.empty() ? ""
                                    : value("float", {"const", "1.5"})});
    });
    const Text index =
        misbehaves(15) ? integer({"div", "sum", number(between(50, 900))}) : number(0);
    const Text sum =
        integer({"add", "sum", integer({"load", value("ptr<int>", {"ptradd", "p", index})})});
    if (chance(30))
      line({"store", "p", remainder(sum, number(11))});
    if (chance(30))
      late("left", [&] { line({"print", sum}); });
    const Body go_on = [&] {
      const std::vector<Text> words{"call", pick(states), "p", integer({"sub", "left", number(1)}),
                                    sum};
      if (result.empty()) {
        line(words);
        return line({"ret"});
      }
      const Text given = value(result, words);
      line({"ret", result == "int" && chance(20) ? integer({"add", given, "left"})
                   : chance(50)                  ? given
                                                 : value(result, {"id", given})});
    };
    when(value("bool", {"eq", remainder("left", number(between(2, 5))), number(0)}), go_on);
    go_on();
    accessors_ += std::exchange(text_, std::move(caller)) + "}\n";
  }
  const Text tape = value("ptr<int>", {"alloc", number(1)});
  line({"store", tape, number(3)});
  repeat(number(between(2, 30)), [&](const Text& round) {
    const std::vector<Text> words{"call", states[0], tape, integer({"mul", round, number(3)}),
                                  round};
    if (result.empty())
      line(words);
    else
      fold_into(result, value(result, words));
  });
  line({"free", tape});
}

}  // namespace briljit::testing
