#include "jit/pipeline.h"

#include <map>

#include "jit/analysis/loops.h"
#include "jit/passes/passes.h"
#include "jit/translate/builder.h"
#include "jit/translate/hot_paths.h"

namespace briljit::jit {
namespace {

// A function larger than this gets only the passes that make it smaller.
constexpr size_t huge_size = 20'000;
constexpr size_t max_callee_bytecode = 20'000;
constexpr size_t max_thread_bytecode = 700;
constexpr size_t max_size_for_weight = 12;
constexpr size_t max_prepared_weight = 5000;

// What must be true for a pass to be worth running.
namespace need {
enum : uint8_t {
  nothing = 0,
  recursion = 1,  // The function calls itself, or is in a cycle of tail calls.
  loops = 2,
  memory = 4,
  change = 8,      // The last pass without this need or `untidy` has changed something.
  no_caller = 16,  // The function is not being prepared for inlining.
  allocations = 32,
  threads = 64,  // It spawns or joins.
  untidy = 128,  // A pass has changed something since the last tidying.
};
}

class Callees;

// A function on its way through the passes.
struct Unit {
  Function& function;
  FunctionId id;
  const Environment& environment;
  Callees& callees;
};

struct Pass {
  std::string_view name;
  uint8_t needs;
  bool (*run)(const Unit&);
};

using Stages = std::initializer_list<std::span<const Pass>>;

// Builds and keeps the functions that one compilation may inline.
class Callees final : public CalleeSource {
 public:
  Callees(const Environment& environment, FunctionId self, CalleeCache& cache)
      : environment_(environment), unguarded_(environment), self_(self), cache_(cache) {
    unguarded_.guards = std::min(environment.guards, Guards::late);
  }

  const Function* get(FunctionId id, size_t limit, bool has_state) override;
  Measures measures_of(FunctionId id) override {
    return id == self_ ? Measures() : cache_.measures_of(id);
  }
  const Function* thread(FunctionId id, Inlined part);
  std::optional<Function> body(FunctionId id, size_t limit, const Environment& environment);
  bool is_preparing() const { return depth_ != 0; }

 private:
  struct Callee {
    std::optional<Outline> outline;
    size_t own_weight = 0;
    bool is_tried = false;
    // Null if it is not to be inlined.
    std::shared_ptr<const Function> function;
  };

  Function prepared(Function function, FunctionId id, const Environment& environment,
                    Stages stages);

