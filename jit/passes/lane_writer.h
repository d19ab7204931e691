// Writes the vector form of a loop's values, as a VectorPlan allows. Branches become masks: each
// lane runs every block, and a phi blends what the ways into its block bring.
#pragma once

#include "jit/passes/vector_plan.h"

namespace briljit::jit {

class LaneWriter {
 public:
  LaneWriter(Function& function, const Loop& loop, VectorPlan& plan, WideLoop& wide)
      : function_(function), loop_(loop), plan_(plan), wide_(wide) {}

  // Says what a header phi is in the vector loop: its first iteration's value, or its lanes.
  void define_scalar(Value phi, Value value) { scalars_[phi] = value; }
  void define_vector(Value phi, Value lanes) { vectors_[phi] = lanes; }

  Value vector(Value value);
  Value splat(int64_t number) { return vector(function_.constant(number)); }
  Value make(Op op, Value left, Value right, int64_t number = 0);
  void store(const Inst& store);

  // All ones in the lanes where it holds.
  Value mask(Condition condition) {
    return compare(condition.cond, vector(condition.left), vector(condition.right));
  }
  Value compare(Cond cond, Value left, Value right);
  // Sends the iterations back to the scalar loop if a lane that runs `block` has the mask set.
  void suspect(BlockId block, Value mask);
  // Invalid if nothing was suspected.
  Value suspects() const { return suspects_; }

 private:
  Value emit(Inst inst);
  Value scalar(Value value);
  Value broadcast(Appender& code, Value value);
  Value compute(const Inst& inst);
  // The access of an instruction's cells for all lanes, lowest address first.
  Inst widened(const Inst& access, Op op);
  Value in_lane_order(const Inst& access, Value lanes);
  bool has_term(Value sum, Value term) const;
  Value other_term(Value sum, Value term);
  Value blend(Value mask, Value if_set, Value otherwise);
  Value choose(const Inst& select);
  Value apply(Numeric numeric, Value lanes);
  Value multiply(const Inst& inst);
  Value divide(const Inst& inst);
  // Invalid for all lanes.
  Value block_mask(BlockId block);
  Value edge_mask(BlockId from, BlockId to);
  Value both(Value mask, Value other);

  Function& function_;
  const Loop& loop_;
  VectorPlan& plan_;
  WideLoop& wide_;
  std::unordered_map<uint32_t, Value> scalars_, vectors_, masks_;
  Value suspects_;
};

}  // namespace briljit::jit
