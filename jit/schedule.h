// A function after register allocation: for each block, its instructions with the places of their
// operands, and the moves between them. The allocator and the emitter meet here.
#pragma once

#include <array>

#include "jit/loops.h"

namespace briljit::jit {

// General registers are numbered from 0, and float registers from `first_float_register`.
using Register = Id<struct RegisterTag>;
using RegisterSet = uint32_t;
constexpr uint32_t first_float_register = 16;
constexpr uint32_t register_count = 32;

// A value in a register, or else where it always is: its stack slot, or nowhere for a constant.
struct Location {
  Value value{};
  Register reg{};

  bool same_place(const Location& other) const {
    return reg == other.reg && (reg.valid() || value == other.value);
  }
};

struct Move {
  Location to, from;
};

struct Action {
  enum class Type : uint8_t {
    run,    // The instruction of `result.value`, on `count` operands.
    moves,  // `count` moves that happen at once.
    spill,  // Stores `result` in its slot.
  };
  Type type;
  Location result{};
  uint32_t first = 0;  // In Schedule::operands or Schedule::moves.
  uint32_t count = 0;
  std::array<Register, 2> temporaries{};
};

struct Schedule {
  std::vector<std::vector<Action>> blocks;
  std::vector<Location> operands;
  std::vector<Move> moves;
  std::vector<uint32_t> slot_offsets;  // For each value, how far below the frame pointer.
  uint32_t slot_bytes = 0;
  // The blocks that run with a frame. Others, such as a base case, neither call nor spill.
  std::vector<bool> framed;
};

// What an instruction needs of the allocator.
struct Demands {
  uint32_t in_register = 0;  // A bit for each operand that cannot be memory or a constant.
  int temporaries = 0;
  bool keeps_operands = false;  // The result must not share a register with an operand.
};

struct Target {
  RegisterSet allocatable;
  std::array<Register, Context::register_words> arguments;
  Demands (*demands)(const Function&, const Inst&);
};

// The function must have no edge from a branch to a merge; see split_critical_edges().
Schedule allocate_registers(const Function& function, const Cfg& cfg, const Target& target);
void split_critical_edges(Function& function);

// The order in which to emit the blocks, likely successors first and cold blocks last. A block that
// only jumps is left out; `destinations` gives, for every block, where a jump to it should go.
std::vector<BlockId> lay_out_blocks(const Function& function, const Cfg& cfg,
                                    const Schedule& schedule, std::vector<BlockId>& destinations);

}  // namespace briljit::jit
