// Writes x86-64 for a function whose registers are assigned, through asmjit's Assembler. The
// emitters are grouped by topic, in the files that the class lists.
//
// r15 holds the Context and rbp the frame. rax, xmm14 and xmm15 are scratch, and so is rdx near a
// division.
#pragma once

#include <asmjit/x86.h>

#include <map>

#include "jit/backend/machine_code.h"
#include "jit/regalloc/assignment.h"

namespace briljit::jit::x64 {

namespace x86 = asmjit::x86;
using asmjit::Label;
namespace mnemonic = x86::Inst;

constexpr auto context_register = x86::r15;
constexpr auto outer_frame = x86::gpq(target::outer_frame_register);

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

class Emitter {
 public:
  Emitter(const Environment& environment, const Function& function, const Cfg& cfg,
          const Assignment& assignment, const RegisterRules& rules,
          const std::function<bool(FunctionId)>& is_compiled);
  MachineCode run();

 private:
  // One instruction with the places of its result, operands and temporaries.
  struct Placed {
    const Inst& inst;
    Location result;
    std::span<const Location> operands;
    std::array<Register, 2> temporaries;
    bool is_used;

    x86::Gp out() const { return x86::gpq(result.reg); }
    x86::Gp in(size_t index) const { return x86::gpq(operands[index].reg); }
    x86::Gp temporary(size_t index) const { return x86::gpq(temporaries[index]); }
  };

  // emit_control.cpp
  Placed placed(const Action& action) const;
  void emit_block(BlockId block);
  void emit_inst(const Placed& at);
  void note_line(SiteId site);
  void emit_branch(const Placed& at);
  void jump_to(BlockId target);
  void emit_check(const Placed& at);
  void emit_whole_length(const Placed& at);
  Label failure_of(const Placed& guard, uint32_t retry_offset = no_index);
  // The label of code that is placed after the function's body. It ends by jumping somewhere.
  Label out_of_line(std::function<void()> body);
  void mark_unsafe_from(size_t offset);

  // emit_calls.cpp
  void emit_prologue();
  void emit_return(const Placed& at);
  void pass_words(std::span<const Location> words, uint64_t skipped = 0);
  void emit_unwind(const Placed& at);
  void emit_service(const Placed& at);
  void emit_helper(const Placed& at);
  void emit_call(const Placed& at);
  uint32_t emit_linked(uint8_t opcode);
  void emit_descend(const Placed& at);
  void emit_restart();
  void after_call();
  void emit_fixed(const Placed& at);
  void call_helper(Helper helper, Fault fault = Fault::complaint, int64_t detail = 0);
  void note_call(Fault fault = Fault::complaint, int64_t detail = 0);

  // emit_jumps.cpp
  void pad_for(size_t bytes);
  // An instruction that sets the flags, perhaps for a jump that follows at once.
  void emit_fusible(asmjit::InstId id, const asmjit::Operand& left, const asmjit::Operand& right);
  // emit_compare(), for such a jump.
  x86::CondCode emit_test(Cond cond, const Location& left, const Location& right);
  void emit_test_of(asmjit::InstId id, const asmjit::Operand& left, const asmjit::Operand& right);
  void jump_if(x86::CondCode cond, const Label& target);
  void jump(const Label& target);
  void emit_ret();
  void transfer_through(asmjit::InstId id, const x86::Mem& pointer);

  // emit_moves.cpp
  std::optional<int32_t> immediate(const Location& location) const;
  x86::Mem pooled(int64_t word) { return pooled({word, word, word, word}, 8); }
  x86::Mem pooled(const std::array<int64_t, 4>& lanes, uint32_t bytes);
  void emit_pool();
  Kind kind_of(const Location& location) const { return function_[location.value].kind; }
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
  void store(x86::Mem to, const Location& from);
  void move(const Location& to, const Location& from);
  void move_all(std::vector<Move> moves);
  static x86::Mem argument(size_t index);

  // emit_integer.cpp
  x86::CondCode emit_compare(Cond cond, Location left, Location right);
  bool defer_mask(const Placed& mask, std::span<const Action> following);
  void emit_flag(const Placed& at);
  void emit_select(const Placed& at);
  void emit_binary(const Placed& at, asmjit::InstId id);
  void emit_add(const Placed& at);
  void emit_excess(const Placed& at);
  void emit_leading_zeros(const Placed& at);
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

  struct OutOfLine {
    Label label;
    SiteId site;
    BlockId block;
    std::function<void()> body;
  };

  const Environment& environment_;
  const Function& function_;
  const Cfg& cfg_;
  const Assignment& assignment_;
  const RegisterRules& rules_;
  const std::function<bool(FunctionId)>& is_compiled_;
  const bool avx_, avx512_;
  const uint32_t vector_bytes_;

  asmjit::CodeHolder holder_;
  asmjit::StringLogger logger_;
  x86::Assembler as_;
  asmjit::CodeHolder measured_;
  x86::Assembler measuring_;
  bool fuses_ = false;
  MachineCode code_;
  std::vector<Label> labels_;
  std::vector<BlockId> destinations_;
  std::vector<OutOfLine> out_of_line_;
  std::map<std::pair<uint32_t, std::array<int64_t, 4>>, Label, std::greater<>> pool_;
  int32_t frame_bytes_ = 0;
  bool makes_calls_ = false;
  const Inst* descent_ = nullptr;
  std::vector<uint32_t> use_counts_;
  // A load that has been left for its only user to make.
  struct Deferred {
    Value value, user;
    x86::Mem from;
  } deferred_;
  std::optional<Placed> masked_;  // The last `and` that was left for its branch.
  BlockId block_, next_block_;
  SiteId site_;
  Value emitted_;                                             // Invalid out of line.
  std::optional<std::pair<Condition, x86::CondCode>> flags_;  // What the last select tested.
};

}  // namespace briljit::jit::x64
