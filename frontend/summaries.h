// What can be learned about each function's bytecode from the whole program.
#pragma once

#include "frontend/bytecode.h"

namespace briljit::bytecode {

// Fills in Function::effects.
void summarise_effects(Module& module);
// Fills in the `known` lists of each function, and Module::has_zero_offsets. If the program is
// `loose`, which it must be to use load_any or store_any, the declared type of a cell says nothing
// about which cells it is.
void find_constants(Module& module, size_t type_count, bool loose);
// Fills in Function::circling_calls.
void find_tail_cycles(Module& module);

// Fills in which functions' threads are observed or stopped. It needs the constants.
void trace_handles(Module& module);

}  // namespace briljit::bytecode
