// A function after register allocation: for each block, its instructions with the places of their
// operands, and the moves between them. The allocator and the emitter meet here.
#pragma once

#include <array>

#include "jit/analysis/loops.h"

namespace briljit::jit {

// General registers are numbered from 0, and float registers from `first_float_register`.
using Register = Id<struct RegisterTag>;
using RegisterSet = uint64_t;
constexpr uint32_t first_float_register = target::general_registers;
constexpr uint32_t register_count = first_float_register + target::float_registers;
static_assert(register_count <= 64);

constexpr RegisterSet bit(uint32_t reg) {
  return RegisterSet{1} << reg;
}
constexpr RegisterSet general_register_set = bit(first_float_register) - 1;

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
  uint32_t first = 0;  // In Assignment::operands or Assignment::moves.
  uint32_t count = 0;
  std::array<Register, 2> temporaries{};
  bool is_used = true;  // Otherwise the result need not be written.
};

// The places that hold nothing which is needed after a call or a helper. The collector skips them.
struct DeadPlaces {
  // Each call has a bit for each word, so only this many words of a frame are described.
  static constexpr size_t max_words = 4096;

  // Words are counted downwards from the frame pointer, from zero.
  bool has_word(size_t below) const { return below < words.size() && words[below]; }

  std::vector<bool> words;
  RegisterSet registers = 0;
};

struct Assignment {
  std::vector<std::vector<Action>> blocks;
  std::vector<Location> operands;
  std::vector<Move> moves;
  std::vector<std::vector<Location>> phis;  // For each block, where its phis start out.
  std::vector<uint32_t> slot_offsets;       // For each value, how far below the frame pointer.
  uint32_t slot_bytes = 0;
  // The blocks that run with a frame. Others, such as a base case, neither call nor spill.
  std::vector<bool> framed;
  std::unordered_map<uint32_t, DeadPlaces> dead_places;  // Only if the rules ask.

  bool builds_frame(const Function& function, BlockId block) const {
    return framed[block] && (block == entry_block || !framed[function[block].preds[0]]);
  }
};

// What an instruction needs of the allocator.
struct Demands {
  uint32_t in_register = 0;  // A bit for each operand that cannot be memory or a constant.
  int temporaries = 0;
  bool keeps_operands = false;  // The result must not share a register with an operand.
};

struct RegisterRules {
  RegisterSet allocatable;
  std::array<Register, target::argument_registers> arguments;
  Demands (*demands)(const Function&, const Inst&);
  // The registers that an instruction overwrites. None of them is an argument's.
  RegisterSet (*scratch)(const Inst&);
  bool finds_dead_places = false;
  bool always_builds_frame = false;
};

// The function must have no edge from a branch to a merge; see split_critical_edges().
Assignment allocate_registers(const Function& function, const Cfg& cfg, const RegisterRules& rules);
void split_critical_edges(Function& function);

// Asserts that every operand is where the assignment says, on every path. It is for --verify-ir.
void check_assignment(const Function& function, const Cfg& cfg, const RegisterRules& rules,
                      const Assignment& assignment);

}  // namespace briljit::jit
