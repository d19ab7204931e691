// Algebra on words and floats: constant folding, identities and canonical forms. Float results are
// never changed, so float operations are only folded where the answer is exact.
#pragma once

#include "jit/analysis/range.h"

namespace briljit::jit {

// Finds an instruction that computes the same as another. The caller checks that it is in scope.
class ValueTable {
 public:
  explicit ValueTable(const Function& function, size_t expected = 0)
      : function_(function), entries_(std::bit_ceil(expected + 32) * 2) {}
  // The entry for such instructions, invalid if there is none yet. Valid until the next call.
  Value& entry(const Inst& inst);

 private:
  Value& probe(const Inst& inst);

  const Function& function_;
  std::vector<Value> entries_;
  size_t used_ = 0;
};

class Folder {
 public:
  explicit Folder(Function& function) : function_(function) {}
  Folder(const Folder&) = delete;
  Folder& operator=(const Folder&) = delete;
  virtual ~Folder() = default;

  // Each gives an existing value if it can, and otherwise adds instructions through place().
  Value make(Inst inst);
  Value make(Op op, Value left, Value right) { return make({op, Kind::word, {left, right}}); }
  Value make(Op op, Value left, int64_t right) { return make(op, left, constant(right)); }
  Value select(Condition condition, Value if_true, Value if_false);
  Value constant(int64_t number) { return function_.constant(number); }

  // A simpler value for the instruction, or an invalid one. May put it in canonical form.
  Value fold(Inst& inst);
  Condition canonical(Condition condition);
  virtual std::optional<bool> decide(Condition condition);
  virtual Range range(Value value);

  // Division and remainder by a constant, as multiplications and shifts.
  Value divide(Value dividend, int64_t divisor);
  Value remainder(Value dividend, int64_t divisor);

 protected:
  virtual Value place(Inst inst) = 0;
  // Whether to leave the value as it is, and not rewrite its users in terms of its operands.
  virtual bool is_opaque(Value /*value*/) const { return false; }
  Function& function_;
  bool forms_remainders_ = true;  // Off while remainders are being taken apart again.

 private:
  // The other operand, if the value is `op` of something and a constant.
  std::optional<int64_t> constant_operand(Value value, Op op) const;
  Value operand(Value value) const { return function_[value].args[0]; }
  // The value as a term plus a constant.
  std::pair<Value, int64_t> split_sum(Value value) const;
  // The divisor, if `product` is (dividend / d) * d.
  Value truncating_divisor(Value product, Value dividend) const;
  Value fold_words(Inst& inst);
  Value fold_add(Value left, Value right);
  Value fold_sub(Value left, Value right);
  Value fold_mul(Value left, Value right);
  Value fold_division(Op op, Value left, Value right);
  Value fold_bits(Op op, Value left, Value right);
  Value fold_floats(Inst& inst);
  Value fold_choice(Inst& inst);
};

// Appends straight-line code to a block that has no terminator yet.
class Appender final : public Folder {
 public:
  Appender(Function& function, BlockId block) : Folder(function), block_(block), table_(function) {}

  BlockId block() const { return block_; }
  // Goes to `otherwise`, which has no phis, unless the condition holds. If that is invalid, this is
  // a guard with the state of resume_at() and the blame of blame().
  void require(Condition condition, BlockId otherwise = {});
  void resume_at(const Inst& point) { guard_.take_state(point); }
  void blame(SiteId site, uint8_t doubt) {
    guard_.site = site;
    guard_.doubt = doubt;
  }
  // Gives a guard from elsewhere that state and blame.
  void take_over(Inst& guard) const;
  // Moves an existing instruction here. Its old block must drop it.
  void adopt(Value value);

 private:
  Value place(Inst inst) override;

  BlockId block_;
  ValueTable table_;
  Inst guard_{Op::guard, Kind::none, {Value(), Value()}};
};

}  // namespace briljit::jit
