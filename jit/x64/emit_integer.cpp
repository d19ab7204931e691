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
  if (left.value == zero_flag_of_ && immediate(right) == 0 &&
      (cond == Cond::eq || cond == Cond::ne))
    return cond == Cond::eq ? CondCode::kE : CondCode::kNE;
  const bool in_memory = !left.reg.valid() && !function_.is_constant(left.value) &&
                         (right.reg.valid() || immediate(right));
  if (masked_ && masked_->result.value == left.value)
    emit_fusible(mnemonic::kIdTest, masked_->in(0), operand(masked_->operands[1]));
  else if (in_memory)
    emit_fusible(mnemonic::kIdCmp, memory(left), operand(right));
  else if (const x86::Gp reg = in_register(left); immediate(right) == 0)
    emit_fusible(mnemonic::kIdTest, reg, reg);
  else
    emit_fusible(mnemonic::kIdCmp, reg, operand(right));
  constexpr CondCode codes[] = {CondCode::kE,  CondCode::kNE, CondCode::kL, CondCode::kGE,
                                CondCode::kLE, CondCode::kG,  CondCode::kB, CondCode::kAE,
                                CondCode::kBE, CondCode::kA};
  return codes[static_cast<size_t>(cond)];
}

// Writing a byte would wait for the rest of its register, and so for unrelated work.
void Emitter::emit_flag(const Placed& at) {
  const CondCode holds = emit_compare(at.inst.cond, at.operands[0], at.operands[1]);
  as_.mov(at.out().r32(), 0);
  as_.set(holds, at.out().r8());
}

void Emitter::emit_select(const Placed& at) {
  // Selects on one condition come in runs, and none of them changes the flags.
  const Condition condition = at.inst.condition();
  if (!flags_ || flags_->first != condition)
    flags_.emplace(condition, emit_compare(condition.cond, at.operands[0], at.operands[1]));
  const CondCode holds = flags_->second;
  const bool flips = at.operands[2].reg == at.result.reg ||
                     (immediate(at.operands[2]) && at.operands[3].reg != at.result.reg);
  const Location& chosen = at.operands[flips ? 3 : 2];
  load(at.out(), at.operands[flips ? 2 : 3]);
  if (chosen.reg.valid())
    as_.cmov(flips ? opposite(holds) : holds, at.out(), x86::gpq(chosen.reg));
  else
    as_.cmov(flips ? opposite(holds) : holds, at.out(), memory(chosen));
}

void Emitter::emit_binary(const Placed& at, asmjit::InstId id) {
  Location left = at.operands[0];
  Location right = at.operands[1];
  if (right.reg == at.result.reg && left.reg != right.reg) {
    std::swap(left, right);
    if (id == mnemonic::kIdSub) {
      as_.neg(at.out());
      id = mnemonic::kIdAdd;
    }
  }
  load(at.out(), left);
  as_.emit(id, at.out(), operand(right));
  zero_flag_of_ = id == mnemonic::kIdImul ? Value() : at.result.value;
}

void Emitter::emit_add(const Placed& at) {
  const Location& left = at.operands[0];
  const Location& right = at.operands[1];
  const bool third_register =
      left.reg.valid() && left.reg != at.result.reg && right.reg != at.result.reg;
  if (const auto number = immediate(right); third_register && number)
    as_.lea(at.out(), x86::ptr(at.in(0), *number));
  else if (third_register && right.reg.valid())
    as_.lea(at.out(), x86::ptr(at.in(0), at.in(1)));
  else
    emit_binary(at, mnemonic::kIdAdd);
}

void Emitter::emit_excess(const Placed& at) {
  const bool in_place = at.operands[1].reg != at.result.reg;
  const x86::Gp difference = in_place ? at.out() : x86::Gp(x86::rax);
  load(difference, at.operands[0]);
  as_.emit(mnemonic::kIdSub, difference, operand(at.operands[1]));
  as_.cmovb(difference, pooled(0));
  if (!in_place)
    as_.mov(at.out(), difference);
}

void Emitter::emit_multiply(const Placed& at) {
  const auto factor =
      static_cast<uint64_t>(function_.constant_of(at.operands[1].value).value_or(0));
  if (factor == 2 || factor == 3 || factor == 5 || factor == 9) {
    const x86::Gp reg = in_register(at.operands[0]);
    as_.lea(at.out(), x86::ptr(reg, reg, std::countr_zero(factor - 1)));
  } else if (std::has_single_bit(factor)) {
    load(at.out(), at.operands[0]);
    as_.shl(at.out(), std::countr_zero(factor));
  } else if (const auto number = immediate(at.operands[1])) {
    as_.imul(at.out(), in_register(at.operands[0]), *number);
  } else if (at.operands[1].reg == at.result.reg) {
    as_.imul(at.out(), in_register(at.operands[0]));
  } else {
    emit_binary(at, mnemonic::kIdImul);
  }
}

void Emitter::emit_multiply_high(const Placed& at) {
  load(x86::rax, at.operands[1]);
  if (at.operands[0].reg.valid())
    as_.imul(x86::rdx, x86::rax, at.in(0));
  else
    as_.imul(x86::rdx, x86::rax, memory(at.operands[0]));
  as_.mov(at.out(), x86::rdx);
}

// Most operands fit 32 bits, where dividing is cheaper. The processor traps on INT64_MIN / -1.
void Emitter::emit_division(const Placed& at) {
  const Label done = new_label();
  const x86::Gp divisor = at.in(1);
  load(x86::rax, at.operands[0]);
  as_.mov(x86::rdx, x86::rax);
  as_.or_(x86::rdx, divisor);
  as_.shr(x86::rdx, 32);
  jump_if(CondCode::kNZ, out_of_line([this, divisor, done] {
            const Label negate = new_label();
            emit_test_of(mnemonic::kIdCmp, divisor, asmjit::Imm(-1));
            jump_if(CondCode::kE, negate);
            as_.cqo(x86::rdx, x86::rax);
            as_.idiv(x86::rdx, x86::rax, divisor);
            jump(done);
            as_.bind(negate);
            as_.neg(x86::rax);
            as_.xor_(x86::edx, x86::edx);
            jump(done);
          }));
  as_.div(x86::edx, x86::eax, divisor.r32());
  as_.bind(done);
  as_.mov(at.out(), at.inst.op == Op::div ? x86::rax : x86::rdx);
}

void Emitter::emit_shift(const Placed& at, asmjit::InstId by_cl, asmjit::InstId by_any) {
  if (const auto bits = function_.constant_of(at.operands[1].value)) {
    load(at.out(), at.operands[0]);
    as_.emit(by_cl, at.out(), *bits & 63);
    return;
  }
  if (avx_) {
    as_.emit(by_any, at.out(), in_register(at.operands[0]), at.in(1));
    return;
  }
  // The count must be in cl.
  load(x86::rax, at.operands[0]);
  as_.mov(at.temporary(0), x86::rcx);
  load(x86::rcx, at.operands[1]);
  as_.emit(by_cl, x86::rax, x86::cl);
  as_.mov(x86::rcx, at.temporary(0));
  as_.mov(at.out(), x86::rax);
}

}  // namespace briljit::jit::x64
