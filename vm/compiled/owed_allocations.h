// Makes the allocations that compiled code has kept in registers or left unmarked, for an
// interpreter that takes over from it.
#pragma once

#include "jit/ir/ir.h"
#include "vm/runner.h"

namespace briljit::vm {

// `values` begin with the state's own. The allocation's reference goes to its places among the
// rest, and to the slots in `homes` that those have been copied to. The fiber must be parked.
void make_owed_allocation(Runner& runner, const jit::FrameState& state, std::span<uint64_t> values,
                          std::span<uint64_t* const> homes);

}  // namespace briljit::vm
