// Finds the allocations whose cells are all stored to at once, as a record's are by its
// constructor. They are whole from the start, so they need no pattern, and their stores no test for
// it.
#include <algorithm>

#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr int64_t max_filled_cells = 32;
constexpr size_t max_filling_distance = 200;

// Whether the instructions after the allocation store every cell before anything else uses it.
bool is_filled(const Function& function, std::span<const Value> insts, Shape shape,
               std::vector<Value>& notes) {
  const Value allocation = insts[0];
  const int64_t length = function.constant_of(function[allocation].args[0]).value_or(0);
  if (length < 1 || length > max_filled_cells)
    return false;
  const auto is_own = [&](Value value) {
    return value == allocation ||
           (function[value].op == Op::cells && function[value].args[0] == allocation);
  };
  uint64_t missing = (uint64_t{1} << length) - 1;
  for (size_t i = 1; missing != 0 && i < std::min(insts.size(), max_filling_distance); ++i) {
    const Inst& inst = function[insts[i]];
    const bool fills = (inst.op == Op::store || inst.op == Op::note_pattern) &&
                       is_own(inst.args[0]) && inst.shape == shape &&
                       function.is_constant(inst.args[1]) && !is_own(inst.args[2]);
    // If a guard fails in between, the interpreter makes the same stores before any other use.
    if (!fills && inst.op != Op::cells &&
        std::any_of(inst.args.begin(), inst.args.begin() + inst.operand_count(), is_own))
      return false;
    const auto cell = fills
                          ? static_cast<uint64_t>(function[inst.args[1]].number) / word_count(shape)
                          : UINT64_MAX;
    if (fills && inst.op == Op::note_pattern)
      notes.push_back(insts[i]);
    else if (cell < max_filled_cells && inst.number == int64_t{8} * (word_count(shape) - 1))
      missing &= ~(uint64_t{1} << cell);
  }
  return missing == 0;
}

}  // namespace

bool fill_allocations(Function& function, const Environment& environment) {
  bool changed = false;
  for (const BlockId block : function.blocks()) {
    const std::vector<Value>& insts = function[block].insts;
    for (size_t i = 0; i < insts.size(); ++i) {
      Inst& inst = function[insts[i]];
      std::vector<Value> notes;
      if (inst.op != Op::alloc ||
          !is_filled(function, std::span(insts).subspan(i),
                     environment.program.types.shape(environment.module.cell_types[inst.number]),
                     notes))
        continue;
      inst.whole = changed = true;
      for (const Value note : notes)
        function.replace(note, function.constant(0));
    }
  }
  function.apply_replacements();
  return changed;
}

}  // namespace briljit::jit
