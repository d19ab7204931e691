// A program that is ready to run.
#pragma once

#include "frontend/bytecode.h"
#include "frontend/data_file.h"

namespace briljit::vm {

struct Arguments {
  std::vector<uint64_t> words;  // One for each of @main's parameter slots.
  // The word of a parameter that takes a data file is its index here. A run that is not examined
  // moves the values into its heap.
  std::vector<DataFile> files;
};

struct Subject {
  const Program& program;
  const bytecode::Module& module;
  Arguments& arguments;
};

}  // namespace briljit::vm
