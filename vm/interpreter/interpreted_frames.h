// Building the interpreter's frames, which both a call and a failed guard do.
#pragma once

#include "vm/runner.h"
#include "vm/services/services.h"

namespace briljit::vm {

// Leaves the frame as if it had called something from `pc`, on top of `stack`.
inline void park(jit::Context& context, Frame* frame, const bytecode::Instruction* pc,
                 void* stack) {
  frame->pc = pc;
  context.frame = frame->pointer();
  context.stack = target::park_below(stack);
  target::return_address_at(context.stack) = frame->function->return_address;
}

// The fiber is parked at the return address that the new frame is to have.
inline Frame* push_frame(Runner& runner, FunctionState& function) {
  jit::Context& context = runner.context;
  // A letcont puts its record below the slots.
  const size_t bytes = sizeof(Frame) + 8 * size_t{function.slot_count} + sizeof(jit::Continuation);
  char* top = target::top_of(context.stack);
  if (top - context.stack_limit < static_cast<ptrdiff_t>(bytes) &&
      grow_stack(runner, top, bytes, function.id))
    top = runner.fiber->stack.top();
  Frame* frame = reinterpret_cast<Frame*>(top) - 1;
  *frame = {
      &function, nullptr, context.stack, {context.frame, target::return_address_at(context.stack)}};
  return frame;
}

}  // namespace briljit::vm
