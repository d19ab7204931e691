// Builds the programs of the stress tests. Each node of a random graph is a thread that does some
// work with known effects and returns a known value. It is started by its parent, and joined by any
// node that cannot deadlock by waiting for it; the handle travels there through the heap.
#include <algorithm>

#include "tests/random/generators.h"
#include "tests/random/stress_library.h"
#include "tests/random/writer.h"
#include "tests/support/text.h"

namespace briljit::testing {
namespace {

constexpr std::string_view parameters =
    "(slots: ptr<mvar<thread>>, shared: ptr<int>, lock: mvar<int>)";

class StressGenerator : Writer {
 public:
  // How joins are compiled depends on what a program does elsewhere. So half of the programs
  // neither observe nor stop a thread, and some of the others stop only threads that the compiler
  // can name.
  explicit StressGenerator(uint64_t seed)
      : Writer(seed),
        controls_(chance(50)),
        cuts_chains_(chance(40)),
        has_sections_(controls_ || chance(40)),
        has_few_threads_(chance(25)),
        nodes_(between(4, 24)) {}

  StressProgram generate() {
    text_ = cat(stress::basics, stress::trees, stress::lists, stress::controlled_lists,
                stress::controls);
    const int count = static_cast<int>(nodes_.size());
    for (int i = 1; i < count; ++i) {
      nodes_[below(i)].children.push_back(i);
      // Waiting only for higher numbers rules out a cycle.
      nodes_[below(i)].joined.push_back(i);
    }
    for (int i = count; i-- > 0;)
      define_node(i);
    define_main();
    return {text_,
            cat(nodes_[0].value, '\n', totals_[0], '\n', totals_[1], '\n', totals_[2], '\n',
                totals_[3], '\n'),
            has_few_threads_};
  }

 private:
  struct Node {
    std::vector<int> children, joined;
    int64_t value = 0;
  };

  Text slot(int node) {
    return value("mvar<thread>",
                 {"load", value("ptr<mvar<thread>>", {"ptradd", "slots", number(node)})});
  }
  Text shared(int index) { return value("ptr<int>", {"ptradd", "shared", number(index)}); }
  void gain(Node& node, const Text& variable, int64_t expected) {
    assign("total", "int", {"add", "total", variable});
    node.value += expected;
  }

  void define_node(int index) {
    Node& node = nodes_[index];
    text_ += cat("@node", index, parameters, ": int {\n");
    assign("total", "int", {"const", "0"});
    for (const int child : node.children) {
      const bool created = controls_ && chance(30);
      const Text thread = value(
          "thread", {created ? "create" : "spawn", cat("@node", child), "slots", "shared", "lock"});
      if (created)
        line({"resume", thread});
      line({"put", slot(child), thread});
    }
    for (int tasks = between(1, 3); tasks > 0; --tasks) {
      if (controls_ && chance(50))
        control(node);
      else
        work(node);
    }
    std::shuffle(node.joined.begin(), node.joined.end(), random_);
    for (const int other : node.joined) {
      const Text thread = value("thread", {"take", slot(other)});
      if (controls_ && chance(40)) {
        line({"wait", thread});
        when(value("bool", {"finished", thread}), [&] {
          gain(node, integer({"result", thread}), nodes_[other].value);
        });
      }
      gain(node, integer({"join", thread}), nodes_[other].value);
    }
    line({"ret", "total"});
    text_ += "}\n";
  }

  void work(Node& node) {
    const int kind = below(16);
    const int amount = between(1, 400);
    if (kind >= 12) {
      const char* const ways[] = {"@as_argument",     "@as_result",      "@as_result_of_result",
                                  "@in_an_mvar",      "@as_bound_value", "@as_last_value",
                                  "@while_suspended", "@in_a_section"};
      return gain(node, integer({"call", ways[below(controls_ ? 8 : 4)], number(amount)}), amount);
    }
    if (kind < 4) {
      totals_[kind] += amount;
      return repeat(number(amount), [&](const Text& /*counter*/) { count_once(kind); });
    }
    if (kind == 4)
      return gain(node, integer({"call", "@tree", number(amount % 9)}), int64_t{1} << amount % 9);
    if (kind == 5)
      return gain(node, integer({"call", "@deep", number(int64_t{amount} * 20)}),
                  int64_t{amount} * 20);
    if (kind == 6)
      return gain(node, integer({"call", "@vectors", number(amount)}), 512);
    if (kind > 8)
      return grow_tree(node, kind == 9 ? "@siblings" : "@latent", amount % 8);
    if (kind == 7)
      return line({"yield"});
    const Text box = value("mvar<ptr<int>>", {"mvar"});
    const Text giver = value("thread", {"spawn", "@giver", box, number(amount)});
    const Text cell = value("ptr<int>", {"take", box});
    gain(node, integer({"load", cell}), amount);
    line({"join", giver});
    line({"free", cell});
    line({"free", box});
  }

  void grow_tree(Node& node, const Text& function, int depth) {
    depth = has_few_threads_ ? depth % 3 : depth;
    const Text three = number(3);
    const Text cells = value("ptr<int>", {"alloc", three});
    repeat(three, [&](const Text& i) {
      line({"store", value("ptr<int>", {"ptradd", cells, i}), three});
    });
    int64_t leaves = 1;
    for (int i = 0; i < depth; ++i)
      leaves *= 3;
    gain(node, integer({"call", function, number(depth), cells}), leaves);
    line({"free", cells});
  }

