// The first tier. It keeps its frames on the fiber's stack and does not recurse.
#pragma once

#include "vm/runner.h"

namespace briljit::vm {

// Calls a function with the context's arguments.
jit::Exit interpret_call(Runner& runner, FunctionState& function);
// Goes on in the context's frame, which finds its results in the arguments.
jit::Exit interpret_rest(Runner& runner);

}  // namespace briljit::vm
