// Vectors, in SSE2, AVX2, or AVX2 with a few instructions of AVX-512. The first operand is in a
// register; see demands().
#include "jit/x64/emitter.h"

namespace briljit::jit::x64 {

x86::Vec Emitter::vector_scratch(uint32_t index) const {
  return float_register(index, Kind::vector);
}

// SSE takes a vector from memory only if it is aligned, and slots are not.
asmjit::Operand Emitter::vector_operand(const Location& location) {
  return avx_ ? operand(location) : in_float_register(location, second_scratch);
}

void Emitter::emit_vector(const Placed& at) {
  const x86::Vec out = float_register(at.result);
  const bool bytes = at.inst.bytes == 1;
  const auto binary = [&](Encodings encodings) {
    emit_float(encodings, out, float_register(at.operands[0]), vector_operand(at.operands[1]));
  };
  const auto shift = [&](Encodings encodings) {
    emit_float(encodings, out, float_register(at.operands[0]),
               asmjit::Imm(function_[at.inst.args[1]].number & 63));
  };
  // clang-format off
  switch (at.inst.op) {
    case Op::add: return binary(bytes ? ENCODINGS(Paddb, Vpaddb) : ENCODINGS(Paddq, Vpaddq));
    case Op::sub: return binary(bytes ? ENCODINGS(Psubb, Vpsubb) : ENCODINGS(Psubq, Vpsubq));
    case Op::bit_and: return binary(ENCODINGS(Pand, Vpand));
    case Op::bit_or: return binary(ENCODINGS(Por, Vpor));
    case Op::bit_xor: return binary(ENCODINGS(Pxor, Vpxor));
    case Op::fadd: return binary(ENCODINGS(Addpd, Vaddpd));
    case Op::fsub: return binary(ENCODINGS(Subpd, Vsubpd));
    case Op::fmul: return binary(ENCODINGS(Mulpd, Vmulpd));
    case Op::fdiv: return binary(ENCODINGS(Divpd, Vdivpd));
    case Op::shl: return shift(ENCODINGS(Psllq, Vpsllq));
    case Op::shr: return shift(ENCODINGS(Psrlq, Vpsrlq));
    case Op::sar: return avx512_ ? shift({0, mnemonic::kIdVpsraq}) : emit_vector_signed_shift(at);
    case Op::mul: return emit_vector_multiply(at);
    case Op::numeric: return emit_vector_numeric(at);
    case Op::compare: return emit_vector_compare(at.inst, out, float_register(at.operands[0]), vector_operand(at.operands[1]));
    case Op::select: return emit_vector_select(at);
    case Op::load: return emit_vector_load(at);
    case Op::broadcast: return emit_broadcast(at);
    case Op::ramp: return emit_ramp(at);
    case Op::sum_bytes: return emit_float(ENCODINGS(Psadbw, Vpsadbw), out, float_register(at.operands[0]), pooled({}, vector_bytes_));
    case Op::reverse_lanes: as_.emit(pick(ENCODINGS(Pshufd, Vpermq)), out, float_register(at.operands[0]), avx_ ? 0x1B : 0x4E); return;
    default: BRILJIT_UNREACHABLE("the vectoriser makes no such instruction");
  }
  // clang-format on
}

// With its bits flipped, a negative lane can be shifted like any other.
void Emitter::emit_vector_signed_shift(const Placed& at) {
  const auto sign = x86::ymm(first_scratch);
  const auto out = float_register(at.result).ymm();
  const auto lanes = float_register(at.operands[0]).ymm();
  as_.vpxor(sign, sign, sign);
  as_.vpcmpgtq(sign, sign, lanes);
  as_.vpxor(out, lanes, sign);
  as_.vpsrlq(out, out, function_[at.inst.args[1]].number & 63);
  as_.vpxor(out, out, sign);
}

// Without AVX-512, a 64-bit multiply of lanes is made of up to three 32-bit ones.
void Emitter::emit_vector_multiply(const Placed& at) {
  constexpr Encodings multiply = ENCODINGS(Pmuludq, Vpmuludq);
  constexpr Encodings add = ENCODINGS(Paddq, Vpaddq);
  const x86::Vec left = float_register(at.operands[0]);
  const x86::Vec right = float_register(at.operands[1]);
  const x86::Vec out = float_register(at.result);
  const bool left_is_small = (at.inst.number & 1) != 0;
  const bool right_is_small = (at.inst.number & 2) != 0;
  if (left_is_small && right_is_small)
    return emit_float(multiply, out, left, right);
  if (avx512_)
    return emit_float({0, mnemonic::kIdVpmullq}, out, left, right);
  const x86::Vec cross = vector_scratch(second_scratch);
  const x86::Vec other = vector_scratch(first_scratch);
  emit_float(ENCODINGS(Psrlq, Vpsrlq), cross, left, asmjit::Imm(32));
  emit_float(multiply, cross, cross, right);
  if (!right_is_small) {
    emit_float(ENCODINGS(Psrlq, Vpsrlq), other, right, asmjit::Imm(32));
    emit_float(multiply, other, other, left);
    emit_float(add, cross, cross, other);
  }
  emit_float(ENCODINGS(Psllq, Vpsllq), cross, cross, asmjit::Imm(32));
  emit_float(multiply, out, left, right);
  emit_float(add, out, out, cross);
}

void Emitter::emit_vector_compare(const Inst& inst, const x86::Vec& out, const x86::Vec& left,
                                  const asmjit::Operand& right) {
  if (!compares_words(inst.cond)) {
    const x86::Vec target = vector_scratch(first_scratch);
    if (avx_) {
      as_.emit(mnemonic::kIdVcmppd, out, left, right, float_predicate(inst.cond));
      return;
    }
    as_.movaps(target.xmm(), left.xmm());
    as_.emit(mnemonic::kIdCmppd, target, right, float_predicate(inst.cond));
    as_.movaps(out.xmm(), target.xmm());
  } else if (inst.cond == Cond::gt) {
    emit_float(inst.bytes == 1 ? ENCODINGS(Pcmpgtb, Vpcmpgtb) : Encodings{0, mnemonic::kIdVpcmpgtq},
               out, left, right);
  } else {
    emit_float(inst.bytes == 1 ? ENCODINGS(Pcmpeqb, Vpcmpeqb) : ENCODINGS(Pcmpeqd, Vpcmpeqq), out,
               left, right);
    if (avx_ || inst.bytes == 1)
      return;
    // SSE2 compares halves, and a lane matches if both of its halves do.
    as_.pshufd(x86::xmm(first_scratch), out.xmm(), 0xB1);
    as_.pand(out.xmm(), x86::xmm(first_scratch));
  }
}

void Emitter::emit_vector_select(const Placed& at) {
  const x86::Vec out = float_register(at.result);
  const x86::Vec if_set = float_register(at.operands[2]);
  const x86::Vec otherwise = float_register(at.operands[3]);
  const bool takes_left = at.inst.args[2] == at.inst.args[0];
  if (at.inst.cond == Cond::flt)
    return emit_float(takes_left ? ENCODINGS(Minpd, Vminpd) : ENCODINGS(Maxpd, Vmaxpd), out, if_set,
                      otherwise);
  if (at.inst.cond == Cond::gt && avx512_ && at.inst.bytes == 8)
    return emit_float({0, takes_left ? mnemonic::kIdVpmaxsq : mnemonic::kIdVpminsq}, out, if_set,
                      otherwise);
  x86::Vec mask = float_register(at.operands[0]);
  if (at.inst.cond == Cond::gt) {
    mask = vector_scratch(second_scratch);
    emit_vector_compare(at.inst, mask, float_register(at.operands[0]),
                        float_register(at.operands[1]));
  }
  if (avx_) {
    as_.emit(at.inst.bytes == 1 ? mnemonic::kIdVpblendvb : mnemonic::kIdVblendvpd, out, otherwise,
             if_set, mask);
    return;
  }
  const auto difference = x86::xmm(first_scratch);
  as_.movaps(difference, if_set.xmm());
  as_.pxor(difference, otherwise.xmm());
  as_.pand(difference, mask.xmm());
  as_.pxor(difference, otherwise.xmm());
  as_.movaps(out.xmm(), difference);
}

void Emitter::emit_vector_load(const Placed& at) {
  const x86::Mem from = with_size(cell(at), vector_bytes_ / at.inst.bytes * at.inst.scale());
  if (at.inst.scale() == at.inst.bytes)
    fetch(at.result, from);
  else
    as_.vpmovzxbq(float_register(at.result).ymm(), from);
}

void Emitter::emit_vector_store(const Placed& at) {
  const x86::Mem to = cell(at);
  if (at.inst.scale() == at.inst.bytes)
    return store(to, at.operands[2]);
  // Each pack halves the lanes of four bools, whose upper bits are all zero.
  const auto packed = x86::xmm(first_scratch);
  const x86::Vec lanes = float_register(at.operands[2]);
  as_.vextracti128(packed, lanes.ymm(), 1);
  as_.vpackusdw(packed, lanes.xmm(), packed);
  as_.vpackusdw(packed, packed, packed);
  as_.vpackuswb(packed, packed, packed);
  as_.vmovd(with_size(to, 4), packed);
}

void Emitter::emit_broadcast(const Placed& at) {
  const x86::Vec out = float_register(at.result);
  if (const auto number = function_.constant_of(at.inst.args[0]))
    return fetch(at.result, pooled_lanes(*number, vector_bytes_));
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

void Emitter::emit_lane(const Placed& at) {
  auto pair = float_register(at.operands[0]).xmm();
  if (at.inst.number >= 2) {
    pair = x86::xmm(first_scratch);
    as_.vextracti128(pair, float_register(at.operands[0]).ymm(), 1);
  }
  if (at.inst.number % 2 == 1) {
    as_.emit(pick(ENCODINGS(Pshufd, Vpshufd)), x86::xmm(first_scratch), pair, 0xEE);
    pair = x86::xmm(first_scratch);
  }
  as_.emit(pick(ENCODINGS(Movq, Vmovq)), at.out(), pair);
}

}  // namespace briljit::jit::x64
