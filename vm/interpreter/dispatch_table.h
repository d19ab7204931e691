// The addresses of the interpreter's handlers. Each worker has its own copy, so that a signal can
// stop its interpreter at the very next instruction, and no instruction has to test for that.
#pragma once

#include <algorithm>

#include "frontend/bytecode.h"

namespace briljit::vm {

class DispatchTable {
 public:
  bool is_empty() const { return detour_ == nullptr; }
  // `handlers` has an entry for each operation.
  void fill(const void* const* handlers, const void* detour) {
    std::copy_n(handlers, std::size(entries_), entries_);
    detour_ = detour;
  }
  // Leads every operation to the detour, until the next fill(). For a signal handler.
  void divert() {
    if (const void* detour = detour_)
      std::fill(std::begin(entries_), std::end(entries_), detour);
  }

  const void* operator[](bytecode::Op op) const { return entries_[static_cast<size_t>(op)]; }

 private:
#define X(name, fields, effects) bytecode::Op::name,
  static constexpr size_t op_count = std::initializer_list<bytecode::Op>{BYTECODE_OPS(X)}.size();
#undef X

  const void* volatile entries_[op_count] = {};
  const void* volatile detour_ = nullptr;
};

}  // namespace briljit::vm
