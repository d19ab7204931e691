// The passes, one to a file. Each file begins with what its pass does. Those that return a bool say
// whether they changed anything.
#pragma once

#include "jit/environment.h"

namespace briljit::jit {

// Gives a function that is ready to be inlined, or null.
using CalleeSource = std::function<const Function*(FunctionId)>;

void promote_variables(Function& function);
void simplify(Function& function);
void clean_flow(Function& function);
void remove_dead_code(Function& function);
// What follows each pass that has changed something.
inline void tidy(Function& function) {
  simplify(function);
  remove_dead_code(function);
  clean_flow(function);
}
bool thread_jumps(Function& function);
bool split_conditions(Function& function);
bool loop_tail_calls(Function& function, FunctionId self, size_t max_stack);
bool inline_calls(Function& function, const CalleeSource& callees);
bool inline_recursion(Function& function, FunctionId self);
// One level, at every call to itself but the one numbered `skipped`. False if there is no such
// call.
bool inline_other_calls(Function& function, FunctionId self, size_t skipped);
bool share_subproblems(Function& function, FunctionId self, const bytecode::Module& module);
bool forward_memory(Function& function);
bool replace_allocations(Function& function, const Environment& environment);
bool rotate_loops(Function& function);
bool hoist_invariants(Function& function);
bool evaluate_loops(Function& function);
bool convert_branches(Function& function);
bool derive_sums(Function& function);
bool version_loops(Function& function, bool bold);
bool vectorize_loops(Function& function, int lanes);
bool trust_marks(Function& function);
bool unroll_loops(Function& function);
bool reduce_strength(Function& function);
// The last simplify(), which also expands divisions by constants.
void lower_divisions(Function& function);
void select_addresses(Function& function);

}  // namespace briljit::jit
