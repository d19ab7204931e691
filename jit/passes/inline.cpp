// Replaces calls with the callee's code: tiny functions everywhere, larger ones where the call
// takes a good share of the time, and a recursive function in itself, a few levels deep.
//
// It works from the outside in, the most frequent call first. The calls of an inlined callee then
// become candidates too, and are judged by how often they run here. A callee that has been compiled
// is judged by what it then grew to, so a large tree of calls is not copied into every caller.
#include <algorithm>
#include <cmath>
#include <queue>

#include "jit/analysis/loops.h"
#include "jit/ir/cloning.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr size_t tiny_weight = 16;
constexpr size_t max_weight = 200;
// A callee may weigh this much, divided by the root of the number of instructions between its
// calls.
constexpr double weight_by_distance = 1100;
// One that has been compiled may have grown to this much, divided by that number itself.
constexpr double tree_weight_by_distance = 50'000;
// A function that has no other caller then need not be compiled on its own.
constexpr double sole_site_bonus = 3;
// So many are taken to run between two runs of the function, so its loops count for more than it
// does.
constexpr double instructions_elsewhere = 500;
constexpr size_t max_growth = 800;
constexpr size_t recursion_size = 220;
constexpr int recursion_rounds = 3;
constexpr double short_run = 300;

// For a call that is made once in so many instructions.
size_t weight_limit(double distance, uint32_t call_sites) {
  const double factor = weight_by_distance * (call_sites == 1 ? sole_site_bonus : 1);
  return static_cast<size_t>(
      std::clamp<double>(factor / std::sqrt(distance), tiny_weight, max_weight));
}

// A call keeps a loop from being vectorised, which can cost far more than the call itself.
bool may_be_vectorized(const bytecode::Function& callee, double frequency) {
  return callee.effects == effect::none && callee.loop_count == 0 &&
         frequency >= least_vector_trips;
}

// How many instructions of these blocks run for each run of the function.
double run_length(const Function& function, const std::vector<BlockId>& blocks) {
  double total = 0;
  for (const BlockId block : blocks)
    total += function[block].frequency * static_cast<double>(function.size_of(block));
  return total;
}

// In the order of the blocks.
std::vector<Value> calls_in(const Function& function, const std::vector<BlockId>& blocks) {
  std::vector<Value> calls;
  for (const BlockId block : blocks)
    for (const Value value : function[block].insts)
      if (function[value].op == Op::call)
        calls.push_back(value);
  return calls;
}

std::vector<Value> calls_to(const Function& function, FunctionId callee) {
  std::vector<Value> calls = calls_in(function, function.blocks());
  std::erase_if(calls, [&](Value call) { return function[call].number != callee; });
  return calls;
}

size_t position_of(const Function& function, Value call) {
  const std::vector<Value>& insts = function[function[call].block].insts;
  return insts.rend() - std::find(insts.rbegin(), insts.rend(), call) - 1;
}

const Inst* state_of(const Function& function, Value call) {
  return state_within(
      function, std::span(function[function[call].block].insts).first(position_of(function, call)),
      call);
}

// Copies `callee` in place of a call, and returns the copy's blocks. The caller must apply the
// replacements. This moves what follows the call, so it is cheapest for the last one in a block.
std::vector<BlockId> splice(Function& function, Value call, const Function& callee) {
  const BlockId before = function[call].block;
  std::vector<BlockId> blocks = copy_function(function, callee, function[call].args,
                                              function[call].site, state_of(function, call));
  const BlockId after = function.add_block();
  function[after].frequency = function[before].frequency;
  function.move_successors(before, after);
  std::vector<Arguments> returned;
  for (const BlockId block : blocks) {
    function[block].frequency *= function[before].frequency;
    if (function.terminator(block).op != Op::ret)
      continue;
    returned.push_back(function.terminator(block).args);
    function[block].insts.pop_back();
    function.end_with_jump(block, after);
  }
  std::vector<Value>& insts = function[before].insts;
  const size_t position = position_of(function, call);
  for (const Value value : std::span(insts).subspan(position + 1)) {
    if (function[value].op != Op::result || function[value].args[0] != call) {
      function[value].block = after;
      function[after].insts.push_back(value);
      continue;
    }
    Arguments args;
    for (const Arguments& words : returned)
      args.push_back(words[function[value].number]);
    function.replace(value, function.add_phi(after, Kind::word, std::move(args)));
  }
  insts.resize(position);
  function.end_with_jump(before, blocks[0]);
  return blocks;
}

