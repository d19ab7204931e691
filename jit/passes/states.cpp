// The life of the hints that the translator leaves. The states of calls serve inlining.
// Expectations become guards. The states of loops move to before their loops, where guard_loops()
// finds them. What is left is dropped once nothing more is to be guarded.
#include "jit/analysis/loops.h"
#include "jit/passes/passes.h"

namespace briljit::jit {

// A guard is made for a type at once, since much depends on it. One for a sign would stand in the
// way of if-conversion, so it comes later, and only if the division is still there.
bool guard_expectations(Function& function, Expectation about) {
  const std::vector<BlockId> blocks = function.blocks();
  std::vector<bool> is_divided(function.value_count());
  for (size_t i = 0; about == Expectation::sign && i < blocks.size(); ++i)
    for (const Value value : function[blocks[i]].insts)
      if (const Inst& inst = function[value]; inst.op == Op::div || inst.op == Op::rem)
        is_divided[inst.args[0]] = is_divided[inst.args[1]] = true;
  bool changed = false;
  for (const BlockId block : blocks) {
    std::erase_if(function[block].insts, [&](Value value) {
      Inst& inst = function[value];
      if (inst.op != Op::expect || static_cast<Expectation>(inst.number) != about)
        return inst.op == Op::state && function.states[inst.state].is_in_call;
      if (about == Expectation::sign && !is_divided[inst.args[0]])
        return true;
      BRILJIT_ASSERT(inst.state.valid());
      inst.op = Op::guard;
      inst.number = 0;
      // The pattern is no tag, so the guard finds an uninitialized cell too. Its state is from
      // before the load.
      if (Inst& tested = function[inst.args[0]];
          about == Expectation::type && tested.op == Op::load && tested.site == inst.site)
        tested.checked = false;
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
