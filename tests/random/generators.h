// Seeded generators of Bril programs, and the comparisons that are run on them.
#pragma once

#include <cstdint>
#include <string>

namespace briljit::testing {

// A program that ends, and whose output does not depend on scheduling. About a third have a fault.
// A `portable` one uses only what brili supports.
std::string random_program(uint64_t seed, bool portable = false);

struct StressProgram {
  std::string text;
  std::string output;
};

// A graph of threads that use every thread operation, and the output that any schedule must give.
StressProgram stress_program(uint64_t seed);

// Each returns what went wrong, or nothing.
std::string compare_tiers(uint64_t seed);
std::string run_stress(uint64_t seed);

}  // namespace briljit::testing
