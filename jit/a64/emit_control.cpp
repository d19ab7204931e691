// The choice of an emitter for each instruction, and branches, checks and guards.
#include "jit/a64/emitter.h"

namespace briljit::jit::a64 {

void Emitter::emit_action(const Placement& placed, std::span<const Action> following) {
  const Placed at{placed};
  if (at.inst.op != Op::select)
    flags_.reset();
  if (is_mask_for_branch(at, following) && fits_logic(function_[at.inst.args[1]].number))
    masked_.emplace(at);
  else
    emit_inst(at);
  require_reach();
}

void Emitter::emit_inst(const Placed& at) {
  if (is_float_arithmetic(at.inst.op))
    return emit_float_binary(at);
  if (at.inst.op == Op::numeric)
    return emit_numeric(at);
  if (at.inst.kind == Kind::vector)
    return emit_vector(at);
  const Inst& inst = at.inst;
  // clang-format off
  switch (inst.op) {
    case Op::parameter: case Op::result:
      if (const auto word = argument_in_context(inst)) as_.ldr(at.out(), in_context(argument_offset(*word)));
      return;
    case Op::add: case Op::sub: return emit_sum(at);
    case Op::mul: return emit_multiply(at);
    case Op::mul_high: return emit_binary(at, Mnemonic::kIdSmulh);
    // The processor gives INT64_MIN / -1 as Bril does.
    case Op::div: return emit_binary(at, Mnemonic::kIdSdiv);
    case Op::rem: return emit_remainder(at);
    case Op::bit_and: return emit_logic(at, Mnemonic::kIdAnd);
    case Op::bit_or: return emit_logic(at, Mnemonic::kIdOrr);
    case Op::bit_xor: return emit_logic(at, Mnemonic::kIdEor);
    case Op::shl: return emit_shift(at, Mnemonic::kIdLsl);
    case Op::sar: return emit_shift(at, Mnemonic::kIdAsr);
    case Op::shr: return emit_shift(at, Mnemonic::kIdLsr);
    case Op::rotate: return emit_shift(at, Mnemonic::kIdRor);
    case Op::excess: return emit_excess(at);
    case Op::cast: return emit_cast(at);
    case Op::compare: as_.cset(at.out(), asmjit::Imm(static_cast<int>(emit_compare(inst.cond, at.operands[0], at.operands[1])))); return;
    case Op::select: return inst.kind == Kind::word ? emit_select(at) : emit_float_select(at);
    case Op::check: return jump_if(negated(inst.cond), at.operands[0], at.operands[1], failure_of_check(at));
    case Op::guard: return jump_if(negated(inst.cond), at.operands[0], at.operands[1], failure_of_guard(at));
    case Op::whole_length: return emit_whole_length(at);
    case Op::load: return emit_load(at, cell(at, inst.scale()), inst.scale());
    case Op::store: return kind_of(at.operands[2]) == Kind::vector ? emit_vector_store(at) : store(at.operands[2], inst.width(), [&] { return cell(at, inst.width()); });
    case Op::atomic_load: case Op::atomic_store: case Op::atomic_add: case Op::atomic_swap: return emit_atomic(at);
    case Op::peek: case Op::peek_context: case Op::peek_frame: return emit_load(at, address(base_of_field(at), inst.number, inst.bytes), inst.bytes);
    case Op::poke: case Op::poke_context: case Op::poke_frame: return emit_poke(at);
    case Op::keep_alive: return;
    case Op::context_address: case Op::frame_record: return add_number(at.out(), base_of_field(at), inst.number);
    case Op::frame_address: as_.mov(at.out(), frame_register); return;
    case Op::call: return emit_call(at);
    case Op::service: return emit_service(at);
    case Op::helper: call_helper_of(at); as_.mov(at.out(), first_scratch); return;
    case Op::consult: return emit_consult(at);
    case Op::lane: as_.umov(at.out(), float_register(at.operands[0]).d(inst.number)); return;
    case Op::jump: return jump_to(function_[block_].succs[0]);
    case Op::branch: return emit_branch(at);
    case Op::ret: pass_words(at.operands); return emit_ret(assignment_.framed[block_]);
    case Op::unwind: return emit_unwind(at);
    case Op::unreachable: return emit_trap();
    case Op::fadd: case Op::fsub: case Op::fmul: case Op::fdiv: case Op::numeric:
    case Op::broadcast: case Op::ramp: case Op::reverse_lanes: case Op::sum_bytes:
#define X(name, placement) case Op::name:
    IR_ABSTRACT_OPS(X)
#undef X
      BRILJIT_UNREACHABLE("an instruction was not lowered, or was emitted above");
  }
  // clang-format on
}

void Emitter::emit_trap() {
  as_.udf(0);
  require_reach();
}

// It must follow whatever may come before a label, with a margin for alignment.
void Emitter::require_reach() const {
  if (!is_far_ && offset() + pool_bytes() + 64 >= near_reach)
    throw TooFar();
  if (offset() + 64 >= far_reach)
    throw std::bad_alloc();
}

void Emitter::jump(const Label& target) {
  as_.b(target);
  require_reach();
}

template <class Branch>
void Emitter::jump_near_or_far(const Label& target, Branch branch) {
  require_reach();
  if (!is_far_)
    return branch(false, target);
  const Label next = new_label();
  branch(true, next);
  as_.b(target);
  as_.bind(next);
}

void Emitter::jump_if(CondCode cond, const Label& target) {
  jump_near_or_far(
      target, [&](bool flips, const Label& label) { as_.b(flips ? opposite(cond) : cond, label); });
}

void Emitter::jump_if(Cond cond, const Location& left, const Location& right, const Label& target) {
  if (masked_ && masked_->result.value == left.value) {
    as_.tst(masked_->in(0), function_[masked_->inst.args[1]].number);
    return jump_if(cond == Cond::eq ? CondCode::kEQ : CondCode::kNE, target);
  }
  if ((cond != Cond::eq && cond != Cond::ne) || constant_at(right) != 0)
    return jump_if(emit_compare(cond, left, right), target);
  const arm::Gp word = in_register(left, first_scratch);
  jump_near_or_far(target, [&](bool flips, const Label& label) {
    as_.emit((cond == Cond::eq) != flips ? Mnemonic::kIdCbz : Mnemonic::kIdCbnz, word, label);
  });
}

void Emitter::emit_branch(const Placed& at) {
  const Edges& succs = function_[block_].succs;
  const bool flips = flips_branch();
  jump_if(flips ? negated(at.inst.cond) : at.inst.cond, at.operands[0], at.operands[1],
          label_of(succs[flips ? 1 : 0]));
  jump_to(succs[flips ? 0 : 1]);
}

void Emitter::emit_jump_table(const Location& subject, int64_t first,
                              std::span<const Label> targets) {
  const Label table = new_label();
  const Label outside = new_label();
  as_.mov(second_scratch, first);
  as_.sub(first_scratch, in_register(subject, first_scratch), second_scratch);
  as_.mov(second_scratch, targets.size());
  as_.cmp(first_scratch, second_scratch);
  as_.b(CondCode::kHS, outside);
  as_.adr(second_scratch, table);
  as_.add(second_scratch, second_scratch, first_scratch, arm::lsl(2));
  as_.br(second_scratch);
  as_.bind(table);
  for (const Label& target : targets)
    as_.b(target);
  as_.bind(outside);
}

// Only scratch registers change until the test has passed, since the VM may need any operand.
void Emitter::emit_whole_length(const Placed& at) {
  const uint32_t start = offset();
  const bool shares_register = std::ranges::count(at.operands, at.result.reg, &Location::reg) != 0;
  const arm::Gp length = shares_register ? arm::Gp(first_scratch) : at.out();
  if (at.inst.ordered) {
    add_number(second_scratch, at.in(1), at.inst.number);
    as_.ldar(length, arm::ptr(second_scratch));
  } else {
    as_.ldr(length, address(at.in(1), at.inst.number, 8));
  }
  if (at.inst.shape == Shape::tagged)
    as_.eor(length, length, heap::typed_bit);
  as_.subs(length, length, in_register(at.operands[0], second_scratch));
  const std::optional<int64_t> least = constant_at(at.operands[2]);
  if (!least || !fits_sum(*least))
    as_.cmp(length, in_register(at.operands[2], second_scratch));
  else if (*least != 0)
    as_.cmp(length, *least);
  jump_if(CondCode::kLE, failure_of_guard(at, start));
  if (shares_register && at.is_used)
    as_.mov(at.out(), length);
}

}  // namespace briljit::jit::a64
