// Finds the ways out of branches that have never been taken, and are not worth compiling. The
// builder puts a guard in place of such a *cold* arm.
#pragma once

#include <unordered_set>

#include "jit/environment.h"
#include "jit/translate/outline.h"

namespace briljit::jit {

// A small pure function is cheap to compile whole, and without guards its calls need no states.
bool may_have_cold_arms(const bytecode::Function& function);

class HotPaths {
 public:
  // It looks at what can be reached from `first_pc` within the sorted blocks of `region`, or within
  // the whole function if that is empty.
  HotPaths(const Environment& environment, FunctionId id, Outline& outline, uint32_t first_pc = 0,
           std::span<const uint32_t> region = {});

  // Whether the branch that ends `block` has a cold arm that starts at `target`.
  bool is_cold(uint32_t block, uint32_t target) const;
  // About the machine instructions that the other blocks take, without their checks.
  size_t weight() const;

 private:
  bool is_unused(uint32_t block, uint32_t target) const;
  bool is_cheap(uint32_t block) const;
  size_t weight_of(uint32_t block) const;

  const bytecode::Function& source_;
  const Profile profile_;
  Outline& outline_;
  const bool prunes_;
  std::unordered_set<uint32_t> hot_;
};

}  // namespace briljit::jit
