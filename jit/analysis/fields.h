// Says which accesses are to a *field*: a place at a constant distance from the start of its
// allocation. Allocations never overlap, so different fields differ whichever records they are of.
#pragma once

#include "jit/ir/ir.h"

namespace briljit::jit {

// The distance in bytes from the first cell, or for a tag from the first tag.
std::optional<int64_t> field_of(const Function& function, const Inst& access);

}  // namespace briljit::jit
