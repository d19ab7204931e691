#include "jit/regalloc/allocator.h"

#include <algorithm>
#include <bit>

namespace briljit::jit {

Register RegisterAllocator::State::find(Value value) const {
  for (RegisterSet rest = used; rest != 0; rest &= rest - 1)
    if (values[std::countr_zero(rest)] == value)
      return Register(std::countr_zero(rest));
  return {};
}

void RegisterAllocator::State::assign(Register reg, Value value, bool is_clean) {
  BRILJIT_ASSERT((used & bit(reg)) == 0 && !find(value).valid());
  values[reg] = value;
  used |= bit(reg);
  clean = is_clean ? clean | bit(reg) : clean & ~bit(reg);
}

void RegisterAllocator::State::clear(Register reg) {
  values[reg] = {};
  used &= ~bit(reg);
  clean &= ~bit(reg);
}

RegisterAllocator::RegisterAllocator(const Function& function, const Cfg& cfg,
                                     const RegisterRules& rules)
    : function_(function),
      cfg_(cfg),
      rules_(rules),
      liveness_(function, cfg),
      values_(function.value_count()),
      families_(function.value_count()),
      family_registers_(function.value_count()),
      entries_(cfg.forest.order().size()),
      exits_(cfg.forest.order().size()),
      loop_phi_registers_(cfg.forest.loops().size()),
      live_marks_(function.value_count(), no_index) {}

Assignment RegisterAllocator::run() {
  assignment_.blocks.resize(function_.block_count());
  assignment_.phis.resize(function_.block_count());
  find_hints();
  find_scratch();
  for (const uint32_t block : cfg_.forest.order()) {
    block_ = BlockId(block);
    allocate_block();
  }
  for (const uint32_t block : cfg_.forest.order()) {
    const size_t preds = function_[BlockId(block)].preds.size();
    for (size_t i = 0; preds > 1 && i < preds; ++i)
      resolve_edge(BlockId(block), i);
  }
  place_spills();
  assign_slots();
  find_framed_blocks();
  if (rules_.finds_dead_places)
    find_dead_slots();
  return std::move(assignment_);
}

void RegisterAllocator::find_hints() {
  for (const uint32_t id : cfg_.forest.order()) {
    const Block& block = function_[BlockId(id)];
    for (const Value phi : block.phis) {
      for (size_t i = 0; i < block.preds.size(); ++i) {
        // A loop's initial value often lives on beside the phi.
        const Value arg = function_[phi].args[i];
        const bool outlives =
            liveness_.interval(arg).last > liveness_.last_position(block.preds[i]);
        if (!function_.is_constant(arg) &&
            !(outlives && cfg_.forest.is_header(id) && !cfg_.graph.dominates(id, block.preds[i])))
          families_.merge(arg, phi);
      }
    }
    for (const Value value : block.insts) {
      const Inst& inst = function_[value];
      if (inst.op != Op::call && inst.op != Op::ret)
        continue;
      for (size_t i = 0; i < std::min(inst.args.size(), rules_.arguments.size()); ++i)
        if (!values_[inst.args[i]].wanted.valid())
          values_[inst.args[i]].wanted = rules_.arguments[i];
    }
  }
}

// A register that an instruction needs for itself is left alone in its block, and in the rest of
// its loop, so that no value has to make way for it in every iteration.
void RegisterAllocator::find_scratch() {
  scratch_.resize(function_.block_count());
  std::vector<RegisterSet> of_loops(cfg_.forest.loops().size());
  for (const uint32_t block : cfg_.forest.order()) {
    for (const Value value : function_[BlockId(block)].insts)
      scratch_[block] |= rules_.scratch(function_[value]);
    if (const uint32_t loop = cfg_.forest.loop_of(block); loop != no_index)
      of_loops[loop] |= scratch_[block];
  }
  for (const uint32_t block : cfg_.forest.order())
    if (const uint32_t loop = cfg_.forest.loop_of(block); loop != no_index)
      scratch_[block] = of_loops[loop];
}

void RegisterAllocator::allocate_block() {
  const Block& block = function_[block_];
  position_ = liveness_.first_position(block_);
  available_ = rules_.allocatable & ~scratch_[block_];
  assignment_.blocks[block_].reserve(block.insts.size() + 2);
  enter_block();
  entries_[cfg_.forest.rank(block_)] = state_;
  for (const Value phi : block.phis)
    assignment_.phis[block_].push_back({phi, state_.find(phi)});

  const auto note_use = [&](Value value, uint32_t position) {
    values_[value].last_use = position;
    values_[value].last_use_block = block_;
  };
  for (size_t i = 0; i < block.insts.size(); ++i)
    for (const Value arg : function_[block.insts[i]].args)
      note_use(arg, position_ + 1 + i);
  liveness_.for_each_live_out(block_, [&](Value value) { note_use(value, no_index); });

  for (const Value value : block.insts) {
    ++position_;
    const Inst& inst = function_[value];
    if (inst.is_call())
      allocate_call(value);
    else if (inst.op == Op::parameter || inst.op == Op::result)
      define_fixed(value);
    else
      allocate(value);
  }
  exits_[cfg_.forest.rank(block_)] = state_;
}

bool RegisterAllocator::lives_on(Value value) const {
  return values_[value].last_use_block == block_ && values_[value].last_use > position_;
}

RegisterSet RegisterAllocator::class_of(Value value) const {
  return available_ & (register_class(function_[value].kind) == 0 ? general_register_set
                                                                  : ~general_register_set);
}

// A distance. Uses in the current loop, even earlier ones, come before any use outside it.
uint64_t RegisterAllocator::next_use(Value value) const {
  const auto uses = liveness_.uses(value);
  const auto next = std::lower_bound(uses.begin(), uses.end(), position_);
  const uint64_t ahead = next == uses.end() ? no_index : *next - position_;
  const uint32_t index = cfg_.forest.loop_of(block_);
  if (index == no_index)
    return ahead;
  const auto members = cfg_.forest.members(cfg_.forest.loops()[index]);
  const uint32_t start = liveness_.first_position(members.front());
  const uint32_t end = liveness_.last_position(members.back());
  if (ahead <= end - position_)
    return ahead;
  const auto again = std::lower_bound(uses.begin(), uses.end(), start);
  return again != next ? end - position_ + *again - start : (uint64_t{1} << 32) + ahead;
}

Register RegisterAllocator::choose(Value value, RegisterSet free, Register fallback) {
  BRILJIT_ASSERT(free != 0);
  Register unused;
  Register& family = value.valid() ? family_registers_[families_.find(value)] : unused;
  // The register of a loop's phi is kept free for the phi's next value.
  const uint32_t loop = cfg_.forest.loop_of(block_);
  const RegisterSet unclaimed = free & ~(loop == no_index ? 0 : loop_phi_registers_[loop]);
  Register chosen(std::countr_zero(unclaimed != 0 ? unclaimed : free));
  for (const Register hint : {fallback, value.valid() ? values_[value].wanted : Register(), family})
    if (hint.valid() && (free & bit(hint)) != 0)
      chosen = hint;
  if (!family.valid())
    family = chosen;
  return chosen;
}

Register RegisterAllocator::take(RegisterSet allowed, Value value, Register fallback) {
  if ((allowed & ~state_.used) == 0) {
    Register victim;
    uint64_t farthest = 0;
    for (RegisterSet rest = allowed; rest != 0; rest &= rest - 1) {
      const Register reg(std::countr_zero(rest));
      // One that needs no store is the better victim, other things being equal.
      const uint64_t distance =
          (next_use(state_.values[reg]) + 1) * ((state_.clean & bit(reg)) != 0 ? 2 : 1);
      if (distance > farthest)
        victim = reg;
      farthest = std::max(farthest, distance);
    }
    evict(victim);
  }
  return choose(value, allowed & ~state_.used, fallback);
}

void RegisterAllocator::evict(Register reg) {
  if ((state_.clean & bit(reg)) == 0)
    note_spill(assignment_.blocks[block_], {state_.values[reg], reg}, function_[block_].frequency);
  state_.clear(reg);
}

// Whether the store is really made here is decided by place_spills().
void RegisterAllocator::note_spill(std::vector<Action>& actions, Location from, double frequency) {
  actions.push_back({Action::Type::spill, from});
  values_[from.value].eviction_cost += frequency;
}

Location RegisterAllocator::locate(const State& state, Value value) {
  if (function_.is_constant(value))
    return {value};
  const Register reg = state.find(value);
  values_[value].loaded |= !reg.valid();
  return {value, reg};
}

void RegisterAllocator::allocate(Value value) {
  const Inst& inst = function_[value];
  const Demands demands = rules_.demands(function_, inst);
  std::vector<Action>& actions = assignment_.blocks[block_];
  const auto needs_register = [&](size_t i) {
    return i < 32 && (demands.in_register >> i & 1) != 0;
  };
  RegisterSet locked = 0;
  for (size_t i = 0; i < std::min<size_t>(inst.operand_count(), 4); ++i)
    if (const Register reg = state_.find(inst.args[i]); reg.valid())
      locked |= bit(reg);

  // An operand in memory is loaded if it must be, or if it is needed again and a register is free.
  Register loaded[32];
  for (size_t i = 0; i < std::min<size_t>(inst.operand_count(), 32); ++i) {
    const Value arg = inst.args[i];
    if (state_.find(arg).valid())
      continue;
    const RegisterSet allowed = class_of(arg) & ~locked;
    const bool constant = function_.is_constant(arg);
    const auto uses = liveness_.uses(arg);
    const auto again = std::upper_bound(uses.begin(), uses.end(), position_);
    const bool worthwhile = !constant && i < 4 && again != uses.end() &&
                            *again <= liveness_.last_position(block_) &&
                            std::popcount(allowed & ~state_.used) > 1;
    if (!needs_register(i) && !worthwhile)
      continue;
    const Move move{{arg, take(allowed, constant ? Value() : arg)}, locate(state_, arg)};
    actions.push_back(
        {Action::Type::moves, {}, static_cast<uint32_t>(assignment_.moves.size()), 1});
    assignment_.moves.push_back(move);
    locked |= bit(move.to.reg);
    if (constant)
      loaded[i] = move.to.reg;
    else
      state_.assign(move.to.reg, arg, true);
  }

  Action action{Action::Type::run,
                {value},
                static_cast<uint32_t>(assignment_.operands.size()),
                static_cast<uint32_t>(inst.args.size())};
  RegisterSet reserved = 0;
  for (int i = 0; i < demands.temporaries; ++i) {
    action.temporaries[i] = take(available_ & general_register_set & ~locked & ~reserved);
    reserved |= bit(action.temporaries[i]);
  }
  // The result may take over the register of an operand that dies here.
  RegisterSet dying = 0;
  Register inherited;
  for (size_t i = inst.args.size(); i-- > 0;) {
    const Register reg = lives_on(inst.args[i]) ? Register() : state_.find(inst.args[i]);
    if (!reg.valid())
      continue;
    dying |= bit(reg);
    if (i < inst.operand_count() && (inst.op != Op::select || i >= 2))
      inherited = reg;
  }
  if (inst.kind != Kind::none) {
    const RegisterSet allowed = class_of(value) & ~reserved;
    const RegisterSet free =
        allowed & ((~state_.used & ~locked) | (demands.keeps_operands ? 0 : dying & locked));
    action.result.reg = free != 0 ? choose(value, free, inherited) : take(allowed & ~locked, value);
  }
  for (size_t i = 0; i < inst.args.size(); ++i)
    assignment_.operands.push_back(i < 32 && loaded[i].valid() ? Location{inst.args[i], loaded[i]}
                                                               : locate(state_, inst.args[i]));
  action.is_used = lives_on(value) || liveness_.is_homebound(value);
  actions.push_back(action);
  for (RegisterSet rest = dying & state_.used; rest != 0; rest &= rest - 1)
    state_.clear(Register(std::countr_zero(rest)));
  if (inst.op == Op::helper && rules_.finds_dead_places) {
    assignment_.dead_places[value].registers = ~state_.used;
    for (RegisterSet rest = state_.used; rest != 0; rest &= rest - 1)
      kept_in_registers_[value].push_back(state_.values[std::countr_zero(rest)]);
  }
  if (inst.kind != Kind::none && lives_on(value))
    state_.assign(action.result.reg, value, false);
}

void RegisterAllocator::allocate_call(Value value) {
  const Inst& inst = function_[value];
  const Action action{Action::Type::run,
                      {value},
                      static_cast<uint32_t>(assignment_.operands.size()),
                      static_cast<uint32_t>(inst.args.size())};
  for (const Value arg : inst.args)
    assignment_.operands.push_back(locate(state_, arg));
  for (RegisterSet rest = state_.used; rest != 0; rest &= rest - 1) {
    const Register reg(std::countr_zero(rest));
    if (lives_on(state_.values[reg]))
      evict(reg);
  }
  state_ = {};
  assignment_.blocks[block_].push_back(action);
}

// Parameters and results arrive in order, each in its own register while those last.
void RegisterAllocator::define_fixed(Value value) {
  const auto word = static_cast<size_t>(function_[value].number);
  const Register reg =
      word < rules_.arguments.size() ? rules_.arguments[word] : take(class_of(value), value);
  assignment_.blocks[block_].push_back({Action::Type::run, {value, reg}});
  if (lives_on(value))
    state_.assign(reg, value, false);
}

void split_critical_edges(Function& function) {
  for (const BlockId id : function.blocks()) {
    const Edges& preds = function[id].preds;
    for (size_t i = 0; preds.size() > 1 && i < preds.size(); ++i)
      if (const BlockId pred = preds[i]; function[pred].succs.size() > 1)
        function.terminator(function.split_edge(id, i)).holds_worker =
            function.terminator(pred).holds_worker;
  }
}

Assignment allocate_registers(const Function& function, const Cfg& cfg,
                              const RegisterRules& rules) {
  return RegisterAllocator(function, cfg, rules).run();
}

}  // namespace briljit::jit
