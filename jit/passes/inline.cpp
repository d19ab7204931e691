// Replaces calls with the callee's code: tiny functions everywhere, larger ones where they run
// often, and a recursive function in itself, a few levels deep.
#include <algorithm>

#include "jit/analysis/loops.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr size_t tiny_weight = 24;
constexpr size_t max_growth = 800;
constexpr size_t recursion_size = 220;
constexpr int recursion_rounds = 3;

// The heaviest callee that is inlined at a call which runs so often for each run of its caller.
size_t weight_limit(double frequency) {
  constexpr std::pair<double, size_t> limits[] = {{4, 160}, {0.3, 60}};
  for (const auto& [least_frequency, size] : limits)
    if (frequency >= least_frequency)
      return size;
  return tiny_weight;
}

}  // namespace

const Inst* state_within(const Function& function, BlockId before, Value call) {
  const std::vector<Value>& insts = function[before].insts;
  for (size_t i = insts.size(); i-- > 0;) {
    const Inst& inst = function[insts[i]];
    if (inst.op == Op::state && inst.site == function[call].site &&
        function.states[inst.state].is_in_call)
      return &inst;
    if (!inst.is_pure())
      break;
  }
  return nullptr;
}

namespace {

// Copies `callee` in place of a call. `before` has no terminator; control goes on in `after`.
void splice(Function& function, Value call, const Function& callee, BlockId before, BlockId after,
            std::span<const Value> results) {
  const Inst* within = state_within(function, before, call);
  const size_t first_state = function.states.size();
  for (FrameState state : callee.states) {
    state.caller = state.caller.valid() ? StateId(first_state + state.caller)
                   : within == nullptr  ? StateId()
                                        : within->state;
    function.add_state(std::move(state));
  }
  const size_t first_site = function.sites.size();
  for (Site site : callee.sites) {
    site.caller = site.caller.valid() ? SiteId(first_site + site.caller) : function[call].site;
    function.add_site(site);
  }
  const std::vector<BlockId> originals = callee.blocks();
  std::vector<BlockId> blocks(callee.block_count());
  std::vector<Value> values(callee.value_count());
  for (const BlockId id : originals) {
    const BlockId copy = blocks[id] = function.add_block();
    function[copy].probability = callee[id].probability;
    function[copy].samples = callee[id].samples;
    for (const Value phi : callee[id].phis)
      values[phi] = function.add_phi(copy, callee[phi].kind, callee[phi].args);
    for (const Value value : callee[id].insts) {
      // A hint that lacks its caller's state can be left out.
      BRILJIT_ASSERT(within != nullptr || callee[value].is_hint() || !callee[value].state.valid());
      if (callee[value].op == Op::parameter)
        values[value] = function[call].args[callee[value].number];
      else if (within != nullptr || !callee[value].is_hint())
        values[value] = function.append(copy, callee[value]);
    }
  }
  std::vector<Arguments> returned;
  for (const BlockId id : originals) {
    Block& copy = function[blocks[id]];
    for (const BlockId pred : callee[id].preds)
      copy.preds.push_back(blocks[pred]);
    for (const BlockId succ : callee[id].succs)
      copy.succs.push_back(blocks[succ]);
    for (const auto* list : {&copy.phis, &copy.insts}) {
      for (const Value value : *list) {
        Inst& inst = function[value];
        for (Value& arg : inst.args)
          arg = callee.is_constant(arg) ? function.constant(callee[arg].number, callee[arg].kind)
                                        : values[arg];
        if (inst.site.valid())
          inst.site = SiteId(first_site + inst.site);
        if (!inst.state.valid())
          continue;
        inst.state = StateId(first_state + inst.state);
        for (const Value arg : within->args)
          inst.args.push_back(arg);
      }
    }
    if (function.terminator(blocks[id]).op != Op::ret)
      continue;
    returned.push_back(function.terminator(blocks[id]).args);
    copy.insts.pop_back();
    function.end_with_jump(blocks[id], after);
  }
  function.end_with_jump(before, blocks[entry_block]);
  for (const Value result : results) {
    Arguments args;
    for (const Arguments& words : returned)
      args.push_back(words[function[result].number]);
    function.replace(result, function.add_phi(after, Kind::word, std::move(args)));
  }
}

struct Candidate {
  const Inst& inst;
  double frequency;
  bool has_state;
};

// Inlines the calls that `choose` gives a function for.
bool inline_chosen(Function& function, const std::vector<BlockId>& blocks,
                   const std::function<const Function*(const Candidate&)>& choose) {
  bool changed = false;
  for (BlockId block : blocks) {
    const double frequency = function[block].frequency;
    const std::vector<Value> insts = std::exchange(function[block].insts, {});
    for (size_t i = 0; i < insts.size(); ++i) {
      Inst& inst = function[insts[i]];
      const Function* callee =
          inst.op == Op::call
              ? choose({inst, frequency, state_within(function, block, insts[i]) != nullptr})
              : nullptr;
      if (callee == nullptr) {
        inst.block = block;
        function[block].insts.push_back(insts[i]);
        continue;
      }
      size_t results = 0;
      while (function[insts[i + 1 + results]].op == Op::result)
        ++results;
      const BlockId after = function.add_block();
      function.move_successors(block, after);
      splice(function, insts[i], *callee, block, after, std::span(insts).subspan(i + 1, results));
      function.weight += callee->weight;
      i += results;
      block = after;
      changed = true;
    }
  }
  function.apply_replacements();
  return changed;
}

bool can_take(const Candidate& call, const Function& callee) {
  return call.has_state || std::ranges::none_of(callee.blocks(), [&](BlockId block) {
           return std::ranges::any_of(callee[block].insts,
                                      [&](Value value) { return callee[value].op == Op::guard; });
         });
}

size_t count_calls(const Function& function, FunctionId callee) {
  size_t count = 0;
  for (const BlockId block : function.blocks())
    for (const Value value : function[block].insts)
      count += function[value].op == Op::call && function[value].number == callee ? 1 : 0;
  return count;
}

}  // namespace

