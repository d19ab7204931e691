// The life of the hints that the translator leaves. The states of calls serve inlining. Expected
// signs become guards. The states of loops move to before their loops, where guard_loops() finds
// them. What is left is dropped once nothing more is to be guarded.
#include "jit/analysis/loops.h"
#include "jit/passes/passes.h"

namespace briljit::jit {

bool drop_call_states(Function& function) {
  for (const BlockId block : function.blocks())
    std::erase_if(function[block].insts, [&](Value value) {
      return function[value].op == Op::state && function.states[function[value].state].is_in_call;
    });
  // What only they have used goes with the next tidying.
  return false;
}

// These guards would stand in the way of if-conversion, so they come late, and only if the division
// is still there.
bool guard_signs(Function& function) {
  const std::vector<BlockId> blocks = function.blocks();
  std::vector<bool> is_divided(function.value_count());
  for (const BlockId block : blocks)
    for (const Value value : function[block].insts)
      if (const Inst& inst = function[value]; inst.op == Op::div || inst.op == Op::rem)
        is_divided[inst.args[0]] = is_divided[inst.args[1]] = true;
  bool changed = false;
  for (const BlockId block : blocks) {
    std::erase_if(function[block].insts, [&](Value value) {
      Inst& inst = function[value];
      if (inst.op != Op::expect_sign || !is_divided[inst.args[0]])
        return inst.op == Op::expect_sign;
      inst.op = Op::guard;
      changed = true;
      return false;
    });
  }
  return changed;
}

void lift_states(Function& function, const Loops& loops) {
  std::vector<bool> precedes_loop(function.block_count());
  for (const Loop& loop : loops.all()) {
    precedes_loop[loop.preheader] = true;
    std::vector<Value>& insts = function[loop.header].insts;
    if (function[insts[0]].op != Op::state)
      continue;
    Inst state = function[insts[0]];
    BRILJIT_ASSERT(state.state.valid() && state.operand_count() == 0);
    // Two loops that begin together, as after separate_rare_paths(), both need the state.
    if (!precedes_loop[loop.header])
      insts.erase(insts.begin());
    for (Value& arg : state.args)
      if (function[arg].block == loop.header)
        arg = loop.initial(function, arg);
    function.insert_before_end(loop.preheader, std::move(state));
  }
}

bool drop_states(Function& function) {
  size_t dropped = 0;
  for (const BlockId block : function.blocks())
    dropped += std::erase_if(function[block].insts,
                             [&](Value value) { return function[value].is_hint(); });
  if (dropped != 0)
    remove_dead_code(function);
  // What is left needs no more tidying.
  return false;
}

}  // namespace briljit::jit
