// Cuts a function down to its leaf: the paths that return with no loop, call or allocation, such as
// the base case of a recursion. The leaf returns one word more, which is zero if it had to give up.
// It gives up only before it has changed anything, so its caller can then make the real call.
//
// A *sure* leaf also gives up where a check would fail. So it can neither block nor fail, and may
// run at its thread's spawn. It saves a whole thread, and not just a call, so it may also have
// short loops, such as the test that prunes a search. It gives up if they turn out to be long.
#include <algorithm>

#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr size_t max_leaf_size = 60;
constexpr size_t max_sure_leaf_size = 120;
constexpr double least_frequency = 0.15;
// In instructions: what a leaf saves when it returns, and the longest run that is not worth leaving
// for another worker.
constexpr double saved_run = 100;
constexpr double longest_run = 500;
constexpr int64_t max_iterations = 256;

bool is_light(const Inst& inst) {
  return inst.is_pure() || inst.is_hint() || is_plain_access(inst.op) || is_terminator(inst.op) ||
         inst.op == Op::parameter || inst.op == Op::check || inst.op == Op::pin ||
         inst.op == Op::length || inst.op == Op::cell_type || inst.op == Op::div ||
         inst.op == Op::rem || inst.op == Op::count || inst.op == Op::release ||
         inst.op == Op::atomic_load;
}

// An atomic load orders other accesses, but making one more does no harm.
bool acts(const Inst& inst) {
  return inst.has_side_effect() && inst.op != Op::atomic_load;
}

bool closes_loop(const Graph& graph, uint32_t block) {
  return std::ranges::any_of(graph.successors(block),
                             [&](uint32_t succ) { return graph.rank(succ) <= graph.rank(block); });
}

// Whether the profile says how long the loop is that this block closes.
bool was_seen(const Function& function, const Block& latch) {
  return latch.samples != 0 || function[latch.succs[0]].samples != 0;
}

// The blocks from which some path returns, and every other can give up before it has acted.
std::vector<bool> find_leaf_blocks(const Function& function, bool allows_loops) {
  const Graph& graph = function.graph();
  std::vector<bool> never_gives_up(function.block_count());
  std::vector<bool> in_leaf(function.block_count());
  for (bool has_grown = true; std::exchange(has_grown, false);) {
    for (auto id = graph.order().rbegin(); id != graph.order().rend(); ++id) {
      const Block& block = function[BlockId(*id)];
      const auto has = [&](auto test) {
        return std::ranges::any_of(block.insts, [&](Value value) { return test(function[value]); });
      };
      const bool loops = closes_loop(graph, *id);
      if (in_leaf[*id] || has(std::not_fn(is_light)) ||
          (loops && !(allows_loops && was_seen(function, block))))
        continue;
      never_gives_up[*id] = !loops && std::ranges::all_of(block.succs, [&](BlockId succ) {
        return never_gives_up[succ];
      });
      in_leaf[*id] = never_gives_up[*id] ||
                     (!has(acts) && std::ranges::any_of(
                                        block.succs, [&](BlockId succ) { return in_leaf[succ]; }));
      has_grown |= allows_loops && in_leaf[*id];
    }
  }
  return in_leaf;
}

// A sure leaf has no guards, so it makes every check and divides the long way. This is how many
// instructions that adds to a block.
double cost_without_guards(const Function& function, const Block& block) {
  double cost = 0;
  for (const Value value : block.insts)
    cost += function[value].op == Op::expect_sign ? 4 : function[value].op == Op::check ? 2 : 0;
  return cost;
}

double odds_of_edge(const Block& from, BlockId to) {
  return from.succs.size() == 1 ? 1 : to == from.succs[0] ? from.probability : 1 - from.probability;
}

class SureLeafWriter {
 public:
  SureLeafWriter(Function& leaf, size_t result_words) : leaf_(leaf), result_words_(result_words) {}

