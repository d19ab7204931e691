// Copies a loop without its tests for uninitialized cells, for when the arrays that it reads are
// known to be wholly initialized. Each larger allocation has a mark that says so; see
// heap/layout.h.
#include <algorithm>

#include "jit/analysis/induction.h"
#include "jit/ir/cloning.h"
#include "jit/ir/folder.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr size_t max_trusted_size = 150;
constexpr size_t max_arrays = 8;
constexpr double least_trusted_trips = 12;
constexpr double least_share = 0.3;

// The checked loads that stand for the loop's arrays, one for each.
std::vector<Value> find_arrays(const Function& function, const Loop& loop) {
  std::vector<Value> loads;
  if ((loop.effects & effect::frees) != 0 || loop.expected_trips(function) < least_trusted_trips)
    return loads;
  for (const BlockId block : loop.blocks()) {
    for (const Value value : function[block].insts) {
      const Inst& inst = function[value];
      // Beside a call, a test costs nothing.
      if (inst.is_call() &&
          function[block].frequency >= least_share * function[loop.header].frequency)
        return {};
      if (!inst.checked || inst.op != Op::load || word_count(inst.shape) > 1 ||
          function[block].frequency < least_share * function[loop.header].frequency)
        continue;
      const Inst& base = function[inst.args[0]];
      const auto is_same = [&](Value other) { return function[other].args[0] == inst.args[0]; };
      if (base.op == Op::cells && !loop.contains(base.block) && loads.size() < max_arrays &&
          std::none_of(loads.begin(), loads.end(), is_same))
        loads.push_back(value);
    }
  }
  return loads;
}

void trust(Function& function, Loop loop) {
  const std::vector<Value> loads = find_arrays(function, loop);
  if (loads.empty())
    return;
  const BlockId doubtful = clone_loop(function, loop);

  open_preheader(function, loop);
  Appender code(function, loop.preheader);
  std::vector<Value> bases;
  for (const Value load : loads) {
    const Value base = bases.emplace_back(function[load].args[0]);
    const Value length = code.make(Op::length, function[base].args[0], base);
    const Value whole = code.make({.op = Op::is_initialized,
                                   .kind = Kind::word,
                                   .args = {base, length},
                                   .shape = function[load].shape,
                                   .site = function[load].site});
    const BlockId test = code.block();
    code.require({Cond::ne, whole, code.constant(0)}, doubtful);
    function[test].probability = odds::likely;
  }
  close_preheader(function, loop, code.block());
  for (const BlockId block : loop.blocks()) {
    // Below the mark, a cell that holds the pattern needs no note to count as initialized.
    std::erase_if(function[block].insts, [&](Value value) {
      Inst& inst = function[value];
      if (!inst.is_access() || std::find(bases.begin(), bases.end(), inst.args[0]) == bases.end())
        return false;
      inst.checked = false;
      return inst.op == Op::note_pattern;
    });
  }
}

}  // namespace

bool trust_marks(Function& function) {
  const Loops loops(function);
  std::vector<Loop> chosen = loops.hot_innermost(function, max_trusted_size);
  std::erase_if(chosen, [&](const Loop& loop) { return find_arrays(function, loop).empty(); });
  if (chosen.empty())
    return false;
  demote_escaping(function, chosen);
  for (const Loop& loop : chosen)
    trust(function, loop);
  promote_variables(function);
  return true;
}

}  // namespace briljit::jit
