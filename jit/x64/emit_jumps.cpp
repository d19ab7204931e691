// Jumps, and the compares that fuse with them. Under Options::pads_jumps, neither a jump of any
// kind nor such a pair crosses or ends on a 32-byte boundary; see host_needs_padded_jumps().
#include "jit/x64/emitter.h"

namespace briljit::jit::x64 {
namespace {

constexpr size_t boundary = 32;
constexpr size_t long_jump_bytes = 6;

}  // namespace

void Emitter::pad_for(size_t bytes) {
  if (environment_.options.pads_jumps && as_.offset() % boundary + bytes >= boundary)
    as_.align(asmjit::AlignMode::kCode, boundary);
}

void Emitter::emit_fusible(asmjit::InstId id, const asmjit::Operand& left,
                           const asmjit::Operand& right) {
  if (environment_.options.pads_jumps && fuses_) {
    // The only sure way to learn an instruction's size is to assemble it. A constant from the pool
    // takes as many bytes as any other operand that is relative to rip.
    const bool is_pooled = assembly::is_at_label(right);
    if (!measured_)
      measured_.emplace().attach(measuring_);
    assembly::rewind(measuring_);
    measuring_.emit(id, left, is_pooled ? asmjit::Operand(x86::qword_ptr(x86::rip)) : right);
    pad_for(measuring_.offset() + long_jump_bytes);
  }
  as_.emit(id, left, right);
}

void Emitter::jump_if(x86::CondCode cond, const Label& target) {
  pad_for(long_jump_bytes);
  as_.j(cond, target);
}

void Emitter::jump(const Label& target) {
  pad_for(long_jump_bytes - 1);
  as_.jmp(target);
}

// The table holds distances from its own start, so that the code can be placed anywhere.
void Emitter::emit_jump_table(const Location& subject, int64_t first,
                              std::span<const Label> targets) {
  const x86::Gp value = in_register(subject);
  const Label table = new_label();
  out_of_line([this, table, labels = std::vector(targets.begin(), targets.end())] {
    as_.align(asmjit::AlignMode::kData, 8);
    as_.bind(table);
    for (const Label& target : labels)
      assembly::embed_distance(as_, table, target);
  });
  const Label outside = new_label();
  zero_flag_of_ = {};
  as_.lea(x86::rax, x86::ptr(value, static_cast<int32_t>(-first)));
  emit_test_of(mnemonic::kIdCmp, x86::rax, asmjit::Imm(targets.size()));
  jump_if(x86::CondCode::kAE, outside);
  as_.lea(x86::rax, x86::ptr(table));
  as_.add(x86::rax, x86::qword_ptr(x86::rax, value, 3, static_cast<int32_t>(-8 * first)));
  pad_for(2);
  as_.jmp(x86::rax);
  as_.bind(outside);
}

void Emitter::emit_ret() {
  pad_for(1);
  as_.ret();
}

void Emitter::transfer_through(asmjit::InstId id, const x86::Mem& pointer) {
  constexpr size_t most_bytes = 7;
  pad_for(most_bytes);
  as_.emit(id, pointer);
}

x86::CondCode Emitter::emit_test(Cond cond, const Location& left, const Location& right) {
  fuses_ = true;
  const x86::CondCode holds = emit_compare(cond, left, right);
  fuses_ = false;
  return holds;
}

void Emitter::emit_test_of(asmjit::InstId id, const asmjit::Operand& left,
                           const asmjit::Operand& right) {
  fuses_ = true;
  emit_fusible(id, left, right);
  fuses_ = false;
}

}  // namespace briljit::jit::x64
