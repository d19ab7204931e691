// What every stage of one compilation may consult.
#pragma once

#include <atomic>
#include <functional>

#include "jit/ir.h"

namespace briljit::jit {

enum class Isa : uint8_t { sse2, avx2 };

// The best that this processor has.
Isa host_isa();

struct Options {
  Isa isa = Isa::sse2;
  bool checks_memory = true;
  bool verifies = false;
  bool dumps_ir = false;
  bool dumps_passes = false;
  bool dumps_asm = false;
  size_t max_stack = size_t{1} << 30;

  int lanes() const { return isa == Isa::avx2 ? 4 : 2; }
};

struct Environment {
  const Program& program;
  const bytecode::Module& module;
  Options options;
  // For the branch at each pc, how often it was taken and then how often not; null if the function
  // has not been interpreted. Interpreters may still be counting.
  std::function<const std::atomic<uint32_t>*(FunctionId)> branch_counts = [](FunctionId) {
    return nullptr;
  };
  // Told of each pass over the function that is being compiled. `settled` is false while the
  // tidying passes that follow it are still to come.
  std::function<void(std::string_view pass, const Function&, bool settled)> observe{};
};

}  // namespace briljit::jit
