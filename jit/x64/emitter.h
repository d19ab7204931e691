// Writes x86-64 for a scheduled function, through asmjit's Assembler. The emitters are grouped by
// topic: emit_control.cpp, emit_moves.cpp, emit_integer.cpp, emit_float.cpp, emit_heap.cpp and
// emit_threads.cpp.
//
// r15 holds the Context and rbp the frame. rax, xmm14 and xmm15 are scratch, and so is rdx in a
// function that divides.
#pragma once

#include <asmjit/x86.h>

#include <map>

#include "jit/machine_code.h"
#include "jit/schedule.h"

namespace briljit::jit::x64 {

namespace x86 = asmjit::x86;
using asmjit::Label;
namespace mnemonic = x86::Inst;

constexpr auto context_register = x86::r15;

// A field of the running worker's Context.
#define CONTEXT_FIELD(field) x86::qword_ptr(context_register, offsetof(Context, field))

Target target_for(const Function& function);
// Whether compiled code allocates this many cells of a kind by itself.
constexpr int64_t max_inline_length(int cell_bytes) {
  return heap::largest_linear / cell_bytes;
}

class Emitter {
 public:
  Emitter(const Environment& environment, const Function& function, const Cfg& cfg,
          const Schedule& schedule, const Target& target,
          const std::function<bool(FunctionId)>& is_compiled);
  MachineCode run();

 private:
  // One instruction with the places of its result, operands and temporaries.
  struct Step {
    const Inst& inst;
    Location result;
    std::span<const Location> operands;
    std::array<Register, 2> temporaries;

    x86::Gp out() const { return x86::gpq(result.reg); }
    x86::Gp in(size_t index) const { return x86::gpq(operands[index].reg); }
    x86::Gp temporary(size_t index) const { return x86::gpq(temporaries[index]); }
  };
  // An SSE2 instruction and its AVX form.
  struct Encodings {
    asmjit::InstId sse, avx;
  };

  // emit_control.cpp
  void emit_block(BlockId block);
  void emit_step(const Step& step);
  void note_line(SiteId site);
  void emit_prologue();
  void emit_return(const Step& step);
  void emit_branch(const Step& step);
  void jump_to(BlockId target);
  void emit_check(const Step& step);
  void pass_words(std::span<const Location> words, size_t first = 0);
  void emit_call(FunctionId callee);
  void emit_fixed(const Step& step);
  void call_helper(Helper helper, Fault fault = Fault::complaint, int64_t detail = 0);
  void note_call(Fault fault = Fault::complaint, int64_t detail = 0);
  // The label of code that is placed after the function's body. It ends by jumping somewhere.
  Label out_of_line(std::function<void()> body);
  void mark_unsafe_from(size_t offset) { code_.unsafe.emplace_back(offset, as_.offset()); }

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
  void emit_flag(const Step& step);
  void emit_select(const Step& step);
  void emit_binary(const Step& step, asmjit::InstId id);
  void emit_add(const Step& step);
  void emit_multiply(const Step& step);
  void emit_multiply_high(const Step& step);
  void emit_division(const Step& step);
  void emit_shift(const Step& step, asmjit::InstId id);

  // emit_float.cpp
  asmjit::InstId pick(Encodings encodings) const { return avx_ ? encodings.avx : encodings.sse; }
  void emit_float(Encodings encodings, const x86::Vec& to, const x86::Vec& left,
                  const asmjit::Operand& right);
  void emit_float_binary(const Step& step);
  x86::CondCode emit_float_compare(Cond cond, const Location& left, const Location& right);
  void emit_cast(const Step& step);
  void emit_vector_multiply(const Step& step);
  void emit_broadcast(const Step& step);
  void emit_ramp(const Step& step);
  void emit_sum_lanes(const Step& step);
  void emit_match_pattern(const Step& step);

  // emit_heap.cpp
  x86::Mem cell(const Step& step) const;
  void emit_cells(const x86::Gp& to, const Location& reference);
  void emit_length(const Step& step);
  void emit_cell_type(const Step& step);
  void emit_is_initialized(const Step& step);
  void emit_load(const Step& step);
  void emit_store(const Step& step);
  void emit_note_pattern(const Step& step);
  Label pattern_path(Helper helper, const x86::Mem& address, const Label& resume);
  void emit_atomic(const Step& step);
  void emit_alloc(const Step& step);
  void emit_fill(const Step& step, int cell_size);
  void emit_release(const Step& step);

  // emit_threads.cpp
  void emit_service(const Step& step);
  void emit_mvar_access(bool takes, const Label& slow);
  void emit_throw(const Label& slow);
  void emit_call_cont(const Step& step);
  void emit_spawn(const Step& step);
  void emit_claim(const Step& step);
  void emit_recycle(const Step& step);

  struct OutOfLine {
    Label label;
    SiteId site;
    BlockId block;
    std::function<void()> body;
  };

  const Environment& environment_;
  const Function& function_;
  const Cfg& cfg_;
  const Schedule& schedule_;
  const Target& target_;
  const std::function<bool(FunctionId)>& is_compiled_;
  const bool avx_;

  asmjit::CodeHolder holder_;
  asmjit::StringLogger logger_;
  x86::Assembler as_;
  MachineCode code_;
  std::vector<Label> labels_;
  std::vector<BlockId> destinations_;
  std::vector<OutOfLine> out_of_line_;
  std::map<std::pair<uint32_t, std::array<int64_t, 4>>, Label, std::greater<>> pool_;
  int32_t frame_bytes_ = 0;
  bool makes_calls_ = false;
  BlockId block_, next_block_;
  SiteId site_;
  std::optional<std::pair<Condition, x86::CondCode>> flags_;  // What the last select tested.
};

}  // namespace briljit::jit::x64
