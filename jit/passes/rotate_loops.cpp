// Turns `while (test) body` into `if (test) do body while (test)`. The loop then has one branch an
// iteration, and its preheader runs only if its body does.
#include <algorithm>

#include "jit/analysis/loops.h"
#include "jit/ir/cloning.h"
#include "jit/passes/passes.h"

namespace briljit::jit {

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
    // Guards could not go before a loop whose first side effect has already happened.
    const std::vector<Value>& insts = function[loop.header].insts;
    if (std::any_of(insts.begin(), insts.end(), [&](Value value) {
          return function[value].has_side_effect() && function[value].op != Op::count;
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
