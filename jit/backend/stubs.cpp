#include "jit/backend/stubs.h"

namespace briljit::jit::target {

StubAddresses::StubAddresses()
    : service_stub(briljit_service_stub),
      helper_stub(briljit_helper_stub),
      word_helper_stub(briljit_word_helper_stub),
      call_stub(briljit_call_stub),
      guard_stub(briljit_guard_stub),
      return_stub(briljit_return_to_interpreter) {}

Exit enter(Context& context, const void* code, char* stack, char* frame) {
  return briljit_enter(&context, code, stack, frame);
}
Exit reenter(Context& context, char* stack, char* frame) {
  return briljit_reenter(&context, nullptr, stack, frame);
}
void run_linked(void (*work)(void*, FrameLink&), void* data, char* stack) {
  briljit_run_linked(data, work, stack);
}

const void* interpreter_return_address() {
  return briljit_return_to_interpreter;
}
const void* thread_return_address() {
  return briljit_return_from_thread;
}
const void* join_return_address() {
  return briljit_return_to_join;
}
const void* segment_return_address() {
  return briljit_return_from_segment;
}
const void* interrupt_address() {
  return briljit_interrupt_stub;
}

}  // namespace briljit::jit::target
