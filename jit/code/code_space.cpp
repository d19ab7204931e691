#include "jit/code/code_space.h"

#include <algorithm>
#include <bit>
#include <cstring>
#include <new>

#include "jit/target.h"

namespace briljit::jit {
namespace {

constexpr size_t largest_space = size_t{1} << 30;
constexpr size_t smallest_space = size_t{1} << 20;
// Under `ulimit -v`, code gets only this part of the limit, so that the program's data has the
// rest.
constexpr size_t limited_space_divisor = 64;
constexpr size_t code_alignment = 64;
// Each step is a mapping, so they double up to the largest.
constexpr size_t first_step = size_t{512} << 10;
constexpr size_t largest_step = size_t{16} << 20;

}  // namespace

void CodeSpace::reserve() {
  const size_t share = std::bit_floor(address_space_limit() / limited_space_divisor);
  for (size_t bytes =
           std::clamp(share, smallest_space, std::min(largest_space, target::call_reach()));
       bytes >= smallest_space; bytes /= 4) {
    if (std::optional<Mapping> reservation = Mapping::reserve(2 * bytes + bytes / 8)) {
      reservation_ = std::move(*reservation);
      executable_ = reinterpret_cast<uint8_t*>(reservation_.start());
      writable_ = executable_ + bytes;
      unsafe_bits_ = writable_ + bytes;
      reserved_ = bytes;
      return;
    }
  }
}

void CodeSpace::open_more(size_t least_bytes) {
  if (reserved_ == 0)
    reserve();
  const size_t step = std::min(round_up(least_bytes, std::clamp(opened_, first_step, largest_step)),
                               reserved_ - opened_);
  char* const start = reservation_.start();
  if (step < least_bytes || !Mapping::open(start + 2 * reserved_ + opened_ / 8, step / 8) ||
      !Mapping::open_for_code(start + reserved_ + opened_, start + opened_, step))
    throw std::bad_alloc();
  opened_ += step;
}

const uint8_t* CodeSpace::add(std::span<const uint8_t> bytes) {
  const size_t start = used_;
  if (const size_t end = start + bytes.size() + code_alignment; end > opened_)
    open_more(end - opened_);
  std::memcpy(writable_ + start, bytes.data(), bytes.size());
  used_ += round_up(bytes.size(), code_alignment);
  return executable_ + start;
}

void CodeSpace::link(const uint8_t* call, const uint8_t* callee) {
  target::link_call(call, writable_ + (call - executable_), callee);
}

// A piece of code has its bits before anything can run it, and shares no byte of them with another.
void CodeSpace::mark_unsafe(const uint8_t* first, const uint8_t* end) {
  const uint8_t* base = executable_;
  for (ptrdiff_t at = first - base; at < end - base; ++at)
    unsafe_bits_[at / 8] |= 1U << at % 8;
}

bool CodeSpace::is_unsafe(uintptr_t address) const {
  return (unsafe_bits_[offset_of(address) / 8] >> offset_of(address) % 8 & 1) != 0;
}

}  // namespace briljit::jit
