// Intervals of signed words.
#pragma once

#include "jit/ir/ir.h"

namespace briljit::jit {

struct Range {
  int64_t low = INT64_MIN;
  int64_t high = INT64_MAX;

  bool contains(int64_t value) const { return low <= value && value <= high; }
  bool within(int64_t least, int64_t most) const { return least <= low && high <= most; }
  bool nonnegative() const { return low >= 0; }
  bool operator==(const Range&) const = default;
};

Range hull(Range left, Range right);

// What an instruction can give, from the ranges of its first two arguments.
Range range_of_result(const Inst& inst, Range left, Range right);

// Whether the condition holds, if the ranges settle it.
std::optional<bool> decide(Cond cond, Range left, Range right);

// What `left` can be when the condition holds.
Range refined(Cond cond, Range left, Range right);

}  // namespace briljit::jit
