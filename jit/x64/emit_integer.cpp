// Arithmetic and comparisons on words.
#include <bit>

#include "jit/x64/emitter.h"

namespace briljit::jit::x64 {

using x86::CondCode;

CondCode Emitter::emit_compare(Cond cond, Location left, Location right) {
  if (!compares_words(cond))
    return emit_float_compare(cond, left, right);
  if (!left.reg.valid() && function_.is_constant(left.value)) {
    std::swap(left, right);
    cond = swapped(cond);
  }
  const bool in_memory = !left.reg.valid() && !function_.is_constant(left.value) &&
                         (right.reg.valid() || immediate(right));
  if (in_memory)
    as_.emit(mnemonic::kIdCmp, memory(left), operand(right));
  else if (const x86::Gp reg = in_register(left); immediate(right) == 0)
    as_.test(reg, reg);
  else
    as_.emit(mnemonic::kIdCmp, reg, operand(right));
  constexpr CondCode codes[] = {CondCode::kE,  CondCode::kNE, CondCode::kL, CondCode::kGE,
                                CondCode::kLE, CondCode::kG,  CondCode::kB, CondCode::kAE,
                                CondCode::kBE, CondCode::kA};
  return codes[static_cast<size_t>(cond)];
}

void Emitter::emit_flag(const Step& step) {
  as_.set(emit_compare(step.inst.cond, step.operands[0], step.operands[1]), x86::al);
  as_.movzx(step.out().r32(), x86::al);
}

void Emitter::emit_select(const Step& step) {
  // Selects on one condition come in runs, and none of them changes the flags.
  const Condition condition = step.inst.condition();
  if (!flags_ || flags_->first != condition)
    flags_.emplace(condition, emit_compare(condition.cond, step.operands[0], step.operands[1]));
  const CondCode holds = flags_->second;
  const bool flips = step.operands[2].reg == step.result.reg ||
                     (immediate(step.operands[2]) && step.operands[3].reg != step.result.reg);
  const Location& chosen = step.operands[flips ? 3 : 2];
  load(step.out(), step.operands[flips ? 2 : 3]);
  as_.cmov(flips ? x86::negateCond(holds) : holds, step.out(), in_register(chosen));
}

void Emitter::emit_binary(const Step& step, asmjit::InstId id) {
  Location left = step.operands[0];
  Location right = step.operands[1];
  if (right.reg == step.result.reg && left.reg != right.reg) {
    std::swap(left, right);
    if (id == mnemonic::kIdSub) {
      as_.neg(step.out());
      id = mnemonic::kIdAdd;
    }
  }
  load(step.out(), left);
  as_.emit(id, step.out(), operand(right));
}

void Emitter::emit_add(const Step& step) {
  const Location& left = step.operands[0];
  const Location& right = step.operands[1];
  const bool third_register =
      left.reg.valid() && left.reg != step.result.reg && right.reg != step.result.reg;
  if (const auto number = immediate(right); third_register && number)
    as_.lea(step.out(), x86::ptr(step.in(0), *number));
  else if (third_register && right.reg.valid())
    as_.lea(step.out(), x86::ptr(step.in(0), step.in(1)));
  else
    emit_binary(step, mnemonic::kIdAdd);
}

void Emitter::emit_multiply(const Step& step) {
  const auto factor =
      static_cast<uint64_t>(function_.constant_of(step.operands[1].value).value_or(0));
  if (factor == 2 || factor == 3 || factor == 5 || factor == 9) {
    const x86::Gp reg = in_register(step.operands[0]);
    as_.lea(step.out(), x86::ptr(reg, reg, std::countr_zero(factor - 1)));
  } else if (std::has_single_bit(factor)) {
    load(step.out(), step.operands[0]);
    as_.shl(step.out(), std::countr_zero(factor));
  } else if (const auto number = immediate(step.operands[1])) {
    as_.imul(step.out(), in_register(step.operands[0]), *number);
  } else if (step.operands[1].reg == step.result.reg) {
    as_.imul(step.out(), in_register(step.operands[0]));
  } else {
    emit_binary(step, mnemonic::kIdImul);
  }
}

void Emitter::emit_multiply_high(const Step& step) {
  load(x86::rax, step.operands[1]);
  if (step.operands[0].reg.valid())
    as_.imul(x86::rdx, x86::rax, step.in(0));
  else
    as_.imul(x86::rdx, x86::rax, memory(step.operands[0]));
  as_.mov(step.out(), x86::rdx);
}

// Most operands fit 32 bits, where dividing is cheaper. The processor traps on INT64_MIN / -1.
void Emitter::emit_division(const Step& step) {
  const Label done = as_.newLabel();
  const x86::Gp divisor = step.in(1);
  load(x86::rax, step.operands[0]);
  as_.mov(x86::rdx, x86::rax);
  as_.or_(x86::rdx, divisor);
  as_.shr(x86::rdx, 32);
  as_.jnz(out_of_line([this, divisor, done] {
    const Label negate = as_.newLabel();
    as_.cmp(divisor, -1);
    as_.short_().je(negate);
    as_.cqo(x86::rdx, x86::rax);
    as_.idiv(x86::rdx, x86::rax, divisor);
    as_.jmp(done);
    as_.bind(negate);
    as_.neg(x86::rax);
    as_.xor_(x86::edx, x86::edx);
    as_.jmp(done);
  }));
  as_.div(x86::edx, x86::eax, divisor.r32());
  as_.bind(done);
  as_.mov(step.out(), step.inst.op == Op::div ? x86::rax : x86::rdx);
}

void Emitter::emit_shift(const Step& step, asmjit::InstId id) {
  if (const auto bits = function_.constant_of(step.operands[1].value)) {
    load(step.out(), step.operands[0]);
    as_.emit(id, step.out(), *bits & 63);
    return;
  }
  // The count must be in cl.
  load(x86::rax, step.operands[0]);
  as_.mov(step.temporary(0), x86::rcx);
  load(x86::rcx, step.operands[1]);
  as_.emit(id, x86::rax, x86::cl);
  as_.mov(x86::rcx, step.temporary(0));
  as_.mov(step.out(), x86::rax);
}

}  // namespace briljit::jit::x64
