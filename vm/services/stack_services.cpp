// Moves a fiber between the segments of its stack.
#include <algorithm>

#include "vm/errors/failure.h"
#include "vm/machine.h"
#include "vm/services/services.h"

namespace briljit::vm {

bool grow_stack(Runner& runner, const char* top, size_t bytes, FunctionId callee) {
  sched::Stack& stack = runner.fiber->stack;
  const sched::Options& options = runner.machine.settings.sched;
  if (stack.reclaim() && top - stack.limit() >= static_cast<ptrdiff_t>(bytes)) {
    runner.context.stack_limit = stack.limit();
    return false;
  }
  bool grew = stack.grow(bytes);
  if (!grew) {
    // A thread that runs on its joiner's stack is not charged for the joiner's frames.
    const char* base =
        base_of_inline_thread(runner.machine, runner.context.stack, runner.context.frame);
    const size_t others = base == nullptr ? 0 : stack.depth_at(base);
    if (others < options.max_memory / 4)
      stack.allow(std::max(stack.allowance(), others + options.max_stack));
    if (top - stack.limit() < static_cast<ptrdiff_t>(bytes)) {
      grew = stack.grow(bytes);
      if (!grew)
        fail_with_overflow(runner, callee);
    }
  }
  runner.context.stack_limit = stack.limit();
  return grew;
}

void shrink_stack(Runner& runner) {
  runner.fiber->stack.shrink();
  runner.context.stack_limit = runner.fiber->stack.limit();
}

}  // namespace briljit::vm
