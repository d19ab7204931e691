// What can be learned about each function's bytecode from the whole program.
#pragma once

#include "frontend/bytecode.h"

namespace briljit::bytecode {

// Fills in Module::atomic_effects. It needs the constants.
void find_announced_frees(Module& module, const Types& types);
// Fills in Function::effects and Function::call_sites. It needs the atomic effects.
void summarise_effects(Module& module);
// Fills in the `known` lists of each function, and Module::has_zero_offsets. There is a bit for
// each type of cell, set if load_any or store_any may meet those. They count as type::pointer.
void find_constants(Module& module, const std::vector<bool>& mingled);

// Fills in Function::circling_calls.
void find_tail_cycles(Module& module);

// Fills in which functions' threads are observed or stopped. It needs the constants.
void trace_handles(Module& module);

}  // namespace briljit::bytecode
