// The slow paths of compiled code's inline operations.
#pragma once

#include "jit/context.h"

namespace briljit::vm {

uint64_t run_helper(jit::Context& context, jit::Helper helper);

}  // namespace briljit::vm
