// What every stage of one compilation may consult.
#pragma once

#include <atomic>
#include <functional>

#include "jit/ir/ir.h"

namespace briljit::jit {

using target::Isa;

struct Options {
  Isa isa{};
  bool checks_memory = true;
  bool verifies = false;
  bool dumps_ir = false;
  bool dumps_passes = false;
  bool dumps_asm = false;
  size_t max_stack = size_t{1} << 30;

  int lanes() const { return target::vector_bytes(isa) / 8; }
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
  // Told of each pass that has changed the function being compiled.
  std::function<void(std::string_view pass, const Function&)> observe{};

  // Throws std::logic_error if the options ask for verification, and the IR is invalid.
  void verify(std::string_view pass, const Function& function) const;
  void after_pass(std::string_view pass, const Function& function) const;
};

}  // namespace briljit::jit
