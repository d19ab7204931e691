// Memory for machine code. It is mapped twice, once to write and once to run, so that code can be
// added and linked while other workers run it and no mapping is both writable and executable.
//
// All code must be within reach of a direct call, so its addresses are reserved at once. Memory is
// put behind them only as it is needed.
#pragma once

#include <atomic>
#include <cstdint>
#include <span>

#include "base/mapping.h"

namespace briljit::jit {

class CodeSpace {
 public:
  // Throws std::bad_alloc when there is no room. One caller at a time. Nothing may run the code
  // before target::make_runnable().
  const uint8_t* add(std::span<const uint8_t> bytes);
  // Points a call to `callee`, while it may be running.
  void link(const uint8_t* call, const uint8_t* callee);
  void mark_unsafe(const uint8_t* first, const uint8_t* end);

  // Safe in a signal handler.
  bool contains(uintptr_t address) const { return offset_of(address) < used_; }
  bool is_unsafe(uintptr_t address) const;

 private:
  void reserve();
  void open_more(size_t least_bytes);
  size_t offset_of(uintptr_t address) const {
    return address - reinterpret_cast<uintptr_t>(executable_.load());
  }

  Mapping reservation_;  // The executable view, the writable one, and the bits.
  std::atomic<uint8_t*> executable_ = nullptr;
  std::atomic<size_t> used_ = 0;
  uint8_t* writable_ = nullptr;
  uint8_t* unsafe_bits_ = nullptr;  // One for each byte of code.
  size_t reserved_ = 0;             // For each view.
  size_t opened_ = 0;
};

}  // namespace briljit::jit
