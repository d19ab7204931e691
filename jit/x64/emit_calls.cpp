// Frames, calls and returns.
#include "jit/x64/emitter.h"

namespace briljit::jit::x64 {

// When the frame does not fit, the helper links a second frame on a new segment to the first, and
// the function goes on in that.
void Emitter::emit_start(bool /*is_called*/, bool builds_frame) {
  if (!builds_frame)
    return;
  const auto bytes = static_cast<int32_t>(frame_bytes_);
  as_.push(x86::rbp);
  note_return_place(Return::under_top);
  as_.mov(x86::rbp, x86::rsp);
  note_return_place(Return::in_frame);
  if (bytes != 0)
    as_.sub(x86::rsp, bytes);
  if (makes_calls_ || bytes > int32_t{unchecked_frame_bytes}) {
    note_line(function_.entry_site);
    const Label resume = new_label();
    emit_test_of(mnemonic::kIdCmp, x86::rsp, CONTEXT_FIELD(stack_limit));
    jump_if(x86::CondCode::kB, out_of_line([this, resume, bytes] {
              as_.mov(x86::rsp, x86::rbp);
              as_.mov(CONTEXT_FIELD(helper_arguments[0]), bytes);
              call_helper(Helper::grow_stack);
              as_.mov(x86::rbp, x86::rax);
              as_.lea(x86::rsp, x86::ptr(x86::rax, -bytes));
              jump(resume);
            }));
    as_.bind(resume);
  }
}

void Emitter::emit_return(const Placed& at) {
  pass_words(at.operands);
  if (assignment_.framed[block_])
    as_.leave();
  note_return_place(Return::on_top);
  emit_ret();
}

void Emitter::emit_unwind(const Placed& at) {
  pass_unwound_words(at);
  as_.mov(x86::rbp, x86::gpq(rules_.arguments[3]));
  note_return_place(Return::unknown);
  as_.mov(x86::rsp, x86::gpq(rules_.arguments[4]));
  emit_ret();
}

void Emitter::emit_service(const Placed& at) {
  for (size_t i = 0; i < at.operands.size(); ++i)
    store_in_context(argument_offset(i), at.operands[i]);
  const Label done = new_label();
  as_.lea(x86::rax, x86::ptr(done));
  as_.push(x86::rax);
  as_.mov(x86::eax, at.inst.number);
  transfer_through(mnemonic::kIdJmp, CONTEXT_FIELD(stubs.service_stub));
  note_call();
  as_.bind(done);
}

// A call whose displacement is aligned, so that it can be changed while other workers run
// this code. Returns the displacement's offset.
uint32_t Emitter::emit_linked_call() {
  constexpr uint8_t padding[][3] = {{}, {0x90}, {0x66, 0x90}, {0x0F, 0x1F, 0x00}};
  constexpr uint8_t call[] = {0xE8, 0, 0, 0, 0};
  pad_for(3 - offset() % 4 + sizeof call);
  const size_t gap = 3 - offset() % 4;
  embed_silently({padding[gap], gap});
  embed_silently(call);
  return offset() - sizeof(uint32_t);
}

}  // namespace briljit::jit::x64