// Inlines a copy of the function at those of its calls to itself that can take its guards.
bool inline_itself(Function& function, const Function& original, std::span<const Value> calls) {
  const bool has_guards = std::ranges::any_of(original.blocks(), [&](BlockId block) {
    return std::ranges::any_of(original[block].insts,
                               [&](Value value) { return original[value].op == Op::guard; });
  });
  bool changed = false;
  for (const Value call : calls) {
    if (has_guards && state_of(function, call) == nullptr)
      continue;
    splice(function, call, original);
    changed = true;
  }
  function.apply_replacements();
  return changed;
}

bool is_inside(const Function& function, SiteId site, FunctionId callee) {
  for (; site.valid(); site = function.sites[site].caller)
    if (function.sites[site].function == callee)
      return true;
  return false;
}

}  // namespace

const Inst* state_within(const Function& function, std::span<const Value> before, Value call) {
  for (auto at = before.rbegin(); at != before.rend(); ++at) {
    const Inst& inst = function[*at];
    if (inst.op == Op::state && inst.site == function[call].site &&
        function.states[inst.state].is_in_call)
      return &inst;
    if (!inst.is_pure())
      break;
  }
  return nullptr;
}

bool inline_calls(Function& function, const bytecode::Module& module, CalleeSource& callees) {
  std::priority_queue<std::pair<double, Value>> candidates;
  const auto add_candidates = [&](const std::vector<BlockId>& blocks) {
    function.run_length += run_length(function, blocks);
    for (const Value call : calls_in(function, blocks)) {
      const double frequency = function[function[call].block].frequency;
      function.run_length +=
          frequency * callees.measures_of(FunctionId(function[call].number)).run_length;
      candidates.emplace(frequency, call);
    }
  };
  estimate_frequencies(function, Cfg(function));
  function.run_length = 0;
  add_candidates(function.blocks());
  size_t growth = 0;
  while (!candidates.empty() && growth < 4 * max_growth) {
    const auto [frequency, call] = candidates.top();
    candidates.pop();
    const FunctionId id(function[call].number);
    if (is_inside(function, function[call].site, id))
      continue;
    const Measures compiled = callees.measures_of(id);
    const double distance = (instructions_elsewhere + function.run_length) / frequency;
    const bool is_formula = may_be_vectorized(module.functions[id], frequency);
    const auto limit = [&](double uncounted_length) {
      if (growth < max_growth && is_formula)
        return max_weight;
      return growth < max_growth &&
                     static_cast<double>(compiled.weight) * distance <= tree_weight_by_distance
                 ? weight_limit(distance + uncounted_length, module.functions[id].call_sites)
                 : tiny_weight;
    };
    const Function* callee = callees.get(id, limit(0), state_of(function, call) != nullptr);
    if (callee == nullptr ||
        callee->weight > limit(compiled.weight != 0 ? 0 : run_length(*callee, callee->blocks())))
      continue;
    growth += callee->weight + 1;
    function.run_length -= frequency * compiled.run_length;
    add_candidates(splice(function, call, *callee));
  }
  function.apply_replacements();
  return growth != 0;
}

void inline_threads(Function& function, const ThreadSource& threads) {
  const std::vector<Value> calls = calls_in(function, function.blocks());
  for (auto call = calls.rbegin(); call != calls.rend(); ++call)
    if (const Inst& inst = function[*call]; inst.inlined != Inlined::nothing)
      if (const Function* part = threads(FunctionId(inst.number), inst.inlined))
        splice(function, *call, *part);
  function.apply_replacements();
}

bool has_short_runs(const Function& function) {
  return run_length(function, function.blocks()) <= short_run;
}

bool inline_other_calls(Function& function, FunctionId self, size_t skipped) {
  std::vector<Value> calls = calls_to(function, self);
  if (calls.size() < 2 || skipped >= calls.size() ||
      function.size() * calls.size() > recursion_size)
    return false;
  calls.erase(calls.begin() + static_cast<ptrdiff_t>(skipped));
  return inline_itself(function, Function(function), calls);
}

bool inline_recursion(Function& function, FunctionId self) {
  const size_t size = function.size();
  estimate_frequencies(function, Cfg(function));
  if (size > recursion_size / 2 || !has_short_runs(function))
    return false;
  const Function original = function;
  bool changed = false;
  for (int round = 0; round < recursion_rounds; ++round)
    if (const std::vector<Value> calls = calls_to(function, self);
        function.size() + calls.size() * size <= recursion_size)
      changed |= inline_itself(function, original, calls);
  return changed;
}

}  // namespace briljit::jit
