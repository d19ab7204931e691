// Writes x86-64 for a function whose registers are assigned, through asmjit's Assembler. The
// emitters are grouped by topic, in the files that the class lists.
//
// r15 holds the Context and rbp the frame. rax, xmm14 and xmm15 are scratch, and so is rdx near a
// division.
#pragma once

#include "jit/backend/code_writer.h"

namespace briljit::jit::x64 {

namespace x86 = asmjit::x86;
using assembly::opposite;
using assembly::with_size;
namespace mnemonic = x86::Inst;

constexpr auto context_register = x86::r15;

// A field of the running worker's Context.
#define CONTEXT_FIELD(field) x86::qword_ptr(context_register, offsetof(Context, field))

constexpr uint32_t first_scratch = 15;
constexpr uint32_t second_scratch = 14;

// An SSE2 instruction and its AVX form.
struct Encodings {
  asmjit::InstId sse, avx;
};
#define ENCODINGS(sse, avx) (Encodings{mnemonic::kId##sse, mnemonic::kId##avx})

// The predicates of cmpsd are equal, less, and less or equal, in the order of Cond.
constexpr int float_predicate(Cond cond) {
  return (static_cast<int>(cond) - static_cast<int>(Cond::feq)) / 2;
}

class Emitter final : CodeWriter {
 public:
  explicit Emitter(const Allocated& allocated);
  MachineCode run() { return write(as_); }

 private:
  struct Placed : Placement {
    x86::Gp out() const { return x86::gpq(result.reg); }
    x86::Gp in(size_t index) const { return x86::gpq(operands[index].reg); }
    x86::Gp temporary(size_t index) const { return x86::gpq(temporaries[index]); }
  };

  // emit_control.cpp
  void emit_action(const Placement& placed, std::span<const Action> following) override;
  void emit_inst(const Placed& at);
  void emit_trap() override { as_.ud2(); }
  void emit_branch(const Placed& at);
  void emit_jump_table(const Location& subject, int64_t first,
                       std::span<const Label> targets) override;
  void jump_unless(const Placed& at, const Label& target);
  void emit_whole_length(const Placed& at);

  // emit_calls.cpp
  void emit_start(bool is_called, bool builds_frame) override;
  void emit_return(const Placed& at);
  void emit_unwind(const Placed& at);
  void emit_service(const Placed& at);
  uint32_t emit_linked_call() override;
  void set_request(uint32_t number) override { as_.mov(x86::eax, number); }
  void call_stub(size_t offset) override {
    transfer_through(mnemonic::kIdCall, in_context(offset));
  }

  // emit_jumps.cpp
  void pad_for(size_t bytes);
  // An instruction that sets the flags, perhaps for a jump that follows at once.
  void emit_fusible(asmjit::InstId id, const asmjit::Operand& left, const asmjit::Operand& right);
  // emit_compare(), for such a jump.
  x86::CondCode emit_test(Cond cond, const Location& left, const Location& right);
  void emit_test_of(asmjit::InstId id, const asmjit::Operand& left, const asmjit::Operand& right);
  void jump_if(x86::CondCode cond, const Label& target);
  void jump(const Label& target) override;
  void emit_ret();
  void transfer_through(asmjit::InstId id, const x86::Mem& pointer);

