// Vectors, in NEON: two words or sixteen bools. Their operands are in registers; see demands().
#include "jit/a64/emitter.h"

namespace briljit::jit::a64 {

arm::Vec Emitter::lanes(const Inst& inst, const Location& location) const {
  const arm::Vec whole = float_register(location);
  return inst.bytes == 1 ? whole.b16() : whole.d2();
}

void Emitter::emit_vector(const Placed& at) {
  const arm::Vec out = float_register(at.result);
  const auto in = [&](size_t index) { return float_register(at.operands[index]); };
  const auto on_lanes = [&](asmjit::InstId id) {
    as_.emit(id, lanes(at.inst, at.result), lanes(at.inst, at.operands[0]),
             lanes(at.inst, at.operands[1]));
  };
  const auto on_bits = [&](asmjit::InstId id) {
    as_.emit(id, out.b16(), in(0).b16(), in(1).b16());
  };
  // clang-format off
  switch (at.inst.op) {
    case Op::add: return on_lanes(Mnemonic::kIdAdd_v);
    case Op::sub: return on_lanes(Mnemonic::kIdSub_v);
    case Op::bit_and: return on_bits(Mnemonic::kIdAnd_v);
    case Op::bit_or: return on_bits(Mnemonic::kIdOrr_v);
    case Op::bit_xor: return on_bits(Mnemonic::kIdEor_v);
    case Op::shl: return emit_vector_shift(at, Mnemonic::kIdShl_v);
    case Op::shr: return emit_vector_shift(at, Mnemonic::kIdUshr_v);
    case Op::sar: return emit_vector_shift(at, Mnemonic::kIdSshr_v);
    case Op::mul: return emit_vector_multiply(at);
    case Op::compare: return emit_vector_compare(at, out);
    case Op::select: return emit_vector_select(at);
    case Op::load: return emit_vector_load(at);
    case Op::broadcast: return emit_broadcast(at);
    case Op::reverse_lanes: as_.ext(out.b16(), in(0).b16(), in(0).b16(), 8); return;
    case Op::ramp:
      load(first_scratch, at.inst.number);
      as_.movi(out.b16(), 0);
      as_.ins(out.d(1), first_scratch);
      return;
    case Op::sum_bytes: return sum_bytes(out, in(0));
    default: BRILJIT_UNREACHABLE("the vectoriser makes no such instruction");
  }
  // clang-format on
}

void Emitter::emit_vector_shift(const Placed& at, asmjit::InstId id) {
  if (const int64_t bits = function_[at.inst.args[1]].number & 63; bits != 0)
    as_.emit(id, lanes(at.inst, at.result), lanes(at.inst, at.operands[0]), bits);
  else
    move(at.result, at.operands[0]);
}

// Lanes have no 64-bit multiply. It is the product of the low halves, plus the two cross products
// shifted up.
void Emitter::emit_vector_multiply(const Placed& at) {
  constexpr int64_t both_are_small = 3;
  const arm::Vec left = float_register(at.operands[0]);
  const arm::Vec right = float_register(at.operands[1]);
  const arm::Vec out = float_register(at.result);
  const arm::Vec low_left = arm::v(first_float_scratch).s2();
  const arm::Vec low_right = arm::v(second_float_scratch).s2();
  as_.xtn(low_left, left.d2());
  as_.xtn(low_right, right.d2());
  if (at.inst.number == both_are_small) {
    as_.umull(out.d2(), low_left, low_right);
    return;
  }
  const arm::Vec cross = arm::v(third_float_scratch);
  as_.rev64(cross.s4(), right.s4());
  as_.mul(cross.s4(), cross.s4(), left.s4());
  as_.uaddlp(cross.d2(), cross.s4());
  as_.shl(out.d2(), cross.d2(), 32);
  as_.umlal(out.d2(), low_left, low_right);
}

void Emitter::emit_vector_compare(const Placed& at, const arm::Vec& out) {
  const Cond cond = at.inst.cond;
  const arm::Vec mask = at.inst.bytes == 1 ? out.b16() : out.d2();
  const arm::Vec left = lanes(at.inst, at.operands[0]);
  const arm::Vec right = lanes(at.inst, at.operands[1]);
  if (compares_words(cond))
    as_.emit(cond == Cond::gt ? Mnemonic::kIdCmgt_v : Mnemonic::kIdCmeq_v, mask, left, right);
  else
    as_.emit(cond == Cond::feq   ? Mnemonic::kIdFcmeq_v
             : cond == Cond::flt ? Mnemonic::kIdFcmgt_v
                                 : Mnemonic::kIdFcmge_v,
             mask, right, left);
}

// The processor's own minimum and maximum treat zeros and NaNs differently from a select.
void Emitter::emit_vector_select(const Placed& at) {
  const arm::Vec out = float_register(at.result).b16();
  const arm::Vec if_set = float_register(at.operands[2]).b16();
  const arm::Vec otherwise = float_register(at.operands[3]).b16();
  arm::Vec mask = float_register(at.operands[0]).b16();
  if (at.inst.cond != Cond::any)
    emit_vector_compare(at, mask = arm::v(first_float_scratch).b16());
  if (out.id() == if_set.id()) {
    as_.bif(out, otherwise, mask);
  } else if (out.id() == otherwise.id()) {
    as_.bit(out, if_set, mask);
  } else {
    if (out.id() != mask.id())
      as_.mov(out, mask);
    as_.bsl(out, if_set, otherwise);
  }
}

// Two bools are widened to words.
void Emitter::emit_vector_load(const Placed& at) {
  const arm::Vec out = float_register(at.result);
  if (at.inst.scale() == at.inst.bytes) {
    as_.ldr(out, cell(at, 16));
    return;
  }
  as_.ldr(out.h(), cell(at, 2));
  as_.ushll(out.h8(), out.b8(), 0);
  as_.ushll(out.s4(), out.h4(), 0);
  as_.ushll(out.d2(), out.s2(), 0);
}

void Emitter::emit_vector_store(const Placed& at) {
  const arm::Vec words = float_register(at.operands[2]);
  if (at.inst.scale() == at.inst.bytes) {
    as_.str(words, cell(at, 16));
    return;
  }
  const arm::Vec bools = arm::v(first_float_scratch);
  as_.xtn(bools.s2(), words.d2());
  as_.xtn(bools.h4(), bools.s4());
  as_.xtn(bools.b8(), bools.h8());
  as_.str(bools.h(), cell(at, 2));
}

void Emitter::emit_broadcast(const Placed& at) {
  const arm::Vec out = float_register(at.result).d2();
  if (kind_of(at.operands[0]) == Kind::real && at.operands[0].reg.valid())
    as_.dup(out, float_register(at.operands[0]).d(0));
  else
    as_.dup(out, in_register(at.operands[0], first_scratch));
}

void Emitter::sum_bytes(const arm::Vec& out, const arm::Vec& in) {
  as_.uaddlp(out.h8(), in.b16());
  as_.uaddlp(out.s4(), out.h8());
  as_.uaddlp(out.d2(), out.s4());
}

void Emitter::test_lanes(const arm::Vec& mask) {
  const arm::Vec halves = arm::v(first_float_scratch);
  as_.umaxp(halves.s4(), mask.s4(), mask.s4());
  as_.fmov(first_scratch, halves.d());
  as_.cmp(first_scratch, 0);
}

}  // namespace briljit::jit::a64
