// The life of the states that the translator leaves. Those of calls serve inlining, and those of
// tests of a cell's type become guards. Those of loops move to before their loops, where
// guard_loops() finds them, and are dropped once nothing more is to be guarded.
#include "jit/analysis/loops.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

// The state of a test that has always gone one way, if that test ends the block.
const Inst* find_biased_test(const Function& function, BlockId block) {
  const std::vector<Value>& insts = function[block].insts;
  const Inst& end = function.terminator(block);
  if (insts.size() < 2 || end.op != Op::branch || function[end.args[0]].op != Op::cell_type ||
      end.cond != Cond::eq)
    return nullptr;
  const Inst& before = function[insts[insts.size() - 2]];
  return before.op == Op::state && before.number != 0 ? &before : nullptr;
}

}  // namespace

// The other way leads to a service or to a second copy of the access, which would spoil any loop.
bool guard_cell_types(Function& function) {
  bool changed = false;
  for (const BlockId block : function.blocks()) {
    if (const Inst* biased = find_biased_test(function, block)) {
      Inst guard = function.terminator(block);
      guard.op = Op::guard;
      guard.cond = biased->number > 0 ? Cond::eq : Cond::ne;
      guard.site = biased->site;
      guard.take_state(*biased);
      function.keep_only_successor(block, biased->number > 0 ? 0 : 1);
      function.insert_before_end(block, std::move(guard));
      changed = true;
    }
    std::erase_if(function[block].insts, [&](Value value) {
      const Inst& inst = function[value];
      return inst.op == Op::state && (inst.number != 0 || function.states[inst.state].is_in_call);
    });
  }
  return changed;
}

void lift_states(Function& function, const Loops& loops) {
  for (const Loop& loop : loops.all()) {
    std::vector<Value>& insts = function[loop.header].insts;
    if (function[insts[0]].op != Op::state)
      continue;
    Inst state = function[insts[0]];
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
