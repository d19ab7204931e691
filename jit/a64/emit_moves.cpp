// Operands, constants, and moves between registers and memory. None of these changes the flags.
#include <bit>

#include "jit/a64/emitter.h"

namespace briljit::jit::a64 {
namespace {

// Of `movz` or `movn`, and `movk`.
int instructions_for(uint64_t bits) {
  int not_zeros = 0;
  int not_ones = 0;
  for (int shift = 0; shift < 64; shift += 16) {
    not_zeros += (bits >> shift & 0xFFFF) != 0 ? 1 : 0;
    not_ones += (bits >> shift & 0xFFFF) != 0xFFFF ? 1 : 0;
  }
  return fits_logic(bits) ? 1 : std::min(not_zeros, not_ones);
}

bool fits_access(int64_t offset, int64_t bytes) {
  return (offset >= -256 && offset < 256) ||
         (offset >= 0 && offset % bytes == 0 && offset / bytes < 4096);
}

}  // namespace

// It must be a run of ones, rotated, in each part of some size.
bool fits_logic(uint64_t bits) {
  const int runs = std::popcount(bits ^ std::rotl(bits, 1)) / 2;
  return std::has_single_bit(static_cast<unsigned>(runs)) && bits == std::rotl(bits, 64 / runs);
}

void Emitter::embed_instruction(uint32_t instruction) {
  embed_silently(std::bit_cast<std::array<uint8_t, sizeof instruction>>(instruction));
}

arm::Vec Emitter::float_register(uint32_t index, Kind kind) {
  return kind == Kind::vector ? arm::Vec(arm::v(index)) : arm::Vec(arm::d(index));
}

// The base stays in the instruction itself. A copy of the Context's address would be another
// worker's after an interrupt.
arm::Mem Emitter::address(const arm::Gp& base, int64_t offset, int64_t bytes) {
  if (fits_access(offset, bytes))
    return arm::ptr(base, static_cast<int32_t>(offset));
  load(second_scratch, offset);
  return arm::ptr(base, second_scratch);
}

// An access reaches much further upwards, so the deeper slots are found from the stack pointer.
arm::Mem Emitter::slot(const Location& location) {
  const int64_t depth = assignment_.slot_offsets[location.value];
  const int bytes = kind_of(location) == Kind::vector ? 16 : 8;
  return fits_access(-depth, bytes) ? address(frame_register, -depth, bytes)
                                    : address(stack_register, frame_bytes_ - depth, bytes);
}

void Emitter::load(const arm::Gp& to, int64_t number) {
  if (instructions_for(number) > 2 && !is_far_)
    as_.ldr(to, arm::ptr(pooled_label({number}, 8)));
  else
    as_.mov(to, number);
}

void Emitter::load(const arm::Gp& to, const Location& from) {
  if (const auto number = constant_at(from))
    load(to, *number);
  else if (!from.reg.valid())
    as_.ldr(to, slot(from));
  else if (from.reg != to.id())
    as_.mov(to, arm::x(from.reg));
}

void Emitter::load(const arm::Vec& to, const Location& from) {
  const std::optional<int64_t> bits = constant_at(from);
  if (from.reg.valid()) {
    if (from.reg != to.id() + first_float_register)
      as_.mov(to.b16(), float_register(from).b16());
  } else if (!bits) {
    as_.ldr(to, slot(from));
  } else if (*bits == 0) {
    as_.movi(to.b16(), 0);
  } else if (is_far_) {
    as_.mov(second_scratch, *bits);
    as_.fmov(to, second_scratch);
  } else {
    as_.ldr(to, arm::ptr(pooled_label({*bits}, 8)));
  }
}

// `from` is not the second scratch register, unless the number fits.
void Emitter::add_number(const arm::Gp& to, const arm::Gp& from, int64_t number) {
  if (number == 0 && to.id() == from.id())
    return;
  if (fits_sum(number)) {
    as_.add(to, from, number);
  } else if (number != INT64_MIN && fits_sum(-number)) {
    as_.sub(to, from, -number);
  } else {
    load(second_scratch, number);
    as_.add(to, from, second_scratch);
  }
}

arm::Gp Emitter::in_register(const Location& location, const arm::Gp& scratch) {
  if (location.reg.valid())
    return arm::x(location.reg);
  load(scratch, location);
  return scratch;
}

arm::Gp Emitter::in_register_or_zero(const Location& location, const arm::Gp& scratch) {
  return constant_at(location) == 0 ? arm::Gp(arm::xzr) : in_register(location, scratch);
}

arm::Vec Emitter::in_float_register(const Location& location, uint32_t scratch) {
  if (location.reg.valid())
    return float_register(location);
  load(float_register(scratch, kind_of(location)), location);
  return float_register(scratch, kind_of(location));
}

void Emitter::store(const Location& from, int bytes, const std::function<arm::Mem()>& place) {
  if (kind_of(from) == Kind::vector || (kind_of(from) == Kind::real && from.reg.valid())) {
    const arm::Vec value = in_float_register(from, first_float_scratch);
    as_.str(value, place());
    return;
  }
  const arm::Gp value = in_register_or_zero(from, first_scratch);
  if (bytes == 1)
    as_.strb(value.w(), place());
  else if (bytes == 2)
    as_.strh(value.w(), place());
  else
    as_.str(bytes == 4 ? arm::Gp(value.w()) : value, place());
}

void Emitter::move(const Location& to, const Location& from) {
  if (!to.reg.valid())
    store(from, 8, [&] { return slot(to); });
  else if (kind_of(to) == Kind::word)
    load(arm::x(to.reg), from);
  else
    load(float_register(to), from);
}

void Emitter::store_in_context(size_t offset, const Location& from) {
  store(from, 8, [&] { return in_context(offset); });
}

Register Emitter::scratch_for(Kind kind) const {
  return Register(kind == Kind::word ? third_scratch.id()
                                     : first_float_register + third_float_scratch);
}

}  // namespace briljit::jit::a64
