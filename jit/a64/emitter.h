// Writes AArch64 for a function whose registers are assigned, through asmjit's Assembler. The
// emitters are grouped by topic, in the files that the class lists.
//
// x28 holds the Context, x29 the frame, and x26 the fiber's stack pointer. `sp` stays on the
// worker's own stack, so frames need only be aligned to words. x15 to x17 and v29 to v31 are
// scratch. x30 is live only from a call to the callee's first instruction, and just before a
// return. An interrupted fiber needs it in order to go on, so those places are unsafe.
#pragma once

#include "jit/backend/code_writer.h"

namespace briljit::jit::a64 {

namespace arm = asmjit::a64;
using Mnemonic = arm::Inst::Id;
using asmjit::arm::CondCode;
using assembly::opposite;

constexpr auto stack_register = arm::x26;
constexpr auto context_register = arm::x28;
constexpr auto frame_register = arm::x29;
constexpr auto link_register = arm::x30;

// An operand that is in no register goes to one of the first two. The second also takes any offset
// that does not fit its instruction, so it is filled last. Moves leave the third alone.
constexpr auto first_scratch = arm::x16;
constexpr auto second_scratch = arm::x17;
constexpr auto third_scratch = arm::x15;
constexpr uint32_t first_float_scratch = 31;
constexpr uint32_t second_float_scratch = 30;
constexpr uint32_t third_float_scratch = 29;

// A conditional branch, `adr` and a load from the pool reach so far, and `b` and `bl` so far.
constexpr size_t near_reach = size_t{1} << 20;
constexpr size_t far_reach = size_t{1} << 27;

// `b` and `bl` are one of these above a distance in instructions.
constexpr uint32_t jump_opcode = 0x14000000;
constexpr uint32_t call_opcode = 0x94000000;
constexpr uint32_t distance_mask = (1U << 26) - 1;

class Emitter final : CodeWriter {
 public:
  // The function has outgrown `near_reach`, and must be written again as a far one.
  struct TooFar {};

  Emitter(const Allocated& allocated, bool is_far) : CodeWriter(allocated), is_far_(is_far) {}
  MachineCode run() { return write(as_); }

 private:
  struct Placed : Placement {
    arm::Gp out() const { return arm::x(result.reg); }
    arm::Gp in(size_t index) const { return arm::x(operands[index].reg); }
  };

  // emit_control.cpp
  void emit_action(const Placement& placed, std::span<const Action> following) override;
  void emit_inst(const Placed& at);
  void emit_trap() override;
  void require_reach() const;
  void jump(const Label& target) override;
  // `branch` is given whether to test the opposite, and where to go.
  template <class Branch>
  void jump_near_or_far(const Label& target, Branch branch);
  void jump_if(CondCode cond, const Label& target);
  void jump_if(Cond cond, const Location& left, const Location& right, const Label& target);
  void emit_branch(const Placed& at);
  void emit_jump_table(const Location& subject, int64_t first,
                       std::span<const Label> targets) override;
  void emit_whole_length(const Placed& at);

  // emit_calls.cpp
  void emit_start(bool is_called, bool builds_frame) override;
  void check_stack(int64_t bytes);
  void emit_ret(bool has_frame);
  void emit_unwind(const Placed& at);
  void emit_service(const Placed& at);
  uint32_t emit_linked_call() override;
  void set_request(uint32_t number) override { as_.mov(first_scratch, number); }
  void call_stub(size_t offset) override;

  // emit_moves.cpp
  void embed_instruction(uint32_t instruction);
  std::optional<int64_t> constant_at(const Location& location) const {
    return location.reg.valid() ? std::nullopt : function_.constant_of(location.value);
  }
  static arm::Vec float_register(uint32_t index, Kind kind);
  arm::Vec float_register(const Location& location) const {
    return float_register(location.reg - first_float_register, kind_of(location));
  }
  arm::Mem address(const arm::Gp& base, int64_t offset, int64_t bytes);
  arm::Mem in_context(size_t offset) {
    return address(context_register, static_cast<int64_t>(offset), 8);
  }
  arm::Mem slot(const Location& location);
  void load(const arm::Gp& to, int64_t number);
  void load(const arm::Gp& to, const Location& from);
  void load(const arm::Vec& to, const Location& from);
  void add_number(const arm::Gp& to, const arm::Gp& from, int64_t number);
  arm::Gp in_register(const Location& location, const arm::Gp& scratch);
  arm::Gp in_register_or_zero(const Location& location, const arm::Gp& scratch);
  arm::Vec in_float_register(const Location& location, uint32_t scratch);
  // `place` is asked for the address once the value is in a register.
  void store(const Location& from, int bytes, const std::function<arm::Mem()>& place);
  void move(const Location& to, const Location& from) override;
  void store_in_context(size_t offset, const Location& from) override;
  Register scratch_for(Kind kind) const override;

  // emit_integer.cpp
  CondCode emit_compare(Cond cond, Location left, Location right);
  CondCode condition_of_select(const Placed& at);
  void emit_select(const Placed& at);
  void emit_binary(const Placed& at, asmjit::InstId id);
  void emit_sum(const Placed& at);
  void emit_logic(const Placed& at, asmjit::InstId id);
  void emit_shift(const Placed& at, asmjit::InstId id);
  void emit_multiply(const Placed& at);
  void emit_remainder(const Placed& at);
  void emit_excess(const Placed& at);

  // emit_float.cpp
  CondCode emit_float_compare(Cond cond, const Location& left, const Location& right);
  void emit_float_binary(const Placed& at);
  void emit_float_arithmetic(const Placed& at, asmjit::InstId id);
  void mend_nans(const Placed& at);
  void emit_float_select(const Placed& at);
  void emit_cast(const Placed& at);

  // emit_numeric.cpp
  void emit_numeric(const Placed& at);
  void emit_popcount(const Placed& at);

  // emit_vector.cpp
  arm::Vec lanes(const Inst& inst, const Location& location) const;
  void emit_vector(const Placed& at);
  void emit_vector_shift(const Placed& at, asmjit::InstId id);
  void emit_vector_multiply(const Placed& at);
  void emit_vector_compare(const Placed& at, const arm::Vec& out);
  void emit_vector_select(const Placed& at);
  void emit_vector_load(const Placed& at);
  void emit_vector_store(const Placed& at);
  void emit_broadcast(const Placed& at);
  void sum_bytes(const arm::Vec& out, const arm::Vec& in);
  // Sets the flags to "not equal" if any bit of it is set.
  void test_lanes(const arm::Vec& mask);

  // emit_memory.cpp
  arm::Gp address_of_cell(const Placed& at);
  arm::Mem cell(const Placed& at, int bytes);
  static arm::Gp base_of_field(const Placed& at);
  void emit_load(const Placed& at, const arm::Mem& from, int bytes);
  void emit_poke(const Placed& at);
  void store_release(const arm::Gp& value, const arm::Gp& address);
  void emit_atomic(const Placed& at);
  void emit_exclusive_loop(const Placed& at, const arm::Gp& operand, const arm::Gp& cell);
  void emit_consult(const Placed& at);

  const bool is_far_;
  arm::Assembler as_;
  std::optional<Placed> masked_;  // The last `and` that was left for its branch.
  std::optional<std::pair<Condition, CondCode>> flags_;  // What the last select tested.
};

// Whether `add` or `cmp` can take the number, and whether `and` can.
constexpr bool fits_sum(int64_t number) {
  return (number & ~int64_t{0xFFF}) == 0 || (number & ~int64_t{0xFFF000}) == 0;
}
bool fits_logic(uint64_t bits);

}  // namespace briljit::jit::a64
