// The blocks, loops and live slots of a function's bytecode: what is needed in order to compile one
// of its loops alone.
#pragma once

#include <optional>

#include "base/graph.h"
#include "frontend/bytecode.h"

namespace briljit::jit {

// The one service that compiled code can replace by a guard.
inline bool checks_int_cells(const bytecode::Instruction& at) {
  return at.op == bytecode::Op::service &&
         static_cast<bytecode::Service>(at.a) == bytecode::Service::check_int_cells;
}

class Outline {
 public:
  explicit Outline(const bytecode::Function& function);

  // What follows calls this on first use. After it, any number of threads may use the outline.
  void analyse();

  size_t block_count() const { return starts_.size() - 1; }
  uint32_t start(uint32_t block) const { return starts_[block]; }
  uint32_t end(uint32_t block) const { return starts_[block + 1]; }
  uint32_t block_at(uint32_t pc) const { return block_at_[pc]; }
  std::span<const uint32_t> successors(uint32_t block);
  bool leaves_loop(uint32_t block, uint32_t successor);

  // The blocks to compile for an entry at `pc`: its loop, or all of them if it heads no natural
  // one.
  std::vector<uint32_t> region(uint32_t pc);
  size_t size_of_region(uint32_t pc);  // In instructions.
  // The `loop` instruction of the loop around the one at `pc`.
  std::optional<uint32_t> enclosing_loop(uint32_t pc);
  // May err towards true.
  bool is_live(uint32_t block, bytecode::Slot slot);
  // The slots that outlast an instruction, without those that it writes. May err towards more.
  std::vector<bytecode::Slot> live_across(uint32_t pc);
  // The slots that are live before each instruction of a block that can have a state, and then
  // after its last, in ascending order. Those with known values are left out, and if there is a
  // list of `only` some slots, so are the others. Empty if there are too many.
  std::vector<std::vector<bytecode::Slot>> live_through(
      uint32_t block, std::optional<std::span<const bytecode::Slot>> only);

 private:
  void find_liveness();
  std::vector<bytecode::Slot> live_out(uint32_t block,
                                       std::optional<std::span<const bytecode::Slot>> only);

  const bytecode::Function& function_;
  std::vector<uint32_t> starts_, block_at_;
  // The rest is computed on first use.
  std::optional<Graph> graph_;
  std::optional<LoopForest> forest_;
  std::vector<bytecode::Slot> slot_of_bit_;
  std::vector<uint32_t> bit_of_slot_;  // No bit for a slot that never outlives a block.
  std::vector<uint64_t> live_in_;      // Empty if the function is too large for it.
  size_t words_ = 0;
};

}  // namespace briljit::jit
