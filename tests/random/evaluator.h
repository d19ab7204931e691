// A third opinion on what a program does. It shares no code with the product, not even a reader, so
// a fault in the front end cannot cancel out as it does between the two tiers.
#pragma once

#include <cstdint>
#include <string>

namespace briljit::testing {

struct Evaluation {
  std::string out;
  uint64_t count = 0;
  bool failed = false;
  int failing_line = 0;  // Zero if no one instruction is at fault, as with a leak.
};

// Runs sequential Bril whose @main takes one int. The text has the layout that the generators
// write: one header, label or instruction a line, with single spaces.
Evaluation evaluate(const std::string& program, int64_t argument);

}  // namespace briljit::testing
