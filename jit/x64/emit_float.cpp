// Floats and vectors, in SSE2 or AVX2. Operands are never exchanged, since their order decides
// which NaN comes out.
#include "jit/x64/emitter.h"

namespace briljit::jit::x64 {
namespace {

#define ENCODINGS(sse, avx) \
  { mnemonic::kId##sse, mnemonic::kId##avx }

constexpr uint32_t first_scratch = 15;
constexpr uint32_t second_scratch = 14;

}  // namespace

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
  constexpr Encodings packed[] = {ENCODINGS(Addpd, Vaddpd), ENCODINGS(Subpd, Vsubpd),
                                  ENCODINGS(Mulpd, Vmulpd), ENCODINGS(Divpd, Vdivpd)};
  constexpr Encodings integer[] = {ENCODINGS(Paddq, Vpaddq), ENCODINGS(Psubq, Vpsubq),
                                   ENCODINGS(Por, Vpor)};
  const Op op = at.inst.op;
  const bool lanes = at.inst.kind == Kind::vector;
  const Encodings encodings =
      is_float_arithmetic(op)
          ? (lanes ? packed : scalar)[static_cast<int>(op) - static_cast<int>(Op::fadd)]
          : integer[op == Op::add   ? 0
                    : op == Op::sub ? 1
                                    : 2];
  const x86::Vec left = in_float_register(at.operands[0], first_scratch);
  // SSE takes a vector from memory only if it is aligned, and slots are not.
  emit_float(
      encodings, float_register(at.result), left,
      lanes && !avx_ ? in_float_register(at.operands[1], second_scratch) : operand(at.operands[1]));
}

x86::CondCode Emitter::emit_float_compare(Cond cond, const Location& left, const Location& right) {
  const bool negative = is_negation(cond);
  x86::CondCode holds = x86::CondCode::kNE;
  if (cond >= Cond::any) {
    as_.emit(pick(ENCODINGS(Movmskpd, Vmovmskpd)), x86::eax,
             in_float_register(left, first_scratch));
    as_.test(x86::eax, x86::eax);
  } else if (cond <= Cond::not_feq) {
    const x86::Xmm mask = x86::xmm(first_scratch);
    load(mask, left);
    if (avx_)
      as_.emit(mnemonic::kIdVcmpsd, mask, mask, operand(right), 0);
    else
      as_.emit(mnemonic::kIdCmpsd, mask, operand(right), 0);
    as_.emit(pick(ENCODINGS(Movd, Vmovd)), x86::eax, mask);
    as_.test(x86::eax, x86::eax);
  } else {
    // Asked this way round, the answer for a NaN is no.
    const x86::Vec greater = in_float_register(right, first_scratch);
    as_.emit(pick(ENCODINGS(Ucomisd, Vucomisd)), greater, operand(left));
    holds = cond <= Cond::not_flt ? x86::CondCode::kA : x86::CondCode::kAE;
  }
  return negative ? x86::negateCond(holds) : holds;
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
    return emit_float(
        is_minimum ? Encodings ENCODINGS(Minsd, Vminsd) : Encodings ENCODINGS(Maxsd, Vmaxsd), out,
        in_float_register(if_true, first_scratch), operand(if_false));
  const x86::Vec mask = x86::xmm(first_scratch);
  const x86::Vec other = x86::xmm(second_scratch);
  flags_.reset();
  if (compares_words(cond)) {
    as_.set(emit_compare(cond, at.operands[0], at.operands[1]), x86::al);
    as_.movzx(x86::eax, x86::al);
    as_.neg(x86::rax);
    as_.emit(pick(ENCODINGS(Movq, Vmovq)), mask, x86::rax);
  } else {
    // The predicates of cmpsd are equal, less, and less or equal, in the order of Cond.
    const int predicate = (static_cast<int>(cond) - static_cast<int>(Cond::feq)) / 2;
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

// There is no 64-bit multiply of lanes, so it is made of three 32-bit ones.
void Emitter::emit_vector_multiply(const Placed& at) {
  constexpr Encodings multiply = ENCODINGS(Pmuludq, Vpmuludq);
  constexpr Encodings add = ENCODINGS(Paddq, Vpaddq);
  const x86::Vec left = float_register(at.operands[0]);
  const x86::Vec right = float_register(at.operands[1]);
  const x86::Vec cross = float_register(second_scratch, Kind::vector);
  const x86::Vec other = float_register(first_scratch, Kind::vector);
  const x86::Vec out = float_register(at.result);
  emit_float(ENCODINGS(Psrlq, Vpsrlq), cross, left, asmjit::Imm(32));
  emit_float(multiply, cross, cross, right);
  emit_float(ENCODINGS(Psrlq, Vpsrlq), other, right, asmjit::Imm(32));
  emit_float(multiply, other, other, left);
  emit_float(add, cross, cross, other);
  emit_float(ENCODINGS(Psllq, Vpsllq), cross, cross, asmjit::Imm(32));
  emit_float(multiply, out, left, right);
  emit_float(add, out, out, cross);
}

void Emitter::emit_broadcast(const Placed& at) {
  const x86::Vec out = float_register(at.result);
  if (kind_of(at.operands[0]) == Kind::word)
    as_.emit(pick(ENCODINGS(Movq, Vmovq)), out.xmm(), in_register(at.operands[0]));
  else
    load(out.xmm(), at.operands[0]);
  if (avx_)
    as_.vpbroadcastq(out.ymm(), out.xmm());
  else
    as_.punpcklqdq(out.xmm(), out.xmm());
}

void Emitter::emit_ramp(const Placed& at) {
  std::array<int64_t, 4> lanes{};
  for (uint64_t i = 0; i < lanes.size(); ++i)
    lanes[i] = static_cast<int64_t>(i * at.inst.number);
  fetch(at.result, pooled(lanes, vector_bytes_));
}

void Emitter::emit_sum_lanes(const Placed& at) {
  const x86::Xmm half = x86::xmm(first_scratch);
  const x86::Xmm high = x86::xmm(second_scratch);
  const x86::Vec lanes = float_register(at.operands[0]);
  if (avx_) {
    as_.vextracti128(half, lanes.ymm(), 1);
    as_.vpaddq(half, half, lanes.xmm());
  } else {
    as_.movaps(half, lanes.xmm());
  }
  as_.emit(pick(ENCODINGS(Pshufd, Vpshufd)), high, half, 0xEE);
  emit_float(ENCODINGS(Paddq, Vpaddq), half, half, high);
  as_.emit(pick(ENCODINGS(Movq, Vmovq)), at.out(), half);
}

void Emitter::emit_match_lanes(const Placed& at) {
  const int64_t pattern = at.inst.number;
  const x86::Vec out = float_register(at.result);
  emit_float(ENCODINGS(Pcmpeqd, Vpcmpeqq), out, float_register(at.operands[0]),
             pooled({pattern, pattern, pattern, pattern}, vector_bytes_));
  if (avx_)
    return;
  // SSE2 compares halves, and a lane matches if both of its halves do.
  as_.pshufd(x86::xmm(first_scratch), out.xmm(), 0xB1);
  as_.pand(out.xmm(), x86::xmm(first_scratch));
}

}  // namespace briljit::jit::x64
