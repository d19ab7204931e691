// What the registers hold when a block starts, and the moves that make each edge agree with it.
#include <algorithm>
#include <bit>

#include "jit/regalloc/allocator.h"

namespace briljit::jit {
namespace {

// These bound the work at each header of a huge loop.
constexpr size_t max_blocks_examined = 200;
constexpr size_t max_uses_examined = 64;
// Below this share of the header's frequency, a block's needs do not count.
constexpr double cold_edge_share = 0.1;

}  // namespace

void RegisterAllocator::enter_block() {
  const Block& block = function_[block_];
  BlockId hottest;
  for (const BlockId pred : block.preds)
    if (cfg_.forest.rank(pred) < cfg_.forest.rank(block_) &&
        (!hottest.valid() || function_[pred].frequency > function_[hottest].frequency))
      hottest = pred;
  if (!hottest.valid())
    return;
  for (const uint32_t value : liveness_.live_in(block_))
    live_marks_[value] = block_;
  state_ = exits_[cfg_.forest.rank(hottest)];
  for (RegisterSet rest = state_.used; rest != 0; rest &= rest - 1) {
    const Register reg(std::countr_zero(rest));
    if (live_marks_[state_.values[reg]] != block_ ||
        ((available_ & bit(reg)) == 0 && block.preds.size() > 1))
      state_.clear(reg);
    else if ((available_ & bit(reg)) == 0)
      evict(reg);
  }
  if (block.preds.size() > 1)
    enter_merge(hottest);
}

// The hottest way in decides, so that the others pay for the moves.
void RegisterAllocator::enter_merge(BlockId pred) {
  const Block& block = function_[block_];
  const State& before = exits_[cfg_.forest.rank(pred)];
  const size_t index =
      std::find(block.preds.begin(), block.preds.end(), pred) - block.preds.begin();
  const bool is_header = cfg_.forest.is_header(block_);
  std::vector<Value> wanted = block.phis;
  std::erase_if(wanted, [&](Value phi) { return liveness_.is_homebound(phi); });
  if (is_header)
    make_room_for_loop(cfg_.forest.loops()[cfg_.forest.loop_of(block_)], wanted);

  for (const BlockId other : block.preds) {
    if (is_header || cfg_.forest.rank(other) >= cfg_.forest.rank(block_) ||
        function_[other].frequency < cold_edge_share * block.frequency)
      continue;
    const State& there = exits_[cfg_.forest.rank(other)];
    for (RegisterSet rest = state_.clean; rest != 0; rest &= rest - 1) {
      const Register reg = there.find(state_.values[std::countr_zero(rest)]);
      if (reg.valid() && (there.clean & bit(reg)) == 0)
        state_.clean &= ~bit(std::countr_zero(rest));
    }
  }

  // Phis first take the registers that their arguments leave; the rest take what is free.
  for (const bool inheriting : {true, false}) {
    for (const Value value : wanted) {
      const Inst& inst = function_[value];
      const bool is_phi = inst.op == Op::phi && inst.block == block_;
      const Register source = is_phi ? before.find(inst.args[index]) : Register();
      const RegisterSet free = class_of(value) & ~state_.used;
      if (free == 0 || state_.find(value).valid() ||
          (inheriting && (!source.valid() || (free & bit(source)) == 0)))
        continue;
      const Register reg = inheriting ? source : choose(value, free);
      state_.assign(reg, value, !is_phi);
      if (is_phi && is_header) {
        family_registers_[families_.find(value)] = reg;
        loop_phi_registers_[cfg_.forest.loop_of(block_)] |= bit(reg);
      }
    }
  }
}

// Chooses which values enter a loop in registers: as many as its hot blocks leave room for, the
// most used first. The others are spilled before the loop instead of inside it.
void RegisterAllocator::make_room_for_loop(const LoopForest::Loop& loop,
                                           std::vector<Value>& wanted) {
  const auto members = cfg_.forest.members(loop);
  const double frequency = function_[block_].frequency;
  const uint32_t end = liveness_.last_position(members.back());
  int demand[2] = {};
  double calls = 0;
  for (const uint32_t id : members.first(std::min(members.size(), max_blocks_examined))) {
    const Block& block = function_[BlockId(id)];
    if (block.frequency < cold_edge_share * frequency)
      continue;
    int temporaries = 0;
    for (const Value value : block.insts) {
      temporaries = std::max(temporaries, rules_.demands(function_, function_[value]).temporaries);
      calls += function_[value].is_call() ? block.frequency : 0;
    }
    for (const int group : {0, 1})
      demand[group] = std::max<int>(demand[group], static_cast<int>(liveness_.pressure(id, group)) +
                                                       (group == 0 ? temporaries : 0));
  }

  struct Candidate {
    Value value;
    double weight;
  };
  std::vector<Candidate> candidates;
  const auto consider = [&](Value value, double bonus) {
    const auto uses = liveness_.uses(value);
    auto use = std::lower_bound(uses.begin(), uses.end(), position_);
    double weight = 0;
    for (size_t n = 0; n < max_uses_examined && use != uses.end() && *use <= end; ++n, ++use)
      weight += function_[BlockId(liveness_.block_at(*use))].frequency;
    candidates.push_back({value, weight * bonus});
    --demand[register_class(function_[value].kind)];
  };
  for (const uint32_t value : liveness_.live_in(block_))
    consider(Value(value), 1);
  const size_t invariants = candidates.size();
  int room[2];
  for (const int group : {0, 1}) {
    const int registers =
        std::popcount(available_ & (group == 0 ? general_register_set : ~general_register_set));
    const auto needy =
        std::count_if(candidates.begin(), candidates.begin() + static_cast<ptrdiff_t>(invariants),
                      [&](const Candidate& candidate) {
                        return register_class(function_[candidate.value].kind) == group &&
                               candidate.weight >= cold_edge_share * frequency;
                      });
    // An invariant that stays in memory needs a register now and then. A call would spill them all.
    room[group] = calls > 0.5 * frequency
                      ? 0
                      : registers - demand[group] - (needy > registers - demand[group] ? 1 : 0);
  }
  std::stable_sort(candidates.begin(), candidates.end(),
                   [](const Candidate& a, const Candidate& b) { return a.weight > b.weight; });
  for (const auto [value, weight] : candidates) {
    const Register reg = state_.find(value);
    const bool deserves =
        weight >= cold_edge_share * frequency || (reg.valid() && calls == 0 && loop.innermost);
    if (deserves && room[register_class(function_[value].kind)]-- > 0)
      wanted.push_back(value);
    else if (reg.valid())
      state_.clear(reg);
  }
}

void RegisterAllocator::resolve_edge(BlockId block, size_t pred_index) {
  const BlockId pred = function_[block].preds[pred_index];
  const State& from = exits_[cfg_.forest.rank(pred)];
  const State& to = entries_[cfg_.forest.rank(block)];
  std::vector<Action>& actions = assignment_.blocks[pred];
  const Action jump = actions.back();
  actions.pop_back();
  const uint32_t first = assignment_.moves.size();
  const auto move = [&](Location target, Value source) {
    if (const Location origin = locate(from, source); !origin.same_place(target))
      assignment_.moves.push_back({target, origin});
  };
  for (const uint32_t id : liveness_.live_in(block)) {
    const Value value(id);
    const Register source = from.find(value);
    const Register target = to.find(value);
    if (source.valid() && (from.clean & bit(source)) == 0 &&
        (!target.valid() || (to.clean & bit(target)) != 0))
      note_spill(actions, {value, source}, function_[pred].frequency);
    if (target.valid())
      move({value, target}, value);
  }
  for (const Value phi : function_[block].phis) {
    values_[phi].loaded |= !to.find(phi).valid();
    move({phi, to.find(phi)}, function_[phi].args[pred_index]);
  }
  if (assignment_.moves.size() > first)
    actions.push_back(
        {Action::Type::moves, {}, first, static_cast<uint32_t>(assignment_.moves.size() - first)});
  actions.push_back(jump);
}

}  // namespace briljit::jit