  // emit_moves.cpp
  std::optional<int32_t> immediate(const Location& location) const;
  x86::Mem pooled(int64_t word) { return pooled_lanes(word, 8); }
  x86::Mem pooled_lanes(int64_t word, uint32_t bytes) {
    return pooled({word, word, word, word}, bytes);
  }
  x86::Mem pooled(const std::array<int64_t, 4>& lanes, uint32_t bytes) {
    return x86::ptr(pooled_label(lanes, bytes), 0, bytes);
  }
  x86::Vec float_register(uint32_t index, Kind kind) const;
  x86::Vec float_register(const Location& location) const {
    return float_register(location.reg - first_float_register, kind_of(location));
  }
  x86::Mem memory(const Location& location);
  // A register, memory, or for a word perhaps an immediate.
  asmjit::Operand operand(const Location& location);
  void load(const x86::Gp& to, const Location& from);
  void load(const x86::Vec& to, const Location& from);
  void fetch(const Location& to, const x86::Mem& from);
  asmjit::InstId float_move(Kind kind) const;
  x86::Gp in_register(const Location& location);
  x86::Vec in_float_register(const Location& location, uint32_t scratch);
  void store(const x86::Mem& place, const Location& from);
  void move(const Location& to, const Location& from) override;
  void store_in_context(size_t offset, const Location& from) override {
    store(in_context(offset), from);
  }
  Register scratch_for(Kind kind) const override;
  static x86::Mem in_context(size_t offset) {
    return x86::qword_ptr(context_register, static_cast<int32_t>(offset));
  }

  // emit_integer.cpp
  x86::CondCode emit_compare(Cond cond, Location left, Location right);
  void emit_flag(const Placed& at);
  void emit_select(const Placed& at);
  void emit_binary(const Placed& at, asmjit::InstId id);
  void emit_add(const Placed& at);
  void emit_excess(const Placed& at);
  void emit_multiply(const Placed& at);
  void emit_multiply_high(const Placed& at);
  void emit_division(const Placed& at);
  void emit_shift(const Placed& at, asmjit::InstId by_cl, asmjit::InstId by_any);

  // emit_float.cpp
  asmjit::InstId pick(Encodings encodings) const { return avx_ ? encodings.avx : encodings.sse; }
  void emit_float(Encodings encodings, const x86::Vec& to, const x86::Vec& left,
                  const asmjit::Operand& right);
  void emit_float_binary(const Placed& at);
  x86::CondCode emit_float_compare(Cond cond, const Location& left, const Location& right);
  void emit_float_select(const Placed& at);
  void emit_cast(const Placed& at);

  // emit_numeric.cpp
  void emit_numeric(const Placed& at);
  void emit_bit_count(const Placed& at);
  void emit_vector_numeric(const Placed& at);
  void emit_vector_popcount(const x86::Vec& out, const x86::Vec& in);

  // emit_vector.cpp
  x86::Vec vector_scratch(uint32_t index) const;
  asmjit::Operand vector_operand(const Location& location);
  void emit_vector(const Placed& at);
  void emit_vector_signed_shift(const Placed& at);
  void emit_vector_multiply(const Placed& at);
  void emit_vector_compare(const Inst& inst, const x86::Vec& out, const x86::Vec& left,
                           const asmjit::Operand& right);
  void emit_vector_select(const Placed& at);
  void emit_vector_load(const Placed& at);
  void emit_vector_store(const Placed& at);
  void emit_broadcast(const Placed& at);
  void emit_ramp(const Placed& at);
  void emit_lane(const Placed& at);

  // emit_memory.cpp
  bool defer_load(const Placed& load, std::span<const Action> following);
  bool can_read_memory(const Placed& user, Value loaded) const;
  void emit_with_deferred_load(const Placed& user);
  x86::Mem cell(const Placed& at) const;
  static x86::Mem field(const Placed& at);
  void emit_load(const Placed& at, const x86::Mem& from);
  void emit_store(const x86::Mem& to, const Location& value);
  void emit_atomic(const Placed& at);
  void emit_consult(const Placed& at);

  const bool avx_, avx512_;
  const uint32_t vector_bytes_;
  x86::Assembler as_;
  std::optional<assembly::Buffer> measured_;
  x86::Assembler measuring_;
  bool fuses_ = false;
  // A load that has been left for its only user to make.
  struct Deferred {
    Value value, user;
    x86::Mem from;
  } deferred_;
  std::optional<Placed> masked_;  // The last `and` that was left for its branch.
  std::optional<std::pair<Condition, x86::CondCode>> flags_;  // What the last select tested.
  Value zero_flag_of_;  // The result of the instruction before, if the zero flag tells of it.
};

}  // namespace briljit::jit::x64
