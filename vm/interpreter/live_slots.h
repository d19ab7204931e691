// Which slots of an interpreted frame may still be read.
#pragma once

#include <unordered_map>

#include "vm/runner.h"

namespace briljit::vm {

class LiveSlots {
 public:
  // For a frame that is parked. It leaves out the slots that its instruction will write.
  const std::vector<bytecode::Slot>& of(const Frame& frame) {
    const bytecode::Function& source = *frame.function->source;
    const auto [live, is_new] = at_instruction_.try_emplace(frame.pc);
    if (is_new)
      live->second = outlines_.try_emplace(&source, source)
                         .first->second.live_across(frame.pc - source.code.data());
    return live->second;
  }

 private:
  std::unordered_map<const bytecode::Function*, jit::Outline> outlines_;
  std::unordered_map<const bytecode::Instruction*, std::vector<bytecode::Slot>> at_instruction_;
};

}  // namespace briljit::vm
