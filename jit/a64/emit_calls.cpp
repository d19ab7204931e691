// Frames, calls and returns.
#include "jit/a64/emitter.h"

namespace briljit::jit::a64 {

void Emitter::emit_start(bool is_called, bool builds_frame) {
  const size_t start = offset();
  if (is_called)
    note_return_place(Return::in_register);
  if (is_called && builds_frame)
    as_.stp(frame_register, link_register, arm::ptr_pre(stack_register, -16));
  else if (is_called || builds_frame)
    as_.str(is_called ? link_register : frame_register, arm::ptr_pre(stack_register, -8));
  if (is_called)
    mark_unsafe_from(start);
  if (is_called || builds_frame)
    note_return_place(builds_frame ? Return::under_top : Return::on_top);
  if (!builds_frame)
    return;
  const int64_t bytes = frame_bytes_;
  as_.mov(frame_register, stack_register);
  note_return_place(Return::in_frame);
  add_number(stack_register, stack_register, -bytes);
  if (makes_calls_ || bytes > unchecked_frame_bytes)
    check_stack(bytes);
}

// When the frame does not fit, the helper links a second frame on a new segment to the first, and
// the function goes on in that.
void Emitter::check_stack(int64_t bytes) {
  note_line(function_.entry_site);
  const Label resume = new_label();
  as_.ldr(first_scratch, in_context(offsetof(Context, stack_limit)));
  as_.cmp(stack_register, first_scratch);
  jump_if(CondCode::kLO, out_of_line([this, resume, bytes] {
            as_.mov(stack_register, frame_register);
            load(first_scratch, bytes);
            as_.str(first_scratch, in_context(offsetof(Context, helper_arguments)));
            call_helper(Helper::grow_stack);
            as_.mov(frame_register, first_scratch);
            add_number(stack_register, frame_register, -bytes);
            jump(resume);
          }));
  as_.bind(resume);
}

void Emitter::emit_ret(bool has_frame) {
  if (has_frame) {
    as_.mov(stack_register, frame_register);
    as_.ldp(frame_register, link_register, arm::ptr_post(stack_register, 16));
  } else {
    as_.ldr(link_register, arm::ptr_post(stack_register, 8));
  }
  const size_t start = offset();
  note_return_place(Return::in_register);
  as_.ret(link_register);
  mark_unsafe_from(start);
}

void Emitter::emit_unwind(const Placed& at) {
  pass_unwound_words(at);
  as_.mov(frame_register, arm::x(rules_.arguments[3]));
  note_return_place(Return::unknown);
  as_.mov(stack_register, arm::x(rules_.arguments[4]));
  emit_ret(false);
}

void Emitter::emit_service(const Placed& at) {
  for (size_t i = 0; i < at.operands.size(); ++i)
    store_in_context(argument_offset(i), at.operands[i]);
  const Label done = new_label();
  as_.adr(second_scratch, done);
  as_.str(second_scratch, arm::ptr_pre(stack_register, -8));
  set_request(at.inst.number);
  as_.ldr(second_scratch, in_context(offsetof(Context, stubs.service_stub)));
  as_.br(second_scratch);
  note_call();
  as_.bind(done);
}

uint32_t Emitter::emit_linked_call() {
  embed_instruction(call_opcode);
  return offset() - sizeof(uint32_t);
}

void Emitter::call_stub(size_t offset) {
  as_.ldr(second_scratch, in_context(offset));
  as_.blr(second_scratch);
  require_reach();
}

}  // namespace briljit::jit::a64