bool inline_calls(Function& function, const CalleeSource& callees) {
  std::vector<BlockId> blocks = function.blocks();
  std::erase_if(blocks, [&](BlockId block) {
    return std::none_of(function[block].insts.begin(), function[block].insts.end(),
                        [&](Value value) { return function[value].op == Op::call; });
  });
  if (blocks.empty())
    return false;
  estimate_frequencies(function, Cfg(function));
  std::stable_sort(blocks.begin(), blocks.end(), [&](BlockId a, BlockId b) {
    return function[a].frequency > function[b].frequency;
  });
  size_t growth = 0;
  return inline_chosen(function, blocks, [&](const Candidate& call) {
    const size_t limit = growth < max_growth       ? weight_limit(call.frequency)
                         : growth < 4 * max_growth ? tiny_weight
                                                   : 0;
    const Function* callee = callees(FunctionId(call.inst.number), limit, call.has_state);
    growth += callee == nullptr ? 0 : callee->weight + 1;
    return callee;
  });
}

void inline_threads(Function& function, const ThreadSource& threads) {
  inline_chosen(function, function.blocks(), [&](const Candidate& call) {
    return call.inst.inlined == Inlined::nothing
               ? nullptr
               : threads(FunctionId(call.inst.number), call.inst.inlined);
  });
}

bool inline_other_calls(Function& function, FunctionId self, size_t skipped) {
  const size_t calls = count_calls(function, self);
  if (calls < 2 || skipped >= calls || function.size() * calls > recursion_size)
    return false;
  const Function original = function;
  size_t index = 0;
  return inline_chosen(function, function.blocks(), [&](const Candidate& call) {
    return call.inst.number == self && index++ != skipped && can_take(call, original) ? &original
                                                                                      : nullptr;
  });
}

bool inline_recursion(Function& function, FunctionId self) {
  const size_t size = function.size();
  if (count_calls(function, self) == 0 || size > recursion_size / 2)
    return false;
  const Function original = function;
  bool changed = false;
  for (int round = 0; round < recursion_rounds &&
                      function.size() + count_calls(function, self) * size <= recursion_size;
       ++round)
    changed |= inline_chosen(function, function.blocks(), [&](const Candidate& call) {
      return call.inst.number == self && can_take(call, original) ? &original : nullptr;
    });
  return changed;
}

}  // namespace briljit::jit
