// Walks the frames of a fiber that is parked, innermost first. The collector's roots come from
// here, and so do the calls of call_walker.h.
#pragma once

#include "vm/interpreter/frame.h"

namespace briljit::vm {

// Where a walk starts, or has got to.
struct StackPlace {
  // For a fiber that is parked at `stack`.
  static StackPlace parked(char* stack, char* frame) {
    return {target::return_address_at(stack), stack, frame};
  }

  const void* address;  // Where the frame goes on, which tells what kind it is.
  char* stack;          // Needed only if the first function has built no frame.
  char* frame;
};

// For a fiber that is not running, and was not interrupted.
StackPlace place_of(const Fiber& fiber);

class FrameWalker {
 public:
  explicit FrameWalker(jit::Compiler& compiler) : compiler_(compiler) {}

  // The visitor has these three, and each returns false to end the walk:
  //
  //     interpreted(Frame&)
  //     compiled(const jit::Compiler::Caller&, char* frame)
  //     join(const JoinFrame&)
  //
  // A compiled function that is not `framed` is given its caller's frame. A join means that the
  // frames so far were another thread's.
  template <class Visitor>
  void walk(StackPlace at, Visitor& visitor) {
    while (at.address != target::thread_return_address()) {
      const auto* link = reinterpret_cast<const target::FrameLink*>(at.frame);
      if (compiler_.returns_to_interpreter(at.address)) {
        Frame& frame = *Frame::at(at.frame);
        if (!visitor.interpreted(frame))
          return;
        // If a segment begins here the link is only a copy, which a split does not change.
        at = {target::return_address_at(frame.caller_stack), nullptr, link->caller_frame};
        continue;
      }
      if (at.address == target::join_return_address()) {
        if (!visitor.join(JoinFrame::at(at.frame)))
          return;
      } else if (at.address != target::segment_return_address()) {
        const jit::Compiler::Caller& caller = caller_at(at.address);
        if (!visitor.compiled(caller, at.frame))
          return;
        if (!caller.call->framed) {
          BRILJIT_ASSERT(at.stack != nullptr);
          at = {target::return_address_of_frameless(at.stack), nullptr, at.frame};
          continue;
        }
      }
      at = {link->return_address, nullptr, link->caller_frame};
    }
  }

  // The call in compiled code that returns to `address`.
  const jit::Compiler::Caller& caller_at(const void* address);

 private:
  jit::Compiler& compiler_;
  // Deep stacks repeat a few return addresses.
  std::array<std::pair<const void*, jit::Compiler::Caller>, 128> cache_{};
};

}  // namespace briljit::vm
