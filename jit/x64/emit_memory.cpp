// Loads, stores and atomics. Every x86-64 load acquires and every store releases, so only a
// sequentially consistent store needs more than a plain move.
#include "jit/x64/emitter.h"

namespace briljit::jit::x64 {

x86::Mem Emitter::cell(const Placed& at) const {
  const auto displacement = static_cast<int32_t>(at.inst.number);
  const uint32_t bytes = at.inst.scale();
  if (!at.operands[1].reg.valid())
    return x86::ptr(at.in(0), displacement, bytes);
  return x86::ptr(at.in(0), at.in(1), at.inst.scale() == 8 ? 3 : 0, displacement, bytes);
}

x86::Mem Emitter::field(const Placed& at) {
  const bool of_context = at.inst.op != Op::peek && at.inst.op != Op::poke;
  return x86::ptr(of_context ? x86::Gp(context_register) : at.in(0),
                  static_cast<int32_t>(at.inst.number), at.inst.bytes);
}

void Emitter::emit_load(const Placed& at, const x86::Mem& from) {
  if (from.size() == 1)
    as_.movzx(at.out().r32(), from);
  else if (from.size() == 4)
    as_.mov(at.out().r32(), from);
  else
    fetch(at.result, from);
}

void Emitter::emit_store(const x86::Mem& to, const Location& value) {
  if (to.size() >= 8)
    store(to, value);
  else if (const auto number = immediate(value))
    as_.mov(to, to.size() == 1 ? *number & 1 : *number);
  else
    as_.mov(to, to.size() == 1 ? x86::Gp(in_register(value).r8()) : in_register(value).r32());
}

void Emitter::emit_atomic(const Placed& at) {
  load(x86::rax, at.operands[2]);
  if (at.inst.op == Op::atomic_store)
    as_.xchg(cell(at), x86::rax);
  else if (at.inst.op == Op::atomic_add)
    as_.lock().xadd(cell(at), x86::rax);
  else
    as_.lock().cmpxchg(cell(at), at.in(3), x86::rax);
  as_.mov(at.out(), x86::rax);
}

void Emitter::emit_consult(const Placed& at) {
  const Label resume = as_.newLabel();
  jump_if(emit_test(at.inst.cond, at.operands[2], at.operands[3]), out_of_line([this, at, resume] {
            as_.lea(x86::rax, cell(at));
            as_.mov(CONTEXT_FIELD(helper_arguments[0]), x86::rax);
            call_helper(at.inst.helper);
            jump(resume);
          }));
  as_.bind(resume);
}

}  // namespace briljit::jit::x64
