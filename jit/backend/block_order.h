// The order in which a back end emits blocks.
#pragma once

#include "jit/regalloc/assignment.h"

namespace briljit::jit {

// Likely successors come first and cold blocks last. A block that only jumps is left out;
// `destinations` gives, for every block, where a jump to it should go.
std::vector<BlockId> lay_out_blocks(const Function& function, const Cfg& cfg,
                                    const Assignment& assignment,
                                    std::vector<BlockId>& destinations);

}  // namespace briljit::jit
