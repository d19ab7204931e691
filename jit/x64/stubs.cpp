// The stubs of backend/stubs.h. rax carries what they are asked for, and a helper's result.
#include "jit/backend/stubs.h"

namespace briljit::jit::target {

// Never called: it only carries the assembly, which needs the offsets as operands.
[[gnu::used, gnu::noinline]] static void define_stubs() {
  asm(STUB_MACROS R"(
    .pushsection .text.briljit_stubs, "ax", @progbits
    .macro move_arguments load
      .set .Lat, %c[arguments]
      .irp reg, rdi, rsi, rcx, r8, r9, r10, r11, rbx, r12, r13
        .if \load
          mov .Lat(%%r15), %%\reg
        .else
          mov %%\reg, .Lat(%%r15)
        .endif
        .set .Lat, .Lat + 8
      .endr
    .endm
    .macro move_vectors instruction, name, load, stride
      .irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
        .if \load
          \instruction \n * \stride(%%rsp), %%\name\n
        .else
          \instruction %%\name\n, \n * \stride(%%rsp)
        .endif
      .endr
    .endm
    .macro move_whole_vectors load
      cmpq $0, %c[has_avx](%%r15)
      je 1f
      move_vectors vmovups, ymm, \load, 32
      jmp 2f
      1: move_vectors movups, xmm, \load, 32
      2:
    .endm
    # The C++ code uses SSE, which some processors run slowly while upper halves are in use.
    .macro clear_upper_halves
      cmpq $0, %c[has_avx](%%r15)
      je 1f
      vzeroupper
      1:
    .endm
    .macro save_fiber
      mov %%rsp, %c[stack](%%r15)
      mov %%rbp, %c[frame](%%r15)
    .endm
    .macro save_system
      .irp reg, rbp, rbx, r12, r13, r14, r15, rax
        push %%\reg
      .endr
      mov %%rdi, %%r15
      mov %%rsp, %c[system_stack](%%r15)
      mov %%rcx, %%rbp
    .endm
    # Copies the return address, so that a profiler's call graph leads from C++ into the fiber.
    .macro switch_to_system
      save_fiber
      mov (%%rsp), %%rbp
      mov %c[system_stack](%%r15), %%rsp
      push %%rbp
      pushq %c[frame](%%r15)
      mov %%rsp, %%rbp
    .endm
    .macro switch_to_fiber
      mov %c[frame](%%r15), %%rbp
      mov %c[stack](%%r15), %%rsp
    .endm

    stub briljit_enter
      save_system
      mov %%rsi, %%rax
      mov %%rdx, %%rsp
      move_arguments 1
      jmp *%%rax
    end_stub briljit_enter

    stub briljit_leave
      mov %c[system_stack](%%r15), %%rsp
      clear_upper_halves
      .irp reg, rcx, r15, r14, r13, r12, rbx, rbp
        pop %%\reg
      .endr
      ret
    end_stub briljit_leave

    # It is entered by a push and a jump, and left by a jump. A call that never returned, because
    # the fiber blocked, would make the processor mispredict every return after it.
    stub briljit_service_stub
      switch_to_system
      clear_upper_halves
      mov %%r15, %%rdi
      mov %%eax, %%esi
      call *%c[service](%%r15)
      test %%eax, %%eax
      jnz briljit_leave
      switch_to_fiber
      pop %%rax
      jmp *%%rax
    end_stub briljit_service_stub

    # No vector wider than a float is live where a helper can be called.
    .macro helper_stub name, keeps_floats
    stub \name
      switch_to_system
      .irp reg, rcx, rdx, rsi, rdi, r8, r9, r10, r11
        push %%\reg
      .endr
      clear_upper_halves
      .if \keeps_floats
        sub $128, %%rsp
        move_vectors movsd, xmm, 0, 8
      .endif
      mov %%r15, %%rdi
      mov %%eax, %%esi
      call *%c[helper](%%r15)
      .if \keeps_floats
        move_vectors movsd, xmm, 1, 8
        add $128, %%rsp
      .endif
      .irp reg, r11, r10, r9, r8, rdi, rsi, rdx, rcx
        pop %%\reg
      .endr
      switch_to_fiber
      # A signal could do nothing while the helper ran, so its interrupt is taken here.
      cmpb $0, %c[interrupt_flag](%%r15)
      jne 1f
      2: ret
      1: testb %[pause], %c[interrupt_flag](%%r15)
      jnz 3f
      cmpq $0, %c[atomic_depth](%%r15)
      jne 2b
      3: popq %c[snapshot_address](%%r15)
      jmp briljit_interrupt_stub
    end_stub \name
    .endm
    helper_stub briljit_helper_stub, 1
    helper_stub briljit_word_helper_stub, 0

    stub briljit_call_stub
      mov %%rax, %c[callee](%%r15)
      mov %[called], %%eax
      jmp .Lhand_over
    end_stub briljit_call_stub

    stub briljit_return_from_thread
      nop
    end_stub briljit_return_from_thread
    stub briljit_return_to_join
      nop
    end_stub briljit_return_to_join
    stub briljit_return_to_interpreter
      sub $8, %%rsp
      mov %[returned], %%eax
    .Lhand_over:
      save_fiber
      move_arguments 0
      jmp briljit_leave
    end_stub briljit_return_to_interpreter

    stub briljit_return_from_segment
      mov %%rbp, %%rsp
      mov %[shrink_stack], %%eax
      call briljit_word_helper_stub
      mov %%rax, %%rsp
      pop %%rbp
      ret
    end_stub briljit_return_from_segment

    .macro leave_with_snapshot exit
      save_fiber
      lea %c[snapshot_address](%%r15), %%rsp
      pushfq
      .irp reg, rax, rcx, rdx, rbx, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15
        push %%\reg
      .endr
      sub $512, %%rsp
      move_whole_vectors 0
      mov \exit, %%eax
      jmp briljit_leave
    .endm

    stub briljit_interrupt_stub
      leave_with_snapshot %[interrupted]
    end_stub briljit_interrupt_stub

    stub briljit_guard_stub
      popq %c[snapshot_address](%%r15)
      leave_with_snapshot %[guard_failed]
    end_stub briljit_guard_stub

    stub briljit_reenter
      save_system
      mov %%rdx, %c[stack](%%r15)
      lea %c[snapshot](%%r15), %%rsp
      move_whole_vectors 1
      add $520, %%rsp
      .irp reg, r14, r13, r12, r11, r10, r9, r8, rdi, rsi, rbx, rdx, rcx, rax
        pop %%\reg
      .endr
      popfq
      mov %c[stack](%%r15), %%rsp
      jmp *%c[snapshot_address](%%r15)
    end_stub briljit_reenter

    stub briljit_run_linked
      push %%rbp
      push %%rbx
      mov %%rsp, %%rbx
      test %%rdx, %%rdx
      cmovnz %%rdx, %%rsp
      and $-16, %%rsp
      pushq 16(%%rbx)
      push %%rbp
      mov %%rsp, %%rbp
      mov %%rsi, %%rax
      mov %%rsp, %%rsi
      call *%%rax
      mov %%rbx, %%rsp
      pop %%rbx
      pop %%rbp
      ret
    end_stub briljit_run_linked
    .popsection
  )"
      :
      : STUB_OPERANDS, [system_stack] "i"(offsetof(Context, machine.system_stack)),
        [has_avx] "i"(offsetof(Context, machine.has_avx)));
}

MachineState::MachineState() : has_avx(__builtin_cpu_supports("avx") ? 1 : 0) {}

Exit enter_by_returning(Context& context, char* stack, char* frame) {
  return briljit_enter(&context, return_address_at(stack), top_of(stack), frame);
}

Interrupted read_signal_context(void* signal_context) {
  const auto& registers = static_cast<ucontext_t*>(signal_context)->uc_mcontext.gregs;
  return {std::bit_cast<const void*>(registers[REG_RIP]), std::bit_cast<char*>(registers[REG_RSP]),
          std::bit_cast<char*>(registers[REG_RBP])};
}

uint64_t read_register(const Snapshot& snapshot, uint32_t reg) {
  if (reg >= general_registers)
    return snapshot.vectors[reg - general_registers][0];
  // They were pushed in the order of their numbers, without rsp and rbp, which are 4 and 5.
  constexpr uint32_t last = general_registers - 1;
  return snapshot.general[last - reg - (reg < 4 ? 2 : 0)];
}

void set_helper_result(Snapshot& snapshot, uint64_t word) {
  // rax was pushed directly after the flags.
  snapshot.general[std::size(snapshot.general) - 2] = word;
}

}  // namespace briljit::jit::target
