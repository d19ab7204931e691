// The frame that unrolling and vectorising share: a new loop, placed before a counted innermost
// loop, that does several of its iterations at a time. The original finishes the work, and always
// runs at least once, so nothing after it needs to change.
#pragma once

#include "jit/analysis/induction.h"

namespace briljit::jit {

class WideLoop {
 public:
  // A header phi with a small constant stride, which the new loop can count by. May be invalid.
  static Value find_counter(Function& function, const Loop& loop, Induction& induction);

  // An index with a stride of 1 or -1, which the new loop must keep below `limit`.
  struct Bound {
    Value index;
    std::function<Value(Appender&)> limit;
  };
  // `width` is a power of two.
  WideLoop(Function& function, Loop& loop, Induction& induction, int width,
           std::span<const Bound> bounds = {});

  // Code that runs once beforehand, and may give up by going to skip().
  Appender& setup() { return setup_; }
  BlockId skip() const { return skip_; }
  Appender& body() { return body_; }

  // A phi of the new loop. There is one for each of the original's, in the same order.
  Value add_phi(Kind kind, Value initial);
  // Where the original resumes, from the phis' values when the new loop is left.
  using Resume = std::function<Value(Appender& code, size_t phi, Value value)>;
  // `bail_out`, if valid, is a block that the body leaves to before it has changed anything.
  void finish(const std::vector<Value>& next, BlockId bail_out, const Resume& resume);

 private:
  Function& function_;
  Loop& loop_;
  int width_;
  BlockId skip_, header_;
  Appender setup_, body_;
  size_t counter_ = 0;
  Value limit_;
};

}  // namespace briljit::jit
