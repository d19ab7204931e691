// Values that change by a fixed stride in each iteration of a loop, and its trip count.
#pragma once

#include <functional>
#include <unordered_set>

#include "jit/analysis/loops.h"
#include "jit/ir/folder.h"

namespace briljit::jit {

class Induction {
 public:
  Induction(Function& function, const Loop& loop) : function_(function), loop_(loop) {}

  bool is_invariant(Value value) const {
    return !loop_.contains(function_[value].block) || assumed_.contains(value);
  }
  // The caller will move the value out of the loop before it asks for any code.
  void assume_invariant(Value value);

  // Whether the value is start + stride * iteration in wrapping arithmetic. Invariants are.
  bool is_affine(Value value);
  // The stride, if it is a constant.
  std::optional<int64_t> constant_stride(Value value);
  // Whether the latch leaves the loop by comparing an affine value with an invariant.
  bool is_counted();

  // These emit code before the loop.
  Value start(Appender& code, Value value);
  Value stride(Appender& code, Value value);
  // How often the back edge is taken if no other exit is: less than 2^31. The code goes to
  // `otherwise` when the count is larger or the counter might wrap.
  Value repeats(Appender& code, BlockId otherwise);
  // The same, if it is a constant. With `allows_tests`, that holds only once the code of repeats()
  // has run.
  std::optional<int64_t> constant_repeats(bool allows_tests);
  // Whether an index, which counts in steps of `unit`, takes each value below a positive `count`
  // once.
  bool sweeps(Value index, int unit, Value count);
  // The difference between two affine values in the first iteration, if it is a constant.
  std::optional<int64_t> constant_distance(Value from, Value to);

 private:
  struct Form {
    bool affine = false;
    std::optional<int64_t> stride{};
  };

  Form form(Value value, int depth = 0);
  std::optional<int64_t> fold(const std::function<Value(Appender&, BlockId)>& emit,
                              bool allows_tests = false);
  Form phi_form(Value phi);
  // Whether the value is the phi plus invariants, which go to `terms` with their signs.
  bool steps_from(Value value, Value phi, std::vector<std::pair<Value, Op>>& terms) const;
  // The latch's condition for going round again, with the affine value on the left.
  Condition continuing();

  Function& function_;
  const Loop& loop_;
  std::unordered_set<uint32_t> assumed_;
  std::unordered_map<uint32_t, Form> forms_;
  std::unordered_map<uint32_t, Value> starts_, strides_;
};

// Detaches the preheader's jump, so that code can be appended to it.
void open_preheader(Function& function, const Loop& loop);
// Makes `block`, which has no terminator, jump to the header in the preheader's place.
void close_preheader(Function& function, Loop& loop, BlockId block);

}  // namespace briljit::jit
