// The order of the passes.
#pragma once

#include "jit/environment.h"

namespace briljit::jit {

// Takes a function from the builder to where it can be lowered. `id` is invalid for a loop that is
// compiled alone.
void optimize(Function& function, FunctionId id, const Environment& environment);

}  // namespace briljit::jit
