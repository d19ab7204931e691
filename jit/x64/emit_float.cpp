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

void Emitter::emit_float_binary(const Step& step) {
  constexpr Encodings scalar[] = {ENCODINGS(Addsd, Vaddsd), ENCODINGS(Subsd, Vsubsd),
                                  ENCODINGS(Mulsd, Vmulsd), ENCODINGS(Divsd, Vdivsd)};
  constexpr Encodings packed[] = {ENCODINGS(Addpd, Vaddpd), ENCODINGS(Subpd, Vsubpd),
                                  ENCODINGS(Mulpd, Vmulpd), ENCODINGS(Divpd, Vdivpd)};
  constexpr Encodings integer[] = {ENCODINGS(Paddq, Vpaddq), ENCODINGS(Psubq, Vpsubq),
                                   ENCODINGS(Por, Vpor)};
  const Op op = step.inst.op;
  const bool lanes = step.inst.kind == Kind::vector;
  const Encodings encodings =
      op >= Op::fadd ? (lanes ? packed : scalar)[static_cast<int>(op) - static_cast<int>(Op::fadd)]
                     : integer[op == Op::add   ? 0
                               : op == Op::sub ? 1
                                               : 2];
  const x86::Vec left = in_float_register(step.operands[0], first_scratch);
  // SSE takes a vector from memory only if it is aligned, and slots are not.
  emit_float(encodings, float_register(step.result), left,
             lanes && !avx_ ? in_float_register(step.operands[1], second_scratch)
                            : operand(step.operands[1]));
}

x86::CondCode Emitter::emit_float_compare(Cond cond, const Location& left, const Location& right) {
  const bool negative = static_cast<int>(cond) % 2 == 1;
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

void Emitter::emit_cast(const Step& step) {
  if (step.operands[0].reg.valid())
    as_.emit(pick(ENCODINGS(Movq, Vmovq)), operand(step.result), operand(step.operands[0]));
  else
    fetch(step.result, memory(step.operands[0]));
}

// There is no 64-bit multiply of lanes, so it is made of three 32-bit ones.
void Emitter::emit_vector_multiply(const Step& step) {
  constexpr Encodings multiply = ENCODINGS(Pmuludq, Vpmuludq);
  constexpr Encodings add = ENCODINGS(Paddq, Vpaddq);
  const x86::Vec left = float_register(step.operands[0]);
  const x86::Vec right = float_register(step.operands[1]);
  const x86::Vec cross = float_register(second_scratch, Kind::vector);
  const x86::Vec other = float_register(first_scratch, Kind::vector);
  const x86::Vec out = float_register(step.result);
  emit_float(ENCODINGS(Psrlq, Vpsrlq), cross, left, asmjit::Imm(32));
  emit_float(multiply, cross, cross, right);
  emit_float(ENCODINGS(Psrlq, Vpsrlq), other, right, asmjit::Imm(32));
  emit_float(multiply, other, other, left);
  emit_float(add, cross, cross, other);
  emit_float(ENCODINGS(Psllq, Vpsllq), cross, cross, asmjit::Imm(32));
  emit_float(multiply, out, left, right);
  emit_float(add, out, out, cross);
}

void Emitter::emit_broadcast(const Step& step) {
  const x86::Vec out = float_register(step.result);
  if (kind_of(step.operands[0]) == Kind::word)
    as_.emit(pick(ENCODINGS(Movq, Vmovq)), out.xmm(), in_register(step.operands[0]));
  else
    load(out.xmm(), step.operands[0]);
  if (avx_)
    as_.vpbroadcastq(out.ymm(), out.xmm());
  else
    as_.punpcklqdq(out.xmm(), out.xmm());
}

void Emitter::emit_ramp(const Step& step) {
  std::array<int64_t, 4> lanes{};
  for (uint64_t i = 0; i < lanes.size(); ++i)
    lanes[i] = static_cast<int64_t>(i * step.inst.number);
  fetch(step.result, pooled(lanes, 8 * environment_.options.lanes()));
}

void Emitter::emit_sum_lanes(const Step& step) {
  const x86::Xmm half = x86::xmm(first_scratch);
  const x86::Xmm high = x86::xmm(second_scratch);
  const x86::Vec lanes = float_register(step.operands[0]);
  if (avx_) {
    as_.vextracti128(half, lanes.ymm(), 1);
    as_.vpaddq(half, half, lanes.xmm());
  } else {
    as_.movaps(half, lanes.xmm());
  }
  as_.emit(pick(ENCODINGS(Pshufd, Vpshufd)), high, half, 0xEE);
  emit_float(ENCODINGS(Paddq, Vpaddq), half, half, high);
  as_.emit(pick(ENCODINGS(Movq, Vmovq)), step.out(), half);
}

void Emitter::emit_match_pattern(const Step& step) {
  constexpr int64_t pattern = heap::uninitialized;
  const x86::Vec out = float_register(step.result);
  emit_float(ENCODINGS(Pcmpeqd, Vpcmpeqq), out, float_register(step.operands[0]),
             pooled({pattern, pattern, pattern, pattern}, 8 * environment_.options.lanes()));
  if (avx_)
    return;
  // SSE2 compares halves, and a lane matches if both of its halves do.
  as_.pshufd(x86::xmm(first_scratch), out.xmm(), 0xB1);
  as_.pand(out.xmm(), x86::xmm(first_scratch));
}

}  // namespace briljit::jit::x64
