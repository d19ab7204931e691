// Finds a state with which a new guard can hand over to the interpreter.
#pragma once

#include "jit/ir/ir.h"

namespace briljit::jit {

// The nearest instruction with a state before the end of `block`, if nothing but what the
// interpreter can harmlessly repeat lies in between. Null if there is none.
const Inst* find_resume_point(const Function& function, BlockId block);

}  // namespace briljit::jit
