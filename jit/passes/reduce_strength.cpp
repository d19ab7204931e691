// Takes index arithmetic out of inner loops. An access that moves in step with a counter becomes
// an invariant base plus that counter; one with another stride gets a pointer of its own.
#include <map>

#include "jit/analysis/induction.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr size_t max_size = 400;
constexpr size_t max_pointers = 6;
constexpr double least_reduced_trips = 2.5;
constexpr int64_t max_displacement = int64_t{1} << 24;

class StrengthReducer {
 public:
  StrengthReducer(Function& function, Loop& loop)
      : function_(function),
        loop_(loop),
        induction_(function, loop),
        code_(function, loop.preheader),
        counters_(function[loop.header].phis) {}

  bool run() {
    std::vector<Value> accesses;
    std::unordered_set<uint32_t> checked;
    for (const BlockId block : loop_.blocks()) {
      for (const Value value : function_[block].insts) {
        if (function_[value].op == Op::check)
          checked.insert(function_[value].args[0]);
        if (function_[value].is_access())
          accesses.push_back(value);
      }
    }
    // An index that a check still needs is computed anyway.
    std::erase_if(accesses, [&](Value value) {
      const Value index = function_[value].args[1];
      return !induction_.is_invariant(function_[value].args[0]) || induction_.is_invariant(index) ||
             function_[index].op == Op::phi || !induction_.is_affine(index) ||
             checked.contains(index);
    });
    if (accesses.empty())
      return false;
    open_preheader(function_, loop_);
    for (const Value access : accesses)
      reduce(function_[access]);
    close_preheader(function_, loop_, code_.block());
    return true;
  }

 private:
  // The address of a cell, with the constant part of `cells` moved into the access.
  Value address(Inst& access, Value cells) {
    const Inst& sum = function_[cells];
    const Value last = sum.op == Op::add ? sum.args[1] : cells;
    if (const auto number = function_.constant_of(last);
        number && *number > -max_displacement && *number < max_displacement) {
      access.number += *number * access.scale();
      cells = sum.op == Op::add ? sum.args[0] : code_.constant(0);
    }
    return code_.make(Op::add, access.args[0], code_.make(Op::mul, cells, access.scale()));
  }

  void reduce(Inst& access) {
    const Value first = induction_.start(code_, access.args[1]);
    const Value stride = induction_.stride(code_, access.args[1]);
    for (const Value counter : counters_) {
      if (!induction_.is_affine(counter) || induction_.stride(code_, counter) != stride)
        continue;
      access.args[0] =
          address(access, code_.make(Op::sub, first, loop_.initial(function_, counter)));
      access.args[1] = counter;
      return;
    }
    if (pointers_.size() == max_pointers)
      return;
    const Value start = address(access, first);
    Value& pointer = pointers_[{start, stride}];
    if (!pointer.valid()) {
      pointer = function_.add_phi(loop_.header, Kind::word, {start, start});
      loop_.next(function_, pointer) = function_.insert_before_end(
          loop_.latch,
          {Op::add, Kind::word, {pointer, code_.make(Op::mul, stride, access.scale())}});
    }
    access.args[0] = pointer;
    access.args[1] = code_.constant(0);
  }

  Function& function_;
  Loop& loop_;
  Induction induction_;
  Appender code_;
  std::vector<Value> counters_;
  std::map<std::pair<Value, Value>, Value> pointers_;
};

}  // namespace

bool reduce_strength(Function& function) {
  const Loops loops(function);
  bool changed = false;
  for (Loop& loop : loops.hot_innermost(function, max_size))
    if (loop.expected_trips(function) >= least_reduced_trips)
      changed |= StrengthReducer(function, loop).run();
  return changed;
}

}  // namespace briljit::jit
