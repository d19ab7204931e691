// Operands, constants, and moves between registers and memory. None of these changes the flags.
#include "jit/x64/emitter.h"

namespace briljit::jit::x64 {
namespace {
constexpr uint32_t cycle_scratch = 15;
constexpr uint32_t memory_scratch = 14;
}  // namespace

std::optional<int32_t> Emitter::immediate(const Location& location) const {
  const Inst& inst = function_[location.value];
  const bool fits = !location.reg.valid() && inst.op == Op::constant &&
                    inst.number == static_cast<int32_t>(inst.number);
  return fits ? std::optional(static_cast<int32_t>(inst.number)) : std::nullopt;
}

x86::Vec Emitter::float_register(uint32_t index, Kind kind) const {
  return kind == Kind::vector && avx_ ? x86::Vec(x86::ymm(index)) : x86::Vec(x86::xmm(index));
}

x86::Mem Emitter::memory(const Location& location) {
  if (function_.is_constant(location.value))
    return pooled(function_[location.value].number);
  if (location.value == deferred_.value)
    return deferred_.from;
  const uint32_t bytes = kind_of(location) == Kind::vector ? vector_bytes_ : 8;
  return x86::ptr(x86::rbp, -static_cast<int32_t>(assignment_.slot_offsets[location.value]), bytes);
}

asmjit::Operand Emitter::operand(const Location& location) {
  const bool is_word = kind_of(location) == Kind::word;
  if (location.reg.valid())
    return is_word ? asmjit::Operand(x86::gpq(location.reg)) : float_register(location);
  if (const auto number = immediate(location); number && is_word)
    return asmjit::Imm(*number);
  return memory(location);
}

void Emitter::load(const x86::Gp& to, const Location& from) {
  if (from.reg.valid()) {
    if (from.reg != to.id())
      as_.mov(to, x86::gpq(from.reg));
  } else if (const auto number = function_.constant_of(from.value)) {
    as_.mov(*number == static_cast<uint32_t>(*number) ? to.r32() : to, *number);
  } else {
    as_.mov(to, memory(from));
  }
}

void Emitter::load(const x86::Vec& to, const Location& from) {
  const Location place{from.value, Register(to.id() + first_float_register)};
  if (from.reg == place.reg)
    return;
  if (from.reg.valid())
    as_.emit(pick({mnemonic::kIdMovaps, mnemonic::kIdVmovaps}), to, float_register(from));
  else if (function_.constant_of(from.value) == 0)
    emit_float({mnemonic::kIdXorps, mnemonic::kIdVxorps}, to, to, to);
  else
    fetch(place, memory(from));
}

void Emitter::fetch(const Location& to, const x86::Mem& from) {
  if (kind_of(to) == Kind::word)
    as_.mov(x86::gpq(to.reg), from);
  else
    as_.emit(float_move(kind_of(to)), float_register(to), from);
}

asmjit::InstId Emitter::float_move(Kind kind) const {
  return kind == Kind::vector ? pick({mnemonic::kIdMovups, mnemonic::kIdVmovups})
                              : pick({mnemonic::kIdMovsd, mnemonic::kIdVmovsd});
}

x86::Gp Emitter::in_register(const Location& location) {
  if (location.reg.valid())
    return x86::gpq(location.reg);
  load(x86::rax, location);
  return x86::rax;
}

x86::Vec Emitter::in_float_register(const Location& location, uint32_t scratch) {
  if (location.reg.valid())
    return float_register(location);
  load(float_register(scratch, kind_of(location)), location);
  return float_register(scratch, kind_of(location));
}

// Leaves rax and xmm15 alone, which move_all() may be using.
void Emitter::store(const x86::Mem& place, const Location& from) {
  const Kind kind = kind_of(from);
  const x86::Mem to = with_size(place, kind == Kind::vector ? vector_bytes_ : 8);
  if (const auto number = immediate(from)) {
    as_.mov(to, *number);
  } else if (from.reg.valid()) {
    as_.emit(kind == Kind::word ? mnemonic::kIdMov : float_move(kind), to, operand(from));
  } else {
    as_.emit(float_move(kind), float_register(memory_scratch, kind), memory(from));
    as_.emit(float_move(kind), to, float_register(memory_scratch, kind));
  }
}

void Emitter::move(const Location& to, const Location& from) {
  if (!to.reg.valid())
    store(memory(to), from);
  else if (kind_of(to) == Kind::word)
    load(x86::gpq(to.reg), from);
  else
    load(float_register(to), from);
}

Register Emitter::scratch_for(Kind kind) const {
  return Register(kind == Kind::word ? x86::rax.id() : first_float_register + cycle_scratch);
}

}  // namespace briljit::jit::x64
