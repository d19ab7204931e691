// Removes the instructions whose results nothing needs.
#include "jit/passes/passes.h"

namespace briljit::jit {

void remove_dead_code(Function& function) {
  const std::vector<BlockId> blocks = function.blocks();
  std::vector<uint8_t> needed(function.value_count());
  std::vector<Value> work;
  work.reserve(function.value_count());
  const auto need_args = [&](Value value) {
    for (const Value arg : function[value].args)
      if (needed[arg] == 0) {
        needed[arg] = 1;
        work.push_back(arg);
      }
  };
  for (const BlockId block : blocks) {
    for (const Value value : function[block].insts) {
      BRILJIT_ASSERT(!function.is_replaced(value));
      if (function[value].is_kept() || function[value].is_hint()) {
        needed[value] = 1;
        need_args(value);
      }
    }
  }
  while (!work.empty()) {
    const Value value = work.back();
    work.pop_back();
    need_args(value);
  }
  for (const BlockId block : blocks)
    for (std::vector<Value>* list : {&function[block].phis, &function[block].insts})
      std::erase_if(*list, [&](Value value) { return needed[value] == 0; });
}

}  // namespace briljit::jit
