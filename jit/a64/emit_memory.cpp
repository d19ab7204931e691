// Loads, stores and atomics. docs/internals/aarch64.md says which order each shared access needs.
//
// `ldar` acquires, `stlr` releases, and an `ldar` never passes an earlier `stlr`. So they and the
// read-modify-writes that do both are sequentially consistent, among themselves and with C++.
#include "jit/a64/emitter.h"

namespace briljit::jit::a64 {

// Leaves the first scratch register alone.
arm::Gp Emitter::address_of_cell(const Placed& at) {
  const bool is_indexed = at.operands[1].reg.valid();
  if (at.inst.number != 0)
    add_number(second_scratch, at.in(0), at.inst.number);
  const arm::Gp base = at.inst.number != 0 ? arm::Gp(second_scratch) : at.in(0);
  if (is_indexed)
    as_.add(second_scratch, base, at.in(1), arm::lsl(at.inst.index_shift()));
  return is_indexed ? arm::Gp(second_scratch) : base;
}

// An access has either an index or an offset, and scales an index only by its own size.
arm::Mem Emitter::cell(const Placed& at, int bytes) {
  if (!at.operands[1].reg.valid())
    return address(at.in(0), at.inst.number, bytes);
  const bool is_scaled = at.inst.index_shift() != 0;
  if (at.inst.number == 0 && !is_scaled)
    return arm::ptr(at.in(0), at.in(1));
  if (at.inst.number == 0 && bytes == 8)
    return arm::ptr(at.in(0), at.in(1), arm::lsl(3));
  if (at.inst.number < -256 || at.inst.number >= 256)
    return arm::ptr(address_of_cell(at));
  as_.add(second_scratch, at.in(0), at.in(1), arm::lsl(is_scaled ? 3 : 0));
  return address(second_scratch, at.inst.number, bytes);
}

arm::Gp Emitter::base_of_field(const Placed& at) {
  const Op op = at.inst.op;
  if (op == Op::peek || op == Op::poke)
    return at.in(0);
  const bool of_frame = op == Op::peek_frame || op == Op::poke_frame || op == Op::frame_record;
  return of_frame ? stack_register : context_register;
}

void Emitter::emit_load(const Placed& at, const arm::Mem& from, int bytes) {
  if (at.inst.kind == Kind::real)
    as_.ldr(float_register(at.result), from);
  else if (bytes == 1)
    as_.ldrb(at.out().w(), from);
  else if (bytes == 2)
    as_.ldrh(at.out().w(), from);
  else
    as_.ldr(bytes == 4 ? arm::Gp(at.out().w()) : at.out(), from);
}

void Emitter::emit_poke(const Placed& at) {
  const arm::Gp base = base_of_field(at);
  if (!at.inst.ordered)
    return store(at.operands.back(), at.inst.bytes,
                 [&] { return address(base, at.inst.number, at.inst.bytes); });
  BRILJIT_ASSERT(at.inst.op == Op::poke && at.inst.bytes == 8);
  const arm::Gp value = in_register_or_zero(at.operands.back(), first_scratch);
  if (at.inst.number != 0)
    add_number(second_scratch, base, at.inst.number);
  store_release(value, at.inst.number != 0 ? arm::Gp(second_scratch) : base);
}

// asmjit's `stlr()` writes `stllr`, which orders less, and which Armv8.0 lacks.
void Emitter::store_release(const arm::Gp& value, const arm::Gp& address) {
  as_.emit(Mnemonic::kIdStlr, value, arm::ptr(address));
}

void Emitter::emit_atomic(const Placed& at) {
  if (at.inst.op == Op::atomic_load) {
    as_.ldar(at.out(), arm::ptr(address_of_cell(at)));
    return;
  }
  const arm::Gp operand = in_register(at.operands[2], first_scratch);
  const arm::Gp cell = address_of_cell(at);
  if (at.inst.op == Op::atomic_store)
    return store_release(operand, cell);
  // The old value goes to the third scratch register.
  if (environment_.options.isa < Isa::lse) {
    emit_exclusive_loop(at, operand, cell);
  } else if (at.inst.op == Op::atomic_add) {
    as_.ldaddal(operand, third_scratch, arm::ptr(cell));
  } else {
    as_.mov(third_scratch, operand);
    as_.casal(third_scratch, at.in(3), arm::ptr(cell));
  }
  as_.mov(at.out(), third_scratch);
}

// If it is interrupted, the store fails: the stub that continues it clears the monitor.
void Emitter::emit_exclusive_loop(const Placed& at, const arm::Gp& operand, const arm::Gp& cell) {
  const bool adds = at.inst.op == Op::atomic_add;
  const arm::Gp has_failed = arm::w(at.temporaries[0]);
  const arm::Gp value = adds ? arm::Gp(arm::x(at.temporaries[1])) : at.in(3);
  const Label again = new_label();
  const Label done = new_label();
  as_.bind(again);
  as_.ldaxr(third_scratch, arm::ptr(cell));
  if (adds) {
    as_.add(value, third_scratch, operand);
  } else {
    as_.cmp(third_scratch, operand);
    as_.b(CondCode::kNE, done);
  }
  // asmjit refuses the 64-bit form.
  constexpr uint32_t store_exclusive = 0xC800FC00;
  embed_instruction(store_exclusive | has_failed.id() << 16 | cell.id() << 5 | value.id());
  if (environment_.options.dumps_asm)
    as_.commentf("    stlxr w%u, x%u, [x%u]", has_failed.id(), value.id(), cell.id());
  as_.cbnz(has_failed, again);
  as_.bind(done);
}

void Emitter::emit_consult(const Placed& at) {
  const Label resume = new_label();
  jump_if(at.inst.cond, at.operands[2], at.operands[3], out_of_line([this, at, resume] {
            as_.str(address_of_cell(at), in_context(offsetof(Context, helper_arguments)));
            call_helper(at.inst.helper);
            jump(resume);
          }));
  as_.bind(resume);
}

}  // namespace briljit::jit::a64
