// A chain of tests of one value against constants is Bril's only switch, and its only virtual call.
// This pass puts a search tree in front of the tests, so that each case takes few comparisons, and
// the usual cases the fewest.
#include <algorithm>
#include <set>

#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

// A chain stays as it is if it makes no more tests than this on average.
constexpr double usual_tests = 3;

struct Case {
  int64_t value;
  BlockId test;  // It ends with the branch that compares.
  double weight;
};

class Chain {
 public:
  Chain(Function& function, BlockId head, std::vector<bool>& is_seen)
      : function_(function), head_(head) {
    std::set<int64_t> values;
    double reached = 1;
    for (BlockId block = head; is_test(block, block == head); block = miss_of(block)) {
      const Inst& branch = function.terminator(block);
      if (!values.insert(function[branch.args[1]].number).second)
        break;
      const double hits =
          branch.cond == Cond::eq ? function[block].probability : 1 - function[block].probability;
      subject_ = branch.args[0];
      cases_.push_back({function[branch.args[1]].number, block, reached * hits});
      tests_ += std::exchange(reached, reached * (1 - hits));
      is_seen[block] = true;
    }
    // Without a profile, a branch is guessed to be even, which says little about a long chain.
    for (Case& that : cases_)
      that.weight += 0.1 / static_cast<double>(cases_.size());
    tests_ += 0.05 * static_cast<double>(cases_.size());
  }

  bool is_slow() const { return tests_ > usual_tests; }

  void rebuild() {
    // The first test gets a block of its own, like the others.
    const BlockId first = cases_[0].test = function_.add_block();
    function_.append(first, Inst(function_.terminator(head_)));
    function_[first].probability = function_[head_].probability;
    function_[head_].insts.pop_back();
    function_.move_successors(head_, first);
    const BlockId last = cases_.back().test;
    const BlockId beyond = miss_of(last);
    const BlockId otherwise = function_.split_edge(beyond, function_.pred_index(beyond, last));
    for (const Case& that : cases_) {
      move_guards(that.test, otherwise);
      if (that.test != last)
        function_.move_edge(that.test, miss_of(that.test), otherwise);
      const bool hits_first = function_.terminator(that.test).cond == Cond::eq;
      function_[that.test].probability = hits_first ? odds::likely : 1 - odds::likely;
    }
    std::ranges::sort(cases_, {}, &Case::value);
    function_.end_with_jump(head_, search(cases_));
  }

 private:
  BlockId miss_of(BlockId block) const {
    return function_[block].succs[function_.terminator(block).cond == Cond::eq ? 1 : 0];
  }

  bool compares_subject(const Inst& inst) const {
    return (inst.cond == Cond::eq || inst.cond == Cond::ne) &&
           function_.is_constant(inst.args[1]) && (!subject_.valid() || inst.args[0] == subject_);
  }

  // A case that has never run is a guard among the tests.
  bool is_test(BlockId id, bool is_head) const {
    const Block& block = function_[id];
    const Inst& end = function_.terminator(id);
    return end.op == Op::branch && compares_subject(end) &&
           (is_head || (block.preds.size() == 1 && block.phis.empty() &&
                        std::all_of(block.insts.begin(), block.insts.end() - 1, [&](Value value) {
                          const Inst& inst = function_[value];
                          return inst.op == Op::guard && inst.cond == Cond::ne &&
                                 compares_subject(inst);
                        })));
  }

  // They can fail only where no case matches, and their states are as good there.
  void move_guards(BlockId from, BlockId to) {
    std::vector<Value>& insts = function_[from].insts;
    for (auto guard = insts.begin(); guard + 1 != insts.end(); ++guard)
      function_[*guard].block = to;
    function_[to].insts.insert(function_[to].insts.end() - 1, insts.begin(), insts.end() - 1);
    insts.erase(insts.begin(), insts.end() - 1);
  }

  // Divides the cases where that halves their weight best.
  BlockId search(std::span<const Case> cases) {
    if (cases.size() == 1)
      return cases[0].test;
    double total = 0;
    for (const Case& that : cases)
      total += that.weight;
    size_t split = 1;
    double below = cases[0].weight;
    for (; split + 1 < cases.size() && 2 * below + cases[split].weight < total; ++split)
      below += cases[split].weight;
    const BlockId node = function_.add_block();
    const BlockId lower = search(cases.first(split));
    function_.end_with_branch(node, {Cond::lt, subject_, function_.constant(cases[split].value)},
                              lower, search(cases.subspan(split)),
                              static_cast<float>(below / total));
    return node;
  }

  Function& function_;
  BlockId head_;
  Value subject_;
  std::vector<Case> cases_;
  double tests_ = 0;
};

}  // namespace

bool form_switches(Function& function) {
  const Graph& graph = function.graph();
  std::vector<bool> is_seen(function.block_count());
  std::vector<Chain> chains;
  for (const uint32_t block : graph.order())
    if (!is_seen[block])
      if (Chain chain(function, BlockId(block), is_seen); chain.is_slow())
        chains.push_back(std::move(chain));
  for (Chain& chain : chains)
    chain.rebuild();
  return !chains.empty();
}

}  // namespace briljit::jit
