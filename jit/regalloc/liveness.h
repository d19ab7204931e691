// Where each value is needed, over a linear order of the blocks in which loops are contiguous.
#pragma once

#include "jit/analysis/loops.h"

namespace briljit::jit {

// Words use general registers; floats and vectors share the others.
constexpr int register_class(Kind kind) {
  return kind == Kind::word ? 0 : 1;
}

class Liveness {
 public:
  struct Interval {
    uint32_t first = no_index;
    uint32_t last = 0;
  };

  Liveness(const Function& function, const Cfg& cfg);

  // Positions count instructions. A block's phis share its first position.
  uint32_t first_position(uint32_t block) const { return first_positions_[block]; }
  uint32_t last_position(uint32_t block) const {
    return first_positions_[block] + function_[BlockId(block)].insts.size();
  }
  uint32_t block_at(uint32_t position) const { return blocks_[position]; }
  // Ascending. A phi uses its argument at the end of the predecessor. A state keeps its values
  // alive, but anywhere will do for them, so that is not listed.
  std::span<const uint32_t> uses(Value value) const { return uses_[value]; }

  // Without the block's own phis, and without homebound values.
  std::span<const uint32_t> live_in(uint32_t block) const { return live_in_[block]; }
  // Calls `visit` for each, perhaps more than once.
  template <class Visit>
  void for_each_live_out(BlockId block, Visit visit) const {
    for (const BlockId succ : function_[block].succs)
      for (const uint32_t value : live_in_[succ])
        visit(Value(value));
    for (const uint32_t value : phi_arguments_[block])
      visit(Value(value));
  }
  // In a huge function, long-lived values are not tracked. They stay in memory between blocks.
  bool is_homebound(Value value) const { return homebound_[value]; }
  // Covers every position at which the value may be in memory.
  Interval interval(Value value) const { return intervals_[value]; }
  // The most values of a class that are live at once in the block.
  uint32_t pressure(uint32_t block, int register_class) const {
    return pressure_[2 * block + register_class];
  }

 private:
  void number(const Cfg& cfg);
  void trace_values();
  void measure_pressure(const Cfg& cfg);

  const Function& function_;
  std::vector<uint32_t> first_positions_, blocks_, pressure_;
  Groups uses_, state_uses_, live_in_, phi_arguments_;
  std::vector<bool> homebound_;
  std::vector<Interval> intervals_;
};

}  // namespace briljit::jit
