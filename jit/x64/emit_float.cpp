// Floats, in SSE2 or AVX. Operands are never exchanged, since their order decides which NaN comes
// out.
#include "jit/x64/emitter.h"

namespace briljit::jit::x64 {
void Emitter::emit_float(Encodings encodings, const x86::Vec& to, const x86::Vec& left,
                         const asmjit::Operand& right) {
  if (avx_) {
    as_.emit(encodings.avx, to, left, right);
    return;
  }
  const x86::Vec target = right == to && left != to ? x86::xmm(first_scratch) : to.xmm();
  if (left != target)
    as_.movaps(target.xmm(), left.xmm());
  as_.emit(encodings.sse, target, right);
  if (target != to)
    as_.movaps(to.xmm(), target.xmm());
}

void Emitter::emit_float_binary(const Placed& at) {
  constexpr Encodings scalar[] = {ENCODINGS(Addsd, Vaddsd), ENCODINGS(Subsd, Vsubsd),
                                  ENCODINGS(Mulsd, Vmulsd), ENCODINGS(Divsd, Vdivsd)};
  const Encodings encodings = scalar[static_cast<int>(at.inst.op) - static_cast<int>(Op::fadd)];
  emit_float(encodings, float_register(at.result), in_float_register(at.operands[0], first_scratch),
             operand(at.operands[1]));
}

x86::CondCode Emitter::emit_float_compare(Cond cond, const Location& left, const Location& right) {
  const bool negative = is_negation(cond);
  x86::CondCode holds = x86::CondCode::kNE;
  if (cond >= Cond::any) {
    as_.emit(pick(ENCODINGS(Pmovmskb, Vpmovmskb)), x86::eax,
             in_float_register(left, first_scratch));
    emit_fusible(mnemonic::kIdTest, x86::eax, x86::eax);
  } else if (cond <= Cond::not_feq) {
    const auto mask = x86::xmm(first_scratch);
    load(mask, left);
    if (avx_)
      as_.emit(mnemonic::kIdVcmpsd, mask, mask, operand(right), 0);
    else
      as_.emit(mnemonic::kIdCmpsd, mask, operand(right), 0);
    as_.emit(pick(ENCODINGS(Movd, Vmovd)), x86::eax, mask);
    emit_fusible(mnemonic::kIdTest, x86::eax, x86::eax);
  } else {
    // Asked this way round, the answer for a NaN is no.
    const x86::Vec greater = in_float_register(right, first_scratch);
    as_.emit(pick(ENCODINGS(Ucomisd, Vucomisd)), greater, operand(left));
    holds = cond <= Cond::not_flt ? x86::CondCode::kA : x86::CondCode::kAE;
  }
  return negative ? opposite(holds) : holds;
}

void Emitter::emit_float_select(const Placed& at) {
  const Cond cond = at.inst.cond;
  const Location& if_true = at.operands[is_negation(cond) && !compares_words(cond) ? 3 : 2];
  const Location& if_false = at.operands[is_negation(cond) && !compares_words(cond) ? 2 : 3];
  const x86::Vec out = float_register(at.result);
  // The processor's minimum and maximum give their second operand unless the first wins outright.
  const bool is_less = cond == Cond::flt || cond == Cond::not_flt;
  const bool is_minimum =
      is_less && if_true.value == at.inst.args[0] && if_false.value == at.inst.args[1];
  const bool is_maximum =
      is_less && if_true.value == at.inst.args[1] && if_false.value == at.inst.args[0];
  if (is_minimum || is_maximum)
    return emit_float(is_minimum ? ENCODINGS(Minsd, Vminsd) : ENCODINGS(Maxsd, Vmaxsd), out,
                      in_float_register(if_true, first_scratch), operand(if_false));
  const x86::Vec mask = x86::xmm(first_scratch);
  const x86::Vec other = x86::xmm(second_scratch);
  flags_.reset();
  if (compares_words(cond)) {
    const x86::CondCode holds = emit_compare(cond, at.operands[0], at.operands[1]);
    as_.mov(x86::eax, 0);
    as_.set(holds, x86::al);
    as_.neg(x86::rax);
    as_.emit(pick(ENCODINGS(Movq, Vmovq)), mask, x86::rax);
  } else {
    const int predicate = float_predicate(cond);
    load(mask, at.operands[0]);
    if (avx_)
      as_.emit(mnemonic::kIdVcmpsd, mask, mask, operand(at.operands[1]), predicate);
    else
      as_.emit(mnemonic::kIdCmpsd, mask, operand(at.operands[1]), predicate);
  }
  load(other, if_true);
  emit_float(ENCODINGS(Andpd, Vandpd), other, other, mask);
  load(out, if_false);
  emit_float(ENCODINGS(Andnpd, Vandnpd), mask, mask, out);
  emit_float(ENCODINGS(Orpd, Vorpd), out, other, mask);
}

void Emitter::emit_cast(const Placed& at) {
  if (at.operands[0].reg.valid())
    as_.emit(pick(ENCODINGS(Movq, Vmovq)), operand(at.result), operand(at.operands[0]));
  else
    fetch(at.result, memory(at.operands[0]));
}

}  // namespace briljit::jit::x64
