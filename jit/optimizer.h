// The order of the passes.
#pragma once

#include <map>

#include "jit/environment.h"

namespace briljit::jit {

// Serves one compilation, and keeps the callees that it has prepared for inlining.
class Optimizer {
 public:
  explicit Optimizer(const Environment& environment) : environment_(environment) {}

  // Takes a function from the builder to where registers can be allocated. `id` is invalid for a
  // loop that is compiled alone.
  void optimize(Function& function, FunctionId id);

 private:
  void prepare(Function& function, FunctionId id);
  void share_subproblems(Function& function, FunctionId id);
  void optimize_loops(Function& function);
  const Function* callee(FunctionId id);
  // Tidies up after a pass that has changed something.
  bool after(Function& function, const char* pass, bool changed);
  void check(const Function& function, const char* pass, bool settled) const;

  const Environment& environment_;
  // Empty while a function is being prepared, and for one that is not to be inlined.
  std::map<uint32_t, std::optional<Function>> callees_;
  int depth_ = 0;
  size_t prepared_size_ = 0;
};

}  // namespace briljit::jit
