// The operations of frontend/numeric.h that have an instruction, on single values and on vectors.
#include "jit/a64/emitter.h"

namespace briljit::jit::a64 {

void Emitter::emit_numeric(const Placed& at) {
  const Numeric numeric = at.inst.numeric();
  const bool is_vector = at.inst.kind == Kind::vector;
  const auto shaped = [&](const arm::Vec& reg) { return is_vector ? arm::Vec(reg.d2()) : reg; };
  const auto word = [&] { return in_register(at.operands[0], first_scratch); };
  const auto real = [&] { return shaped(in_float_register(at.operands[0], first_float_scratch)); };
  const auto out = [&] { return shaped(float_register(at.result)); };
  switch (numeric) {
    case Numeric::popcount:
      return emit_popcount(at);
    case Numeric::clz:
      as_.clz(at.out(), word());
      return;
    case Numeric::ctz:
      as_.rbit(at.out(), word());
      as_.clz(at.out(), at.out());
      return;
    case Numeric::int2float:
      as_.emit(Mnemonic::kIdScvtf_v, out(), is_vector ? asmjit::Operand(real()) : word());
      return;
    case Numeric::float2int:
      as_.emit(Mnemonic::kIdFcvtzs_v, is_vector ? asmjit::Operand(out()) : at.out(), real());
      return;
    case Numeric::fabs:
    case Numeric::ffloor:
      as_.emit(numeric == Numeric::fabs ? Mnemonic::kIdFabs_v : Mnemonic::kIdFrintm_v, out(),
               real());
      return;
    case Numeric::fsqrt:
      return emit_float_arithmetic(at, Mnemonic::kIdFsqrt_v);
    default:
      BRILJIT_UNREACHABLE("this is left to a helper");
  }
}

// The processor counts only the bits of each byte of a vector.
void Emitter::emit_popcount(const Placed& at) {
  if (at.inst.kind == Kind::vector) {
    const arm::Vec out = float_register(at.result);
    as_.cnt(out.b16(), float_register(at.operands[0]).b16());
    return sum_bytes(out, out);
  }
  const arm::Vec bytes = arm::v(first_float_scratch);
  as_.fmov(bytes.d(), in_register(at.operands[0], first_scratch));
  as_.cnt(bytes.b8(), bytes.b8());
  as_.addv(bytes.b(), bytes.b8());
  as_.fmov(at.out(), bytes.d());
}

}  // namespace briljit::jit::a64
