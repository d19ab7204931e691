#include "jit/analysis/resume_points.h"

namespace briljit::jit {

const Inst* find_resume_point(const Function& function, BlockId block) {
  constexpr int max_blocks = 8;
  for (int steps = 0; steps < max_blocks; ++steps) {
    const std::vector<Value>& insts = function[block].insts;
    for (size_t i = insts.size(); i-- > 0;) {
      const Inst& inst = function[insts[i]];
      if (inst.has_side_effect())
        return nullptr;
      if (inst.state.valid() && !function.states[inst.state].is_in_call)
        return &inst;
    }
    if (function[block].preds.size() != 1)
      break;
    block = function[block].preds[0];
  }
  return nullptr;
}

}  // namespace briljit::jit