  const Environment& environment_;
  Environment unguarded_;
  FunctionId self_;
  CalleeCache& cache_;
  std::map<std::pair<uint32_t, Guards>, Callee> callees_;
  std::map<std::pair<uint32_t, Inlined>, std::optional<Function>> threads_;
  int depth_ = 0;
  size_t total_weight_ = 0;
};

#define PASS(needs, name, ...)                                                                    \
  {                                                                                               \
#name, needs, [](const Unit& unit) { return name(unit.function __VA_OPT__(, ) __VA_ARGS__); } \
  }

// Tidying costs more than most passes, so it is done only where a later pass needs it, and only if
// something has changed.
constexpr Pass tidying{"simplify", need::untidy, [](const Unit& unit) {
                         tidy(unit.function);
                         return true;
                       }};

constexpr Pass tidying_if_changed{tidying.name, need::untidy | need::change, tidying.run};

// clang-format off
constexpr Pass tail_passes[] = {
    PASS(need::recursion,                   thread_jumps),
    tidying,
    PASS(need::recursion | need::no_caller, share_subproblems, unit.id, unit.environment.module),
    tidying,
    PASS(need::recursion,                   loop_tail_calls, unit.id, unit.environment, [&](FunctionId id, size_t limit) { return unit.callees.body(id, limit, unit.environment); }),
    tidying,
};

// A callee is kept for many calls, so it is worth making small.
constexpr Pass callee_passes[] = {
    PASS(need::memory,                      forward_memory, unit.environment, false),
    tidying,
};

constexpr Pass inlining_passes[] = {
    PASS(need::nothing,                     inline_calls, unit.environment.module, unit.callees),
    tidying,
};

// These inline too, but only into the function that is being compiled.
constexpr Pass middle_passes[] = {
    PASS(need::recursion,                   inline_recursion, unit.id),
    tidying,
    PASS(need::threads,                     expand_joins, unit.environment, std::bind_front(&Callees::thread, &unit.callees)),
    tidying,
};

// Guards are made no later than drop_states. Nothing is hoisted after
// vectorize_loops, so that vectors never live across a call to a helper.
constexpr Pass late_passes[] = {
    PASS(need::nothing,               drop_call_states),
    PASS(need::nothing,               form_switches),
    PASS(need::nothing,               thread_jumps),
    PASS(need::change,                thread_jumps),
    PASS(need::allocations | need::loops, peel_record_loops, unit.environment),
    PASS(need::allocations,           replace_allocations, unit.environment),
    tidying_if_changed,
    PASS(need::change,                replace_allocations, unit.environment),
    PASS(need::allocations,           fill_lazily, unit.environment),
    PASS(need::loops | need::memory,  separate_rare_paths),
    PASS(need::loops,                 rotate_loops),
    PASS(need::nothing,               split_conditions),
    PASS(need::loops,                 thread_jumps),
    tidying,
    PASS(need::memory,                forward_memory, unit.environment, true),
    tidying,
    PASS(need::nothing,               convert_branches),
    PASS(need::loops,                 evaluate_loops),
    PASS(need::loops,                 flatten_loops, unit.environment),
    tidying,
    PASS(need::loops | need::change,  flatten_loops, unit.environment),
    tidying,
    PASS(need::memory | need::change, forward_memory, unit.environment, true),
    PASS(need::memory,                fill_allocations, unit.environment),
    PASS(need::change,                forward_memory, unit.environment, true),
    PASS(need::nothing,               guard_signs),
    tidying,
    PASS(need::loops,                 guard_loops, unit.environment),
    PASS(need::memory | need::change, forward_memory, unit.environment, true),
    tidying,
    PASS(need::loops | need::memory,  convert_branches),
    PASS(need::loops | need::change,  guard_loops, unit.environment),
    tidying,
    PASS(need::loops,                 version_loops, unit.environment),
    PASS(need::memory | need::change, forward_memory, unit.environment, true),
    tidying,
    PASS(need::loops | need::memory,  measure_rows, unit.environment),
    PASS(need::loops,                 multiply_by_reciprocals, unit.environment),
    PASS(need::nothing,               drop_states),
    tidying,
    PASS(need::memory,                watch_parameters, unit.id, unit.environment),
    PASS(need::loops,                 derive_sums),
    tidying,
    PASS(need::loops | need::memory,  vectorize_loops, unit.environment),
    tidying,
    PASS(need::loops | need::memory,  reduce_strength),
    tidying,
    PASS(need::loops,                 unroll_loops),
};

constexpr Pass last_passes[] = {
    PASS(need::nothing,               merge_tags),
};
// clang-format on

#undef PASS

void report(const Unit& unit, std::string_view pass) {
  if (unit.callees.is_preparing())
    unit.environment.verify(pass, unit.function);
  else
    unit.environment.after_pass(pass, unit.function);
}

bool is_recursive(const Unit& unit, const Inst& call) {
  const Site& site = unit.function.sites[call.site];
  return unit.id.valid() && !site.starts_thread &&
         (call.number == unit.id ||
          (!site.caller.valid() &&
           unit.environment.module.functions[site.function].circles_at(site.origin)));
}

// The needs that the function meets. No late pass can make it meet more.
uint8_t survey(const Unit& unit) {
  uint8_t met = unit.callees.is_preparing() ? need::nothing : need::no_caller;
  met |= unit.function.loop_forest().loops().empty() ? need::nothing : need::loops;
  for (const BlockId block : unit.function.blocks()) {
    for (const Value value : unit.function[block].insts) {
      const Inst& inst = unit.function[value];
      met |= inst.op == Op::cells ? need::memory : need::nothing;
      met |= inst.op == Op::alloc ? need::allocations : need::nothing;
      met |= inst.awaits_thread() || inst.op == Op::spawn ? need::threads : need::nothing;
      met |= inst.op == Op::call && is_recursive(unit, inst) ? need::recursion : need::nothing;
    }
  }
  return met;
}

bool is_disabled(const Pass& pass, const Options& options) {
  if (options.disabled_passes == 0)
    return false;
  const std::vector<std::string_view>& names = optional_passes();
  return (options.disabled_passes >> (std::ranges::find(names, pass.name) - names.begin()) & 1) !=
         0;
}

void run_passes(const Unit& unit, std::span<const Pass> passes, uint8_t met) {
  for (const Pass& pass : passes) {
    unit.environment.heed_cancellation();
    unit.function.drop_old_graphs();
    const bool is_needed = (pass.needs & ~met) == 0;
    if ((pass.needs & (need::change | need::untidy)) == 0)
      met &= ~need::change;
    if (!is_needed || is_disabled(pass, unit.environment.options) || !pass.run(unit))
      continue;
    if (pass.run == tidying.run) {
      met &= ~need::untidy;
    } else {
      met |= need::change | need::untidy;
      clean_flow(unit.function);
    }
    report(unit, pass.name);
  }
}

void prepare(const Unit& unit, Stages stages) {
  Function& function = unit.function;
  promote_variables(function);
  clean_flow(function);
  if (function.size() <= 2 * huge_size)
    tidy(function);
  report(unit, "promote_variables");
  weigh_branches(function);
  // Inlining has limits of its own, and must not cost a function its other passes.
  if (function.size() <= huge_size)
    for (const std::span<const Pass> passes : stages)
      run_passes(unit, passes, survey(unit));
}

Function Callees::prepared(Function function, FunctionId id, const Environment& environment,
                           Stages stages) {
  ++depth_;
  prepare({function, id, environment, *this}, stages);
  --depth_;
  estimate_frequencies(function, Cfg(function));
  return function;
}

std::optional<Function> Callees::body(FunctionId id, size_t limit, const Environment& environment) {
  Outline outline(environment.module.functions[id]);
  if (HotPaths(environment, id, outline).weight() > limit)
    return std::nullopt;
  return prepared(build_function(environment, id, outline), id, environment,
                  {std::span(tail_passes).first(2)});
}

const Function* Callees::thread(FunctionId id, Inlined part) {
  const bytecode::Function& source = environment_.module.functions[id];
  if (source.code.size() > max_thread_bytecode || source.is_stopwatch)
    return nullptr;
  if (!threads_.contains({id, part}))
    threads_[{id, part}] =
        part == Inlined::whole
            ? prepared(build_function(unguarded_, id), id, unguarded_,
                       {tail_passes, inlining_passes})
            : leaf_of(*thread(id, Inlined::whole), source.result_words, part == Inlined::sure_leaf);
  std::optional<Function>& found = threads_[{id, part}];
  return found ? &*found : nullptr;
}

const Function* Callees::get(FunctionId id, size_t limit, bool has_state) {
  const bytecode::Function& source = environment_.module.functions[id];
  if (id == self_ || source.code.size() > max_callee_bytecode)
    return nullptr;
  // Inlining would let the work of a measured call move outside it, or be shared with another's.
  if (source.is_stopwatch || (self_.valid() && environment_.module.functions[self_].is_stopwatch))
    return nullptr;
  const Environment& environment = has_state && !is_preparing() ? environment_ : unguarded_;
  Callee& callee = callees_[{id, environment.guards}];
  if (!callee.is_tried && !callee.outline)
    callee.is_tried = (callee.function = cache_.find(environment, id)) != nullptr;
  if (!callee.is_tried && !callee.outline)
    callee.own_weight = HotPaths(environment, id, callee.outline.emplace(source)).weight();
  if (!callee.is_tried && callee.own_weight <= limit && total_weight_ <= max_prepared_weight) {
    callee.is_tried = true;
    total_weight_ += callee.own_weight + 1;
    Function function = prepared(build_function(environment, id, *callee.outline), id, environment,
                                 {tail_passes, callee_passes});
    // An arm that has no state for its guard is translated after all.
    function.weight = std::max(function.weight, function.size() / max_size_for_weight);
    // A recursive function is better off compiled once, on its own.
    if ((survey({function, id, environment, *this}) & need::recursion) == 0) {
      callee.function = std::make_shared<const Function>(std::move(function));
      cache_.add(environment, id, callee.function);
    }
  }
  return callee.function && callee.function->weight <= limit ? callee.function.get() : nullptr;
}

}  // namespace

const std::vector<std::string_view>& optional_passes() {
  static const std::vector<std::string_view> names = [] {
    std::vector<std::string_view> found;
    for (const std::span<const Pass> passes :
         Stages{tail_passes, inlining_passes, middle_passes, late_passes, last_passes})
      for (const Pass& pass : passes)
        if (pass.run != tidying.run && !pass.name.ends_with("_states") &&
            std::ranges::count(found, pass.name) == 0)
          found.push_back(pass.name);
    BRILJIT_REQUIRE(found.size() < 64);
    return found;
  }();
  return names;
}

void optimize(Function& function, FunctionId id, const Environment& environment,
              CalleeCache& cache) {
  Callees callees(environment, id, cache);
  const Unit unit{function, id, environment, callees};
  prepare(unit, {tail_passes, inlining_passes, middle_passes, late_passes});
  cache.note_measures(function.sites[function.entry_site].function,
                      {function.weight, function.run_length});
  drop_states(function);
  clean_flow(function);
  lower_divisions(function);
  select_addresses(function);
  remove_dead_code(function);
  clean_flow(function);
  report(unit, "lower_divisions, select_addresses");
  run_passes(unit, last_passes, need::nothing);
  if (environment.options.collects) {
    keep_roots(function);
    report(unit, "keep_roots");
  }
}

}  // namespace briljit::jit
