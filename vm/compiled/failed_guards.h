// What follows when compiled code has assumed too much. The interpreter takes over in the middle,
// with a frame for the function and one for each call that was inlined there.
#pragma once

#include "vm/runner.h"

namespace briljit::vm {

// For Exit::guard_failed. Returns how the fiber goes on.
jit::Exit handle_failed_guard(Runner& runner);

}  // namespace briljit::vm
