// Loads, stores and atomics. Every x86-64 load acquires and every store releases, so only a
// sequentially consistent store needs more than a plain move.
#include "jit/x64/emitter.h"

namespace briljit::jit::x64 {

x86::Mem Emitter::cell(const Placed& at) const {
  const auto displacement = static_cast<int32_t>(at.inst.number);
  const uint32_t bytes = at.inst.width();
  if (!at.operands[1].reg.valid())
    return x86::ptr(at.in(0), displacement, bytes);
  return x86::ptr(at.in(0), at.in(1), at.inst.index_shift(), displacement, bytes);
}

x86::Mem Emitter::field(const Placed& at) {
  const Op op = at.inst.op;
  const bool of_frame = op == Op::peek_frame || op == Op::poke_frame || op == Op::frame_record;
  return x86::ptr(op == Op::peek || op == Op::poke ? at.in(0)
                  : of_frame                       ? x86::Gp(x86::rsp)
                                                   : x86::Gp(context_register),
                  static_cast<int32_t>(at.inst.number), at.inst.bytes);
}

// A load with one user close behind becomes that instruction's memory operand. In between there
// may be only other loads and arithmetic, which leave the address's registers alone.
bool Emitter::defer_load(const Placed& load, std::span<const Action> following) {
  constexpr size_t max_distance = 6;
  const Value loaded = load.result.value;
  const bool is_vector = load.inst.kind == Kind::vector;
  const bool is_peek = load.inst.op == Op::peek || load.inst.op == Op::peek_context;
  if ((!is_peek && load.inst.op != Op::load) || deferred_.value.valid() ||
      use_counts_[loaded] != 1 || (is_vector && !avx_) ||
      (is_peek ? load.inst.bytes : load.inst.scale()) != (is_vector ? load.inst.bytes : 8))
    return false;
  const auto is_in_address = [&](Register reg) {
    return reg.valid() && std::ranges::count(load.operands, reg, &Location::reg) != 0;
  };
  for (const Action& action : following.first(std::min(following.size(), max_distance))) {
    if (action.type != Action::Type::run)
      return false;
    const Placed at{placement(action)};
    if (std::find(at.inst.args.begin(), at.inst.args.end(), loaded) != at.inst.args.end()) {
      // An instruction on words copies its other operand to the result before it reads memory.
      const Location& other =
          at.operands[at.inst.args.back() == loaded ? 0 : at.operands.size() - 1];
      if (!can_read_memory(at, loaded) ||
          (is_in_address(at.result.reg) && at.result.reg != other.reg))
        return false;
      deferred_ = {loaded, at.result.value,
                   with_size(is_peek ? field(load) : cell(load), is_vector ? vector_bytes_ : 8)};
      return true;
    }
    if ((!at.inst.is_pure() && at.inst.op != Op::load) || rules_.scratch(at.inst) != 0 ||
        is_in_address(at.result.reg) || is_in_address(at.temporaries[0]))
      return false;
  }
  return false;
}

bool Emitter::can_read_memory(const Placed& user, Value loaded) const {
  const Op op = user.inst.op;
  if (user.operands.size() != 2)
    return false;
  const bool is_right = user.inst.args[1] == loaded;
  if (is_float_arithmetic(op))
    return is_right;
  if (!user.operands[is_right ? 0 : 1].reg.valid())
    return false;
  const bool commutes = op == Op::add || op == Op::bit_and || op == Op::bit_or || op == Op::bit_xor;
  if (user.inst.kind == Kind::vector)
    return commutes || (op == Op::sub && is_right);
  if (op == Op::branch || op == Op::compare)
    return compares_words(user.inst.cond);
  return commutes || op == Op::mul || (op == Op::sub && is_right);
}

void Emitter::emit_with_deferred_load(const Placed& user) {
  std::array operands{user.operands[0], user.operands[1]};
  if (operands[0].value == deferred_.value && user.inst.op != Op::branch &&
      user.inst.op != Op::compare)
    std::swap(operands[0], operands[1]);
  operands[operands[0].value == deferred_.value ? 0 : 1].reg = {};
  emit_inst({{user.inst, user.result, operands, user.temporaries, user.is_used}});
  deferred_ = {};
}

void Emitter::emit_load(const Placed& at, const x86::Mem& from) {
  if (from.size() <= 2)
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
    as_.mov(to, to.size() == 1 ? static_cast<int8_t>(*number) : *number);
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
  const Label resume = new_label();
  jump_if(emit_test(at.inst.cond, at.operands[2], at.operands[3]), out_of_line([this, at, resume] {
            as_.lea(x86::rax, cell(at));
            as_.mov(CONTEXT_FIELD(helper_arguments[0]), x86::rax);
            call_helper(at.inst.helper);
            jump(resume);
          }));
  as_.bind(resume);
}

}  // namespace briljit::jit::x64
