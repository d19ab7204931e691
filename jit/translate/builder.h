// Translates bytecode to the IR. Slots become variables, which promote_variables() makes SSA.
#pragma once

#include "jit/environment.h"
#include "jit/translate/outline.h"

namespace briljit::jit {

// A slot that compiled code takes to hold a certain value.
struct Assumption {
  bytecode::Slot slot;
  uint64_t value;
};

Function build_function(const Environment& environment, FunctionId id);
Function build_function(const Environment& environment, FunctionId id, Outline& outline);

// A function that takes the address of an interpreter's slots and runs the loop at `pc`. It writes
// back what is live when it leaves the loop, and returns the pc at which to go on.
Function build_loop(const Environment& environment, FunctionId id, Outline& outline, uint32_t pc,
                    std::span<const Assumption> assumptions);
// The small values among the current `slots` that the loop uses, and that its nest does not change.
std::vector<Assumption> find_assumptions(const bytecode::Function& source, Outline& outline,
                                         uint32_t pc, const uint64_t* slots);

}  // namespace briljit::jit