  // Stops one link of a chain of joins, which are probably all on one fiber. Those above it go on
  // as after any other end, and those below it are not disturbed.
  void cut_chain(Node& node) {
    const int length = between(1, 4);
    const int victim = below(length + 1);
    const Text links = value("ptr<thread>", {"alloc", number(length + 1)});
    const Text cells = value("ptr<int>", {"alloc", number(3)});
    const auto cell = [&](int index) {
      return value("ptr<int>", {"ptradd", cells, number(index)});
    };
    for (int i = 0; i < 3; ++i)
      line({"store", cell(i), number(0)});
    const Text top = value("thread", {"spawn", "@link", number(length), links, cells});
    line({"spin", "@is_set", cells});
    const Text target =
        value("thread", {"load", value("ptr<thread>", {"ptradd", links, number(victim)})});
    const bool suspends = chance(50);
    const bool terminates = !suspends || chance(50);
    if (suspends)
      line({"suspend", target});
    if (terminates) {
      line({"terminate", target, number(100)});
      gain(node, integer({"join", top}), 100 + length - victim);
    }
    if (victim != 0)
      line({"spin", "@is_above", cells, integer({"aload", cells})});
    line({"astore", cell(1), number(1)});
    if (victim != 0)
      line({"spin", "@is_set", cell(2)});
    if (!terminates) {
      line({"resume", target});
      gain(node, integer({"join", top}), length);
    }
    line({"free", links});
    line({"free", cells});
  }

  void count_once(int kind) {
    if (kind == 0) {
      integer({"xadd", shared(0), number(1)});
    } else if (kind == 1 && !has_sections_) {
      integer({"xadd", shared(1), number(1)});
    } else if (kind == 1) {
      line({"atomic", "@bump", shared(1)});
    } else if (kind == 2) {
      const Text token = integer({"take", "lock"});
      line({"call", "@bump", shared(2)});
      line({"put", "lock", token});
    } else {
      const Text retry = fresh(".retry");
      label(retry);
      const Text held = integer({"cas", shared(4), number(0), number(1)});
      when(value("bool", {"gt", held, number(0)}), [&] { line({"jmp", retry}); });
      line({"call", "@bump", shared(3)});
      line({"astore", shared(4), number(0)});
    }
  }

  void control(Node& node) {
    if (cuts_chains_ && chance(50))
      return cut_chain(node);
    if (chance(20))
      return grow_tree(node, "@pruned", below(5));
    if (chance(20))
      return grow_tree(node, "@observed", below(7));
    const Text cell = value("ptr<int>", {"alloc", number(1)});
    line({"store", cell, number(0)});
    const int kind = below(6);
    if (kind == 0) {
      // A suspended thread makes no progress.
      const Text thread = value("thread", {"spawn", "@forever", cell});
      line({"yield", thread});
      line({"spin", "@is_set", cell});
      line({"suspend", thread});
      const Text before = integer({"aload", cell});
      line({"yield"});
      gain(node, integer({"sub", integer({"aload", cell}), before}), 0);
      if (chance(50))
        line({"resume", thread});
      line({"terminate", thread, number(5)});
      gain(node, integer({"join", thread}), 5);
    } else if (kind == 1) {
      const Text box = value("mvar<int>", {"mvar"});
      const Text victim = value("thread", {"spawn", "@taker", box});
      if (chance(70))
        line({"yield"});
      line({"kill", victim});
      const Text taker = value("thread", {"spawn", "@taker", box});
      line({"put", box, number(9)});
      gain(node, integer({"join", taker}), 9);
      line({"free", box});
    } else if (kind == 2) {
      const Text thread = value("thread", {"spawn", "@sleeper", cell});
      line({"spin", "@is_set", cell});
      line({"store", cell, number(3)});
      line({"resume", thread});
      gain(node, integer({"join", thread}), 3);
    } else if (kind == 4) {
      const Text throws = value("bool", {"const", chance(70) ? "true" : "false"});
      gain(node, integer({"letcont", "@orphan", cell, throws}), 7);
      line({"spin", "@is_set", cell});
    } else if (kind == 3) {
      gain(node, integer({"letcont", "@escape", number(below(3000))}), 7);
    } else {
      const Text thread = value("thread", {"spawn", "@spinner"});
      line({"detach", value("thread", {"spawn", "@tree", number(4)})});
      if (chance(70))
        line({"yield"});
      when(value("bool", {"teq", thread, value("thread", {"self"})}),
           [&] { gain(node, number(1), 0); });
      line({"preempt", value("bool", {"preemptible"})});
      line({"kill", thread});
    }
    line({"free", cell});
  }

  void define_main() {
    text_ += "@main {\n";
    const Text count = number(static_cast<int64_t>(nodes_.size()));
    assign("slots", "ptr<mvar<thread>>", {"alloc", count});
    repeat(count, [&](const Text& i) {
      line({"store", value("ptr<mvar<thread>>", {"ptradd", "slots", i}),
            value("mvar<thread>", {"mvar"})});
    });
    assign("shared", "ptr<int>", {"alloc", number(5)});
    for (int i = 0; i < 5; ++i)
      line({"store", shared(i), number(0)});
    line({"put", assign("lock", "mvar<int>", {"mvar"}), count});
    line({"print", integer({"call", "@node0", "slots", "shared", "lock"})});
    for (int i = 0; i < 4; ++i)
      line({"print", integer({"load", shared(i)})});
    for (int i = 0; i < static_cast<int>(nodes_.size()); ++i)
      line({"free", slot(i)});
    for (const Text name : {"slots", "shared", "lock"})
      line({"free", name});
    text_ += "}\n";
  }

  const bool controls_;
  const bool cuts_chains_;
  const bool has_sections_;
  const bool has_few_threads_;
  std::vector<Node> nodes_;
  int64_t totals_[4] = {};
};

}  // namespace

StressProgram stress_program(uint64_t seed) {
  return StressGenerator(seed).generate();
}

}  // namespace briljit::testing
