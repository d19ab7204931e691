// The operations of frontend/numeric.h that have an instruction; see target::has_instruction().
#include "jit/x64/emitter.h"

namespace briljit::jit::x64 {
namespace {

constexpr int downwards_and_quietly = 9;  // The mode of a `roundsd`.
constexpr int64_t in_every_byte = 0x0101'0101'0101'0101;

}  // namespace

void Emitter::emit_numeric(const Placed& at) {
  const Numeric numeric = at.inst.numeric();
  if (counts_bits(numeric))
    return emit_bit_count(at);
  if (numeric == Numeric::float2int) {
    as_.emit(pick(ENCODINGS(Cvttsd2si, Vcvttsd2si)), at.out(), operand(at.operands[0]));
    return;
  }
  const x86::Vec out = float_register(at.result);
  // These instructions keep the upper half of a register, and so would wait for whatever wrote it.
  // The operand has been waited for anyway, and a register that was just cleared needs no wait.
  if (numeric == Numeric::int2float) {
    emit_float(ENCODINGS(Xorps, Vxorps), out, out, out);
    return emit_float(ENCODINGS(Cvtsi2sd, Vcvtsi2sd), out, out, in_register(at.operands[0]));
  }
  const x86::Vec in = in_float_register(at.operands[0], first_scratch);
  if (numeric == Numeric::fabs)
    emit_float(ENCODINGS(Andpd, Vandpd), out, in, pooled_lanes(INT64_MAX, 16));
  else if (numeric == Numeric::fsqrt)
    emit_float(ENCODINGS(Sqrtsd, Vsqrtsd), out, in, in);
  else
    as_.emit(mnemonic::kIdVroundsd, out, in, in, downwards_and_quietly);
}

void Emitter::emit_bit_count(const Placed& at) {
  const Numeric numeric = at.inst.numeric();
  const x86::Gp in = in_register(at.operands[0]);
  if (avx_) {
    as_.emit(numeric == Numeric::popcount ? mnemonic::kIdPopcnt
             : numeric == Numeric::clz    ? mnemonic::kIdLzcnt
                                          : mnemonic::kIdTzcnt,
             at.out(), in);
  } else if (numeric == Numeric::ctz) {
    as_.bsf(at.out(), in);
    as_.cmovz(at.out(), pooled(64));
  } else {
    as_.bsr(at.out(), in);
    as_.cmovz(at.out(), pooled(64 ^ 63));
    as_.xor_(at.out().r32(), 63);
  }
}

void Emitter::emit_vector_numeric(const Placed& at) {
  const x86::Vec out = float_register(at.result);
  const x86::Vec in = float_register(at.operands[0]);
  // clang-format off
  switch (at.inst.numeric()) {
    case Numeric::popcount: return emit_vector_popcount(out, in);
    case Numeric::clz: as_.emit(mnemonic::kIdVplzcntq, out, in); return;
    case Numeric::int2float: as_.emit(mnemonic::kIdVcvtqq2pd, out, in); return;
    case Numeric::float2int: as_.emit(mnemonic::kIdVcvttpd2qq, out, in); return;
    case Numeric::fabs: return emit_float(ENCODINGS(Andpd, Vandpd), out, in, pooled_lanes(INT64_MAX, vector_bytes_));
    case Numeric::fsqrt: as_.emit(pick(ENCODINGS(Sqrtpd, Vsqrtpd)), out, in); return;
    case Numeric::ffloor: as_.emit(mnemonic::kIdVroundpd, out, in, downwards_and_quietly); return;
    default: BRILJIT_UNREACHABLE("the vectoriser makes no such instruction");
  }
  // clang-format on
}

// Each half of each byte looks up its count in a table, and the counts of a lane are added up.
void Emitter::emit_vector_popcount(const x86::Vec& out, const x86::Vec& in) {
  constexpr int64_t counts_from_0 = 0x0302'0201'0201'0100;
  constexpr int64_t counts_from_8 = counts_from_0 + in_every_byte;
  const auto high = x86::ymm(first_scratch);
  const auto low = x86::ymm(second_scratch);
  const auto table = out.ymm();
  const x86::Mem low_halves = pooled_lanes(0x0F * in_every_byte, vector_bytes_);
  as_.vpsrlq(high, in.ymm(), 4);
  as_.vpand(high, high, low_halves);
  as_.vpand(low, in.ymm(), low_halves);
  as_.vmovdqu(table,
              pooled({counts_from_0, counts_from_8, counts_from_0, counts_from_8}, vector_bytes_));
  as_.vpshufb(high, table, high);
  as_.vpshufb(low, table, low);
  as_.vpaddb(low, low, high);
  as_.vpsadbw(out.ymm(), low, pooled_lanes(0, vector_bytes_));
}

}  // namespace briljit::jit::x64
