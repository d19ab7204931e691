// Whether a loop can run several iterations at a time, and how. vectorize_loops.cpp writes the
// code.
#pragma once

#include "jit/analysis/induction.h"
#include "jit/analysis/range.h"
#include "jit/environment.h"
#include "jit/passes/wide_loop.h"

namespace briljit::jit {

class VectorPlan {
 public:
  // How a header phi that is not affine combines the iterations. Only integers do, since regrouping
  // floats would change the result.
  enum class Reduction : uint8_t { sum, all, any, parity, least, greatest };

  // `lane_bytes` is 8, or 1 for a loop over bools in which every value is small.
  VectorPlan(Function& function, const Environment& environment, const Graph& graph,
             const Loop& loop, uint8_t lane_bytes);

  bool is_worthwhile();

  // Whether `select` chooses between the two values that it compares, and if so, the greater.
  static std::optional<bool> picks_greater(const Inst& select);
  bool is_conditional(BlockId block) const { return !graph_.dominates(block, loop_.latch); }
  // Whether a check is made in the vector loop, and not through `bounds`.
  bool tests_lanes(const Inst& check);

  const uint8_t lane_bytes;
  const int lanes;
  Induction induction;
  const std::vector<BlockId> blocks;
  std::vector<Value> accesses;  // Loads and stores, in order.
  std::vector<WideLoop::Bound> bounds;
  std::unordered_map<uint32_t, Reduction> reductions;
  int64_t direction = 0;  // The stride of the accesses whose lanes need no reversing.

 private:
  bool allows(const Inst& inst);
  bool allows_access(Value value);
  bool allows_reduction(Value phi);
  std::optional<Reduction> reduction_step(const Inst& inst,
                                          const std::unordered_set<uint32_t>& partial,
                                          bool& merges) const;
  bool supports(Op op, Cond cond = Cond::eq, Shape shape = Shape::word) const;
  bool has_lanes(Condition condition);
  bool has_lanes(Value value);
  bool can_compute(const Inst& inst);
  Range range(Value value);
  bool repays() const;

  Function& function_;
  const Environment& environment_;
  const Graph& graph_;
  const Loop& loop_;
  bool has_side_exits_ = false;
  std::unordered_map<uint32_t, bool> has_lanes_;
  std::unordered_map<uint32_t, Range> ranges_;
};

}  // namespace briljit::jit
