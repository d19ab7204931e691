// Seeded generators of Bril programs, and the comparisons that are run on them.
#pragma once

#include <cstdint>
#include <string>

namespace briljit::testing {

// What a program may use: what brili supports, all but the thread operations, or everything.
enum class Dialect : uint8_t { portable, sequential, threaded };

// A program that ends, and whose output does not depend on scheduling. About a third have a fault.
std::string random_program(uint64_t seed, Dialect dialect);
// Two of three seeds are sequential, so that the plain evaluator can judge them too.
inline Dialect dialect_of(uint64_t seed) {
  return seed / 16 % 3 == 0 ? Dialect::threaded : Dialect::sequential;
}

struct StressProgram {
  std::string text;
  std::string output;
  bool has_few_threads;  // Few enough for --sched=os.
};

// A graph of threads that use every thread operation, and the output that any schedule must give.
StressProgram stress_program(uint64_t seed);

// Phases that leave memory behind in many ways, with few survivors.
std::string memory_program(uint64_t seed);

// Each returns what went wrong, or nothing.
std::string compare_tiers(uint64_t seed);
std::string run_stress(uint64_t seed);
// The same two under forced collections, with most or all of the frees removed.
std::string compare_collected(uint64_t seed);
std::string run_collected_stress(uint64_t seed);
// On a SmallProgram: --explore all against a search that prunes nothing, and --races against plain
// vector clocks.
std::string compare_search(uint64_t seed);
std::string compare_races(uint64_t seed);
// The large programs have no races, and give their usual results in any interleaving.
std::string run_examined(uint64_t seed);
// A memory_program() must fit in little more than its live data.
std::string run_in_little_memory(uint64_t seed);

}  // namespace briljit::testing
