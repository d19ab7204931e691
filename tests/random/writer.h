// What the program generators share: seeded choices, and a way to write Bril text.
#pragma once

#include <functional>
#include <random>
#include <utility>
#include <vector>

#include "tests/support/text.h"

namespace briljit::testing {

class Writer {
 public:
  explicit Writer(uint64_t seed) : random_(seed) {}

  using Text = std::string;

 protected:
  using Body = std::function<void()>;

  int below(int limit) { return static_cast<int>(random_() % limit); }
  int between(int least, int most) { return least + below(most - least + 1); }
  bool chance(int percent) { return below(100) < percent; }
  template <class T>
  T pick(const std::vector<T>& items) {
    return items[below(static_cast<int>(items.size()))];
  }
  Text one_of(const std::vector<Text>& items) { return pick(items); }

  Text fresh(const Text& stem = "t") { return cat(stem, next_name_++); }
  // The operands are in braces so that every compiler evaluates them in the same order.
  void line(const std::vector<Text>& words) {
    for (const Text& word : words)
      text_ += cat(&word == words.data() ? "  " : " ", word);
    text_ += ";\n";
  }
  Text assign(const Text& name, const Text& type, std::vector<Text> words) {
    words.insert(words.begin(), cat(name, ": ", type, " ="));
    line(words);
    return name;
  }
  Text value(const Text& type, const std::vector<Text>& words) {
    return assign(fresh(), type, words);
  }
  Text integer(const std::vector<Text>& words) { return value("int", words); }
  Text number(int64_t literal) { return integer({"const", cat(literal)}); }
  void label(const Text& name) { text_ += cat(name, ":\n"); }

  void when(const Text& condition, const Body& yes, const Body& no = {}) {
    const Text name = fresh(".if");
    line({"br", condition, name, name + (no ? ".else" : ".end")});
    label(name);
    yes();
    if (no) {
      line({"jmp", name + ".end"});
      label(name + ".else");
      no();
    }
    label(name + ".end");
  }

  // for (i = first; i `test` bound; i += step)
  void count(const Text& first, const Text& test, const Text& bound, const Text& step,
             const std::function<void(const Text&, const Text& exit)>& body) {
    const Text name = fresh(".for");
    const Text counter = assign(fresh("i"), "int", {"id", first});
    const bool rotated = chance(25);
    label(name);
    line({"br", value("bool", {test, counter, bound}), name + ".body", name + ".end"});
    label(name + ".body");
    body(counter, name + ".end");
    assign(counter, "int", {"add", counter, step});
    if (rotated)
      line({"br", value("bool", {test, counter, bound}), name + ".body", name + ".end"});
    else
      line({"jmp", name});
    label(name + ".end");
  }

  void repeat(const Text& times, const std::function<void(const Text&)>& body) {
    const Text zero = number(0);
    const Text one = number(1);
    count(zero, "lt", times, one,
          [&](const Text& counter, const Text& /*exit*/) { body(counter); });
  }

  Text remainder(const Text& left, const Text& right) {
    return integer({"sub", left, integer({"mul", integer({"div", left, right}), right})});
  }

  std::mt19937_64 random_;
  Text text_;

 private:
  int next_name_ = 0;
};

}  // namespace briljit::testing
