#include "jit/optimizer.h"

#include <algorithm>
#include <stdexcept>

#include "frontend/strings.h"
#include "jit/builder.h"
#include "jit/loops.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

// A function larger than this gets only the passes that make it smaller.
constexpr size_t huge_size = 20'000;
constexpr size_t max_callee_bytecode = 700;
constexpr size_t max_prepared_bytecode = 20'000;
constexpr size_t max_sharing_size = 100;
constexpr int max_inlining_depth = 8;

bool has_inst(const Function& function, const std::function<bool(const Inst&)>& wanted) {
  for (const BlockId block : function.blocks())
    for (const Value value : function[block].insts)
      if (wanted(function[value]))
        return true;
  return false;
}

bool uses_memory(const Function& function) {
  return has_inst(function, [](const Inst& inst) { return inst.op == Op::cells; });
}

}  // namespace

void Optimizer::check(const Function& function, const char* pass, bool settled) const {
  if (environment_.observe && depth_ == 0)
    environment_.observe(pass, function, settled);
  if (!environment_.options.verifies)
    return;
  if (const std::string fault = verify(function); !fault.empty())
    throw std::logic_error(cat("invalid IR after ", pass, ": ", fault));
}

bool Optimizer::after(Function& function, const char* pass, bool changed) {
  if (!changed)
    return false;
  clean_flow(function);
  check(function, pass, false);
  simplify(function);
  remove_dead_code(function);
  clean_flow(function);
  check(function, pass, true);
  return true;
}

const Function* Optimizer::callee(FunctionId id) {
  const size_t size = environment_.module.functions[id].code.size();
  if (size > max_callee_bytecode)
    return nullptr;
  if (!callees_.contains(id)) {
    if (depth_ == max_inlining_depth || prepared_size_ > max_prepared_bytecode)
      return nullptr;
    callees_[id];
    prepared_size_ += size;
    Function function = build_function(environment_, id);
    ++depth_;
    prepare(function, id);
    --depth_;
    // A recursive function is better off compiled once, on its own.
    if (!has_inst(function,
                  [&](const Inst& inst) { return inst.op == Op::call && inst.number == id; }))
      callees_[id] = std::move(function);
  }
  std::optional<Function>& prepared = callees_[id];
  return prepared ? &*prepared : nullptr;
}

// Tries inlining all of a pure function's calls to itself but one, and keeps the choice that lets
// the most calls be reused.
void Optimizer::share_subproblems(Function& function, FunctionId id) {
  std::optional<Function> best;
  size_t most = 0;
  for (size_t skipped = 0; function.size() <= max_sharing_size; ++skipped) {
    Function trial = function;
    if (!after(trial, "inline_other_calls", inline_other_calls(trial, id, skipped)))
      break;
    const size_t reused = reuse_calls(trial, environment_.module);
    if (reused > most)
      best = std::move(trial);
    most = std::max(most, reused);
  }
  if (!best)
    return;
  function = std::move(*best);
  after(function, "reuse_calls", true);
}

// What is worth doing before a function is inlined.
void Optimizer::prepare(Function& function, FunctionId id) {
  promote_variables(function);
  if (function.size() > 2 * huge_size)
    clean_flow(function);
  else
    after(function, "promote_variables", true);
  weigh_branches(function);
  if (function.size() > huge_size)
    return;
  if (id.valid() && has_inst(function, [&](const Inst& inst) {
        return inst.op == Op::call && inst.number == id;
      })) {
    after(function, "thread_jumps", thread_jumps(function));
    if (depth_ == 0 && environment_.module.functions[id].effects == effect::none)
      share_subproblems(function, id);
    after(function, "loop_tail_calls",
          loop_tail_calls(function, id, environment_.options.max_stack));
  }
  after(function, "inline_calls",
        inline_calls(function, [this](FunctionId other) { return callee(other); }));
}

void Optimizer::optimize(Function& function, FunctionId id) {
  if (id.valid())
    callees_[id];
  prepare(function, id);
  if (function.size() <= huge_size) {
    if (id.valid())
      after(function, "inline_recursion", inline_recursion(function, id));
    for (int round = 0; round < 3 && after(function, "thread_jumps", thread_jumps(function));
         ++round) {
    }
    const bool has_loops = after(function, "rotate_loops", rotate_loops(function)) ||
                           !Cfg(function).forest.loops().empty();
    after(function, "split_conditions", split_conditions(function));
    // Rotation leads the exits of a loop and of its guard to one return.
    if (has_loops && id.valid())
      after(function, "thread_jumps", thread_jumps(function));
    if (uses_memory(function)) {
      after(function, "forward_memory", forward_memory(function));
      after(function, "replace_allocations", replace_allocations(function, environment_));
    }
    if (has_loops && after(function, "hoist_invariants", hoist_invariants(function)) &&
        uses_memory(function))
      after(function, "forward_memory", forward_memory(function));
    after(function, "convert_branches", convert_branches(function));
    if (has_loops)
      optimize_loops(function);
  }
  clean_flow(function);
  lower_divisions(function);
  select_addresses(function);
  remove_dead_code(function);
  clean_flow(function);
  check(function, "lower_divisions, select_addresses", true);
}

void Optimizer::optimize_loops(Function& function) {
  if (after(function, "evaluate_loops", evaluate_loops(function)))
    after(function, "hoist_invariants", hoist_invariants(function));
  after(function, "derive_sums", derive_sums(function));
  const bool versioned = after(function, "version_loops", version_loops(function, false));
  if (after(function, "version_loops", version_loops(function, true)) || versioned)
    after(function, "hoist_invariants", hoist_invariants(function));
  if (uses_memory(function)) {
    after(function, "forward_memory", forward_memory(function));
    // Nothing is hoisted from here on, so that vectors never live across a call to a helper.
    after(function, "vectorize_loops", vectorize_loops(function, environment_.options.lanes()));
    after(function, "trust_marks", trust_marks(function));
    after(function, "reduce_strength", reduce_strength(function));
  }
  after(function, "unroll_loops", unroll_loops(function));
}

}  // namespace briljit::jit
