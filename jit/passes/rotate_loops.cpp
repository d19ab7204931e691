// Turns `while (test) body` into `if (test) do body while (test)`. The loop then has one branch an
// iteration, and its preheader runs only if its body does.
#include <algorithm>

#include "jit/analysis/loops.h"
#include "jit/ir/cloning.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

// Whether the reference is carried round the loop, or is loaded from a field that it may write.
bool varies(const Function& function, const Loop& loop, Value reference) {
  const Inst& inst = function[reference];
  if (!loop.contains(inst.block))
    return false;
  if (inst.op == Op::pin || inst.op == Op::cells)
    return varies(function, loop, inst.args[0]);
  return inst.op != Op::load || (loop.effects & effect::writing(inst.shape)) != 0 ||
         varies(function, loop, inst.args[0]) || varies(function, loop, inst.args[1]);
}

}  // namespace

bool rotate_loops(Function& function) {
  constexpr size_t max_header = 32;
  const Loops loops(function);
  lift_states(function, loops);
  std::vector<std::vector<BlockId>> headers;
  std::vector<BlockId> preheaders;
  for (const Loop& loop : loops.all()) {
    const auto exits = [&](BlockId block) {
      const Edges& succs = function[block].succs;
      return succs.size() == 2 && loop.contains(succs[0]) != loop.contains(succs[1]);
    };
    if (!exits(loop.header) || exits(loop.latch) || function.size_of(loop.header) > max_header)
      continue;
    // Guards could not go before a loop whose first side effect has already happened. And if the
    // test guards a new record each time, as a walk down a list does, the body relies on that.
    const std::vector<Value>& insts = function[loop.header].insts;
    if (std::any_of(insts.begin(), insts.end(), [&](Value value) {
          const Inst& inst = function[value];
          return (inst.has_side_effect() && inst.op != Op::count) ||
                 (inst.op == Op::whole_length && inst.shape == Shape::tagged &&
                  varies(function, loop, inst.args[0]));
        }))
      continue;
    BRILJIT_ASSERT(function[loop.preheader].succs.size() == 1);
    headers.push_back({loop.header});
    preheaders.push_back(loop.preheader);
  }
  if (headers.empty())
    return false;
  demote_escaping(function, headers);
  for (size_t i = 0; i < headers.size(); ++i)
    duplicate_for(function, preheaders[i], headers[i][0]);
  promote_variables(function);
  return true;
}

}  // namespace briljit::jit
