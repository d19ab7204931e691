// A loop over a table of pointers waits for each row that is not in the cache. The processor
// overlaps those waits by itself only while many iterations fit in its window, and an `alloc` or a
// `free` is too long for that. So such a loop asks for the row that it will reach a little later.
#include "heap/layout.h"
#include "jit/analysis/induction.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr size_t max_prefetching_size = 400;
constexpr double least_prefetched_trips = 100;
constexpr int64_t iterations_ahead = 16;

Value without_pins(const Function& function, Value value) {
  while (function[value].op == Op::pin)
    value = function[value].args[0];
  return value;
}

// The loads of the references that the loop uses, and whether it frees each.
std::map<Value, bool> find_rows(const Function& function, const Loop& loop) {
  std::map<Value, bool> rows;
  bool uses_heap = false;
  for (const BlockId block : loop.blocks()) {
    for (const Value value : function[block].insts) {
      const Inst& inst = function[value];
      uses_heap |= inst.op == Op::alloc || inst.op == Op::release;
      if (inst.op != Op::cells && inst.op != Op::release)
        continue;
      const Value row = without_pins(function, inst.args[0]);
      if (function[row].op == Op::load && loop.contains(function[row].block))
        rows[row] |= inst.op == Op::release;
    }
  }
  return uses_heap ? rows : std::map<Value, bool>();
}

}  // namespace

bool prefetch_rows(Function& function) {
  const Loops loops(function);
  bool changed = false;
  for (const Loop& loop : loops.all()) {
    if (!loop.shape.innermost || loop.size(function) > max_prefetching_size)
      continue;
    Induction induction(function, loop);
    for (const auto& [row, is_freed] : find_rows(function, loop)) {
      const Inst load = function[row];
      const Inst& table = function[load.args[0]];
      const int64_t stride = induction.constant_stride(load.args[1]).value_or(0);
      if (table.op != Op::cells || !induction.is_invariant(without_pins(function, table.args[0])) ||
          stride <= 0 || stride >= int64_t{heap::readable_slack} / (16 * iterations_ahead) ||
          (!is_freed && loop.expected_trips(function) < least_prefetched_trips))
        continue;
      const Value prefetch = function.create(
          load.block, {.op = Op::prefetch_row,
                       .args = {load.args[0], load.args[1], function.constant(is_freed ? 1 : 0)},
                       .number = load.number + 8 * stride * iterations_ahead,
                       .site = load.site});
      std::vector<Value>& insts = function[load.block].insts;
      insts.insert(std::ranges::find(insts, row), prefetch);
      changed = true;
    }
  }
  return changed;
}

}  // namespace briljit::jit
