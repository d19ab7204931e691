// The choice of an emitter for each instruction, and branches, checks and guards.
#include <algorithm>

#include "jit/x64/emitter.h"

namespace briljit::jit::x64 {

Emitter::Emitter(const Allocated& allocated)
    : CodeWriter(allocated),
      avx_(environment_.options.isa >= Isa::avx2),
      avx512_(environment_.options.isa >= Isa::avx512),
      vector_bytes_(target::vector_bytes(environment_.options.isa)) {}

void Emitter::emit_action(const Placement& placed, std::span<const Action> following) {
  const Placed at{placed};
  if (at.inst.op != Op::select)
    flags_.reset();
  const Value flagged = zero_flag_of_;
  if (at.result.value == deferred_.user)
    emit_with_deferred_load(at);
  else if (is_mask_for_branch(at, following) && immediate(at.operands[1]))
    masked_.emplace(at);
  else if (!defer_load(at, following))
    emit_inst(at);
  if (zero_flag_of_ == flagged)
    zero_flag_of_ = {};
}

void Emitter::emit_inst(const Placed& at) {
  if (at.inst.kind == Kind::vector)
    return emit_vector(at);
  // clang-format off
  switch (at.inst.op) {
    case Op::parameter: case Op::result:
      if (const auto word = argument_in_context(at.inst)) as_.mov(at.out(), in_context(argument_offset(*word)));
      return;
    case Op::add: return emit_add(at);
    case Op::sub: return emit_binary(at, mnemonic::kIdSub);
    case Op::mul: return emit_multiply(at);
    case Op::mul_high: return emit_multiply_high(at);
    case Op::div: case Op::rem: return emit_division(at);
    case Op::bit_and: return emit_binary(at, mnemonic::kIdAnd);
    case Op::bit_or: return emit_binary(at, mnemonic::kIdOr);
    case Op::bit_xor: return emit_binary(at, mnemonic::kIdXor);
    case Op::shl: return emit_shift(at, mnemonic::kIdShl, mnemonic::kIdShlx);
    case Op::sar: return emit_shift(at, mnemonic::kIdSar, mnemonic::kIdSarx);
    case Op::shr: return emit_shift(at, mnemonic::kIdShr, mnemonic::kIdShrx);
    case Op::rotate: return emit_shift(at, mnemonic::kIdRor, mnemonic::kIdNone);
    case Op::excess: return emit_excess(at);
    case Op::fadd: case Op::fsub: case Op::fmul: case Op::fdiv: return emit_float_binary(at);
    case Op::cast: return emit_cast(at);
    case Op::compare: return emit_flag(at);
    case Op::select: return at.inst.kind == Kind::word ? emit_select(at) : emit_float_select(at);
    case Op::check: return jump_unless(at, failure_of_check(at));
    case Op::guard: return jump_unless(at, failure_of_guard(at));
    case Op::whole_length: return emit_whole_length(at);
    case Op::numeric: return emit_numeric(at);
    case Op::load: case Op::atomic_load: return emit_load(at, cell(at));
    case Op::store: return kind_of(at.operands[2]) == Kind::vector ? emit_vector_store(at) : emit_store(cell(at), at.operands[2]);
    case Op::atomic_store: case Op::atomic_add: case Op::atomic_swap: return emit_atomic(at);
    case Op::peek: case Op::peek_context: case Op::peek_frame: return emit_load(at, field(at));
    case Op::poke: case Op::poke_context: case Op::poke_frame: return emit_store(field(at), at.operands.back());
    case Op::keep_alive: return;
    case Op::context_address: case Op::frame_record: as_.lea(at.out(), field(at)); return;
    case Op::frame_address: as_.mov(at.out(), x86::rbp); return;
    case Op::call: return emit_call(at);
    case Op::service: return emit_service(at);
    case Op::helper: call_helper_of(at); as_.mov(at.out(), x86::rax); return;
    case Op::consult: return emit_consult(at);
    case Op::lane: return emit_lane(at);
    case Op::broadcast: case Op::ramp: case Op::reverse_lanes: case Op::sum_bytes:
      BRILJIT_UNREACHABLE("these give vectors");
    case Op::jump: return jump_to(function_[block_].succs[0]);
    case Op::branch: return emit_branch(at);
    case Op::ret: return emit_return(at);
    case Op::unwind: return emit_unwind(at);
    case Op::unreachable: return emit_trap();
#define X(name, placement) case Op::name:
    IR_ABSTRACT_OPS(X)
#undef X
      BRILJIT_UNREACHABLE("an instruction was not lowered");
  }
  // clang-format on
}

void Emitter::emit_branch(const Placed& at) {
  const Edges& succs = function_[block_].succs;
  const x86::CondCode holds = emit_test(at.inst.cond, at.operands[0], at.operands[1]);
  const bool flips = flips_branch();
  jump_if(flips ? opposite(holds) : holds, label_of(succs[flips ? 1 : 0]));
  jump_to(succs[flips ? 0 : 1]);
}

void Emitter::jump_unless(const Placed& at, const Label& target) {
  jump_if(opposite(emit_test(at.inst.cond, at.operands[0], at.operands[1])), target);
}

// Nothing but rax changes until the test has passed, since the VM may need any operand.
void Emitter::emit_whole_length(const Placed& at) {
  const uint32_t start = as_.offset();
  const bool shares_register =
      std::any_of(at.operands.begin(), at.operands.end(),
                  [&](const Location& place) { return place.reg == at.result.reg; });
  const x86::Gp length = shares_register ? x86::Gp(x86::rax) : at.out();
  as_.mov(length, x86::qword_ptr(at.in(1), static_cast<int32_t>(at.inst.number)));
  if (at.inst.shape == Shape::tagged)
    as_.xor_(length, pooled(heap::typed_bit));
  if (immediate(at.operands[2]) == 0) {
    emit_test_of(mnemonic::kIdSub, length, operand(at.operands[0]));
  } else {
    as_.emit(mnemonic::kIdSub, length, operand(at.operands[0]));
    emit_test_of(mnemonic::kIdCmp, length, operand(at.operands[2]));
  }
  jump_if(x86::CondCode::kLE, failure_of_guard(at, start));
  if (shares_register && at.is_used)
    as_.mov(at.out(), length);
}

}  // namespace briljit::jit::x64