  // False if something can fail after the leaf has acted.
  bool run() {
    const Graph& graph = leaf_.graph();
    gives_up_ = leaf_.add_block();
    leaf_.append(gives_up_,
                 {Op::ret, Kind::none, std::vector(result_words_ + 1, leaf_.constant(0))});
    const int64_t fuel = leaf_.add_variable(Kind::word);
    std::vector<bool> has_acted(leaf_.block_count());
    for (const uint32_t id : graph.order()) {
      block_ = BlockId(id);
      const std::vector<Value> insts = std::exchange(leaf_[block_].insts, {});
      if (id == entry_block)
        leaf_.append(block_,
                     {Op::set_variable, Kind::none, {leaf_.constant(max_iterations)}, fuel});
      if (closes_loop(graph, id))
        burn(fuel);
      for (const Value value : insts) {
        if ((leaf_[value].checked || leaf_[value].op == Op::check) && has_acted[id])
          return false;
        has_acted[id] = has_acted[id] || acts(leaf_[value]);
        rewrite(value);
      }
      for (const uint32_t succ : graph.successors(id))
        has_acted[succ] = has_acted[succ] || has_acted[id];
    }
    promote_variables(leaf_);
    clean_flow(leaf_);
    return true;
  }

 private:
  void give_up_unless(Condition condition) {
    const BlockId next = leaf_.add_block();
    leaf_.move_successors(block_, next);
    leaf_.end_with_branch(std::exchange(block_, next), condition, next, gives_up_, odds::certain);
  }

  void burn(int64_t fuel) {
    const Value before = leaf_.append(block_, {Op::get_variable, Kind::word, {}, fuel});
    const Value left = leaf_.append(block_, {Op::add, Kind::word, {before, leaf_.constant(-1)}});
    leaf_.append(block_, {Op::set_variable, Kind::none, {left}, fuel});
    give_up_unless({Cond::ne, left, leaf_.constant(0)});
  }

  void rewrite(Value value) {
    Inst& inst = leaf_[value];
    if (inst.op == Op::check)
      return give_up_unless(inst.condition());
    if (inst.is_hint())
      return;
    inst.block = block_;
    leaf_[block_].insts.push_back(value);
    if (!std::exchange(inst.checked, false))
      return;
    // A pass that moves the load of a reference tests it again, unless it is raw.
    inst.raw = inst.shape != Shape::pair;
    if (inst.shape == Shape::boolean)
      return give_up_unless({Cond::below_eq, value, leaf_.constant(1)});
    const Value bits =
        inst.kind == Kind::word ? value : leaf_.append(block_, {Op::cast, Kind::word, {value}});
    give_up_unless({Cond::ne, bits, leaf_.constant(heap::uninitialized)});
  }

  Function& leaf_;
  size_t result_words_;
  BlockId block_, gives_up_;
};

}  // namespace

std::optional<Function> leaf_of(Function function, size_t result_words, bool is_sure) {
  const std::vector<bool> in_leaf = find_leaf_blocks(function, is_sure);
  if (!in_leaf[entry_block])
    return std::nullopt;
  const Graph& graph = function.graph();
  // A block's frequency includes the runs that come through blocks outside the leaf.
  std::vector<double> reached(function.block_count());
  reached[entry_block] = function[entry_block].frequency;
  double returns = 0;
  double run = 0;
  double waste = 0;
  for (const uint32_t id : graph.order()) {
    Block& block = function[BlockId(id)];
    double entered = id == entry_block ? block.frequency : 0;
    for (const BlockId pred : block.preds)
      if (graph.rank(pred) < graph.rank(id))
        entered += function[pred].frequency * odds_of_edge(function[pred], BlockId(id));
    const double frequency = entered == 0 ? 0 : block.frequency * reached[id] / entered;
    if (!in_leaf[id])
      continue;
    for (const BlockId succ : block.succs)
      reached[succ] += frequency * odds_of_edge(block, succ);
    run += frequency * static_cast<double>(function.size_of(BlockId(id)));
    waste += is_sure ? frequency * cost_without_guards(function, block) : 0;
    if (Inst& end = function.terminator(BlockId(id)); end.op == Op::ret) {
      end.args.push_back(function.constant(1));
      returns += frequency;
    }
  }
  waste += (1 - returns) * run;
  if (returns < least_frequency || run > longest_run || waste > returns * saved_run)
    return std::nullopt;
  for (const uint32_t id : graph.order()) {
    if (const BlockId block(id); !in_leaf[id]) {
      function.remove_successors(block);
      function[block].phis.clear();
      function[block].insts.clear();
      function.append(
          block, {Op::ret, Kind::none, std::vector<Value>(result_words + 1, function.constant(0))});
    }
  }
  clean_flow(function);
  tidy(function);
  if (function.size() > (is_sure ? max_sure_leaf_size : max_leaf_size) ||
      (is_sure && !SureLeafWriter(function, result_words).run()))
    return std::nullopt;
  return function;
}

}  // namespace briljit::jit
