// An interpreted call's frame, and the frame of a join that runs its thread as a call.
#pragma once

#include "vm/compiled/tiering.h"
#include "vm/fiber.h"

namespace briljit::vm {

// Lies on the fiber's stack, with the function's slots below it. Its link takes over the return
// slot of its caller.
struct Frame {
  FunctionState* function;
  const bytecode::Instruction* pc;  // Valid while the frame is not the one being interpreted.
  char* caller_stack;               // Elsewhere than in `link` if a segment begins here.
  target::FrameLink link;

  static Frame* at(char* frame_pointer) {
    return reinterpret_cast<Frame*>(frame_pointer - offsetof(Frame, link));
  }
  char* pointer() { return reinterpret_cast<char*>(&link); }
  uint64_t* slots() { return reinterpret_cast<uint64_t*>(this) - function->slot_count; }
};

// Stands between a joiner's frames and those of a thread that the VM runs as a call, with `link` as
// its frame pointer.
struct JoinFrame {
  static JoinFrame& at(char* frame_pointer) {
    return *reinterpret_cast<JoinFrame*>(frame_pointer - offsetof(JoinFrame, link));
  }

  sched::Call call;
  char* caller_stack;  // Elsewhere than in `link` if a segment begins here.
  bool consumes;
  // As in a compiled frame; see Lowering::lower_call_thread().
  char room_for_reserve[sched::Stack::reserve - 56];
  target::FrameLink link;
};
static_assert(sizeof(JoinFrame) >= sched::Stack::reserve);

}  // namespace briljit::vm
