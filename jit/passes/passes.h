// The passes, one to a file. Each file begins with what its pass does. Those that return a bool say
// whether they changed anything.
#pragma once

#include "jit/analysis/loops.h"
#include "jit/callee_cache.h"
#include "jit/environment.h"

namespace briljit::jit {

// What inline_calls() asks about the functions that it meets.
class CalleeSource {
 public:
  // The function, ready to be inlined, or null if it would weigh more than the limit. It has no
  // guards unless the call has a state.
  virtual const Function* get(FunctionId id, size_t limit, bool has_state) = 0;
  // All zero until something of it has been compiled.
  virtual Measures measures_of(FunctionId id) = 0;

 protected:
  ~CalleeSource() = default;
};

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
bool form_switches(Function& function);
bool split_conditions(Function& function);
// Gives a function as it was translated, unless it would weigh more than the limit.
using BodySource = std::function<std::optional<Function>(FunctionId, size_t limit)>;
bool loop_tail_calls(Function& function, FunctionId self, const Environment& environment,
                     const BodySource& bodies);
// The state that a call has, if that ends the instructions `before` it but for pure ones.
const Inst* state_within(const Function& function, std::span<const Value> before, Value call);
bool inline_calls(Function& function, const bytecode::Module& module, CalleeSource& callees);
// Whether a call or a spawn would be a noticeable part of one run, by its estimated frequencies. It
// is not in a function that splits a range and then loops over a piece.
bool has_short_runs(const Function& function);
bool inline_recursion(Function& function, FunctionId self);
// One level, at every call to itself but the one numbered `skipped`. False if there is no such
// call.
bool inline_other_calls(Function& function, FunctionId self, size_t skipped);
bool share_subproblems(Function& function, FunctionId self, const bytecode::Module& module);

// The function's frequencies have been estimated.
std::optional<Function> leaf_of(Function function, size_t result_words, bool is_sure);
// Gives that part of a thread's function, or null.
using ThreadSource = std::function<const Function*(FunctionId, Inlined)>;
void inline_threads(Function& function, const ThreadSource& threads);
bool expand_joins(Function& function, const Environment& environment, const ThreadSource& threads);
bool drop_call_states(Function& function);
bool guard_signs(Function& function);
void lift_states(Function& function, const Loops& loops);
bool drop_states(Function& function);

bool forward_memory(Function& function, const Environment& environment, bool trusts);
bool fill_lazily(Function& function, const Environment& environment);
bool peel_record_loops(Function& function, const Environment& environment);
bool replace_allocations(Function& function, const Environment& environment);
bool watch_parameters(Function& function, FunctionId self, const Environment& environment);
bool fill_allocations(Function& function, const Environment& environment);

bool separate_rare_paths(Function& function);
bool rotate_loops(Function& function);
bool evaluate_loops(Function& function);
bool flatten_loops(Function& function, const Environment& environment);
bool convert_branches(Function& function);
bool guard_loops(Function& function, const Environment& environment);
bool guard_loop(Function& function, const Environment& environment, const Graph& graph,
                const Loop& loop);
bool measure_rows(Function& function, const Environment& environment);
bool version_loops(Function& function, const Environment& environment);
bool multiply_by_reciprocals(Function& function, const Environment& environment);
// 2^(63 + bits) / magnitude + 1, in 64 bits, where 2^bits is the least power from 2 up that is no
// less.
int64_t reciprocal_of(uint64_t magnitude);
bool derive_sums(Function& function);
// The vector loop never runs the last iteration, and has tests to pass first.
constexpr double least_vector_trips = 10;
bool vectorize_loops(Function& function, const Environment& environment);
bool reduce_strength(Function& function);
bool unroll_loops(Function& function);

// The last simplify(), which also expands divisions by constants.
void lower_divisions(Function& function);
void select_addresses(Function& function);
bool merge_tags(Function& function);
void keep_roots(Function& function);

}  // namespace briljit::jit
