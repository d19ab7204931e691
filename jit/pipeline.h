// The order of the passes.
#pragma once

#include "jit/callee_cache.h"

namespace briljit::jit {

// The names of the passes that can be left out, in the order of their first runs.
const std::vector<std::string_view>& optional_passes();

// Takes a function from the builder to where it can be lowered. `id` is invalid for a loop that is
// compiled alone.
void optimize(Function& function, FunctionId id, const Environment& environment,
              CalleeCache& cache);

}  // namespace briljit::jit
