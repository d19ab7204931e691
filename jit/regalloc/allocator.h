// A linear-scan register allocator. It passes once over the blocks, carrying the contents of the
// registers, and evicts the value whose next use is farthest away, so ranges split wherever the
// pressure is. Constants are never allocated but rematerialised. allocator.cpp handles
// instructions, allocator_edges.cpp the starts of blocks, and allocator_frame.cpp the stack.
#pragma once

#include "jit/regalloc/assignment.h"
#include "jit/regalloc/liveness.h"

namespace briljit::jit {

class RegisterAllocator {
 public:
  RegisterAllocator(const Function& function, const Cfg& cfg, const RegisterRules& rules);
  Assignment run();

 private:
  // A live value that is in no register is in its slot.
  struct State {
    std::array<Value, register_count> values;
    RegisterSet used = 0;
    RegisterSet clean = 0;  // Those whose value is in its slot as well.

    Register find(Value value) const;
    void assign(Register reg, Value value, bool is_clean);
    void clear(Register reg);
  };
  struct ValueInfo {
    Register wanted;           // By a call or a return.
    bool loaded = false;       // Something reads it from its slot.
    double eviction_cost = 0;  // Of storing it wherever it leaves a register.
    uint32_t last_use = 0;     // In the current block; no_index if it is live beyond.
    uint32_t last_use_block = no_index;
  };

  // allocator.cpp
  void find_hints();
  void find_scratch();
  void allocate_block();
  void allocate(Value value);
  void allocate_call(Value value);
  void define_fixed(Value value);
  bool lives_on(Value value) const;
  RegisterSet class_of(Value value) const;
  uint64_t next_use(Value value) const;
  Register choose(Value value, RegisterSet free, Register fallback = {});
  Register take(RegisterSet allowed, Value value = {}, Register fallback = {});
  void evict(Register reg);
  void note_spill(std::vector<Action>& actions, Location from, double frequency);
  Location locate(const State& state, Value value);

  // allocator_edges.cpp
  void enter_block();
  void enter_merge(BlockId pred);
  void make_room_for_loop(const LoopForest::Loop& loop, std::vector<Value>& wanted);
  void resolve_edge(BlockId block, size_t pred_index);

  // allocator_frame.cpp
  void place_spills();
  void assign_slots();
  void find_framed_blocks();
  void find_dead_slots();

  const Function& function_;
  const Cfg& cfg_;
  const RegisterRules& rules_;
  Liveness liveness_;
  Assignment assignment_;
  std::vector<ValueInfo> values_;
  // Values joined by phis try for the same register.
  UnionFind families_;
  std::vector<Register> family_registers_;
  std::vector<State> entries_, exits_;
  std::vector<RegisterSet> loop_phi_registers_, scratch_;
  std::vector<uint32_t> live_marks_;
  // For each helper, the values that stay in registers across it. Only for find_dead_slots().
  std::unordered_map<uint32_t, std::vector<Value>> kept_in_registers_;

  BlockId block_;
  uint32_t position_ = 0;
  RegisterSet available_ = 0;  // In this block.
  State state_;
};

}  // namespace briljit::jit
