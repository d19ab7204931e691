// Floats. This processor's NaNs are not Bril's; see base/processor.h. Only `float2bits` can tell,
// so a program without it pays nothing to mend them.
#include "base/processor.h"
#include "jit/a64/emitter.h"

namespace briljit::jit::a64 {

// With a NaN, none of these three holds.
CondCode Emitter::emit_float_compare(Cond cond, const Location& left, const Location& right) {
  const arm::Vec first = in_float_register(left, first_float_scratch);
  CondCode holds = CondCode::kNE;
  if (cond >= Cond::any) {
    test_lanes(first);
  } else {
    as_.fcmp(first, in_float_register(right, second_float_scratch));
    holds = cond <= Cond::not_feq   ? CondCode::kEQ
            : cond <= Cond::not_flt ? CondCode::kMI
                                    : CondCode::kLS;
  }
  return is_negation(cond) ? opposite(holds) : holds;
}

void Emitter::emit_float_binary(const Placed& at) {
  constexpr asmjit::InstId ids[] = {Mnemonic::kIdFadd_v, Mnemonic::kIdFsub_v, Mnemonic::kIdFmul_v,
                                    Mnemonic::kIdFdiv_v};
  emit_float_arithmetic(at, ids[static_cast<int>(at.inst.op) - static_cast<int>(Op::fadd)]);
}

// An instruction that can make a new NaN, on one or two floats or vectors.
void Emitter::emit_float_arithmetic(const Placed& at, asmjit::InstId id) {
  const bool is_vector = at.inst.kind == Kind::vector;
  const auto shaped = [&](const arm::Vec& reg) { return is_vector ? arm::Vec(reg.d2()) : reg; };
  const bool mends = environment_.module.reads_float_bits;
  const arm::Vec left = in_float_register(at.operands[0], first_float_scratch);
  const arm::Vec out = float_register(at.result);
  const arm::Vec result = mends ? float_register(third_float_scratch, at.inst.kind) : out;
  if (at.operands.size() == 1)
    as_.emit(id, shaped(result), shaped(left));
  else
    as_.emit(id, shaped(result), shaped(left),
             shaped(in_float_register(at.operands[1], second_float_scratch)));
  if (!mends)
    return;
  // The greater of two lanes is a NaN if either is.
  const arm::Vec tested = is_vector ? arm::Vec(arm::d(first_float_scratch)) : result;
  if (is_vector)
    as_.fmaxp(tested, result.d2());
  as_.fcmp(tested, tested);
  const Label resume = new_label();
  jump_if(CondCode::kVS, out_of_line([this, at, resume] {
            mend_nans(at);
            jump(resume);
          }));
  as_.bind(resume);
  as_.mov(out.b16(), result.b16());
}

// A NaN in the result gives way to a new one, then to the right operand's, and then to the left's.
// A single float counts as the first of two lanes.
void Emitter::mend_nans(const Placed& at) {
  const arm::Vec result = arm::v(third_float_scratch);
  const arm::Vec is_number = arm::v(second_float_scratch);
  const arm::Vec nan = arm::v(first_float_scratch);
  as_.mov(first_scratch, processor::new_nan);
  as_.dup(nan.d2(), first_scratch);
  as_.fcmeq(is_number.d2(), result.d2(), result.d2());
  as_.bif(result.b16(), nan.b16(), is_number.b16());
  for (const Location& place : {at.operands.back(), at.operands.front()}) {
    const arm::Vec operand = in_float_register(place, first_float_scratch);
    as_.fcmeq(is_number.d2(), operand.d2(), operand.d2());
    // This makes a NaN quiet.
    as_.fadd(nan.d2(), operand.d2(), operand.d2());
    as_.bif(result.b16(), nan.b16(), is_number.b16());
  }
}

void Emitter::emit_float_select(const Placed& at) {
  const CondCode holds = condition_of_select(at);
  const arm::Vec if_true = in_float_register(at.operands[2], first_float_scratch);
  as_.fcsel(float_register(at.result), if_true,
            in_float_register(at.operands[3], second_float_scratch),
            asmjit::Imm(static_cast<int>(holds)));
}

void Emitter::emit_cast(const Placed& at) {
  const Location& from = at.operands[0];
  if (!from.reg.valid())
    move(at.result, from);
  else if (at.inst.kind == Kind::word)
    as_.fmov(at.out(), float_register(from));
  else
    as_.fmov(float_register(at.result), at.in(0));
}

}  // namespace briljit::jit::a64
