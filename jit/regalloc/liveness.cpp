#include "jit/regalloc/liveness.h"

#include <algorithm>

namespace briljit::jit {
namespace {

// The tracing budget is linear in the function's size. Beyond it, only short lives are traced.
constexpr size_t steps_for_each_position = 8;
constexpr size_t free_steps = 100'000;
constexpr size_t short_life = 8;

void cover(Liveness::Interval& interval, uint32_t position) {
  interval = {std::min(interval.first, position), std::max(interval.last, position)};
}

}  // namespace

Liveness::Liveness(const Function& function, const Cfg& cfg)
    : function_(function),
      first_positions_(function.block_count()),
      pressure_(2 * function.block_count()),
      homebound_(function.value_count()),
      intervals_(function.value_count()) {
  number(cfg);
  trace_values();
  measure_pressure(cfg);
}

void Liveness::number(const Cfg& cfg) {
  for (const uint32_t block : cfg.forest.order()) {
    first_positions_[block] = blocks_.size();
    blocks_.resize(last_position(block) + 1, block);
  }
  Groups::Pairs phi_arguments;
  for (const uint32_t id : cfg.forest.order()) {
    const Block& block = function_[BlockId(id)];
    for (const Value phi : block.phis) {
      cover(intervals_[phi], first_position(id));
      for (size_t i = 0; i < block.preds.size(); ++i) {
        cover(intervals_[phi], last_position(block.preds[i]));
        if (!function_.is_constant(function_[phi].args[i]))
          phi_arguments.emplace_back(block.preds[i], function_[phi].args[i]);
      }
    }
  }
  phi_arguments_ = Groups(function_.block_count(), phi_arguments);
  Groups::Pairs uses;
  Groups::Pairs state_uses;
  for (const uint32_t id : cfg.forest.order()) {
    uint32_t position = first_position(id);
    for (const Value value : function_[BlockId(id)].insts) {
      cover(intervals_[value], ++position);
      const Inst& inst = function_[value];
      for (size_t i = 0; i < inst.args.size(); ++i)
        if (!function_.is_constant(inst.args[i]) && inst.op != Op::result)
          (i < inst.operand_count() ? uses : state_uses).emplace_back(inst.args[i], position);
    }
    for (const uint32_t arg : phi_arguments_[id])
      uses.emplace_back(arg, position);
  }
  uses_ = Groups(function_.value_count(), uses);
  state_uses_ = Groups(function_.value_count(), state_uses);
}

// Walks up from each use to the definition.
void Liveness::trace_values() {
  Groups::Pairs live_in;
  std::vector<uint32_t> visited(function_.block_count(), no_index);
  std::vector<uint32_t> work;
  const size_t budget = steps_for_each_position * blocks_.size() + free_steps;
  size_t steps = 0;
  for (uint32_t value = 0; value < function_.value_count(); ++value) {
    const BlockId home = function_[Value(value)].block;
    const size_t before = live_in.size();
    Interval& interval = intervals_[value];
    for (const auto positions : {uses_[value], state_uses_[value]}) {
      for (const uint32_t position : positions) {
        cover(interval, position);
        if (blocks_[position] != home)
          work.push_back(blocks_[position]);
      }
    }
    for (size_t allowed = steps > budget ? short_life : SIZE_MAX; !work.empty();) {
      const uint32_t block = work.back();
      work.pop_back();
      if (block == home || std::exchange(visited[block], value) == value)
        continue;
      const Edges& preds = function_[BlockId(block)].preds;
      if (preds.size() > allowed) {
        homebound_[value] = true;
        interval = {0, no_index};
        live_in.resize(before);
        work.clear();
        break;
      }
      allowed -= preds.size();
      steps += preds.size();
      live_in.emplace_back(block, value);
      cover(interval, first_position(block));
      for (const BlockId pred : preds) {
        cover(interval, last_position(pred));
        work.push_back(pred);
      }
    }
  }
  live_in_ = Groups(function_.block_count(), live_in);
}

void Liveness::measure_pressure(const Cfg& cfg) {
  std::vector<uint32_t> live_at(function_.value_count(), no_index);
  for (const uint32_t id : cfg.forest.order()) {
    if (cfg.forest.loop_of(id) == no_index)
      continue;
    uint32_t counts[2] = {};
    const auto add = [&](Value value) {
      if (function_.is_constant(value) || function_[value].kind == Kind::none ||
          std::exchange(live_at[value], id) == id)
        return;
      const int group = register_class(function_[value].kind);
      pressure_[2 * id + group] = std::max(pressure_[2 * id + group], ++counts[group]);
    };
    for_each_live_out(BlockId(id), add);
    const std::vector<Value>& insts = function_[BlockId(id)].insts;
    for (size_t i = insts.size(); i-- > 0;) {
      if (live_at[insts[i]] == id)
        --counts[register_class(function_[insts[i]].kind)];
      for (const Value arg : function_[insts[i]].args)
        add(arg);
    }
  }
}

}  // namespace briljit::jit
