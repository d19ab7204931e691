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
//
// Given the current `slots`, it treats the small values that its loop nest does not change as
// constants and lists them in `assumptions`.
Function build_loop(const Environment& environment, FunctionId id, Outline& outline, uint32_t pc,
                    const uint64_t* slots, std::vector<Assumption>& assumptions);

}  // namespace briljit::jit
