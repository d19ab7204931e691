// Turns a program into bytecode. Only functions that @main can reach are lowered, and a faulty
// instruction becomes a trap, so the only failures here are a missing @main and a bad probe.
#pragma once

#include "frontend/bytecode.h"

namespace briljit {

// What a profile or a measurement needs of the bytecode.
struct Probes {
  std::vector<std::string> measured;  // The names of the functions whose calls are timed.
  bool lists_spawns = false;          // See bytecode::Function::spawns.
};

// With `count_instructions`, the code keeps the count that -p prints. Throws LoadError.
bytecode::Module lower_program(Program& program, bool count_instructions, bool is_examined = false,
                               const Probes& probes = {});

}  // namespace briljit
