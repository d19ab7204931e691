// A program that is ready to run.
#pragma once

#include "frontend/bytecode.h"

namespace briljit::vm {

struct Subject {
  const Program& program;
  const bytecode::Module& module;
  const std::vector<uint64_t>& arguments;  // One word for each of @main's parameter slots.
};

}  // namespace briljit::vm
