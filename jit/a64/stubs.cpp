// The stubs of backend/stubs.h. x16 carries what they are asked for, and a helper's result.
#include "jit/backend/stubs.h"

namespace briljit::jit::target {

static_assert(offsetof(Snapshot, general) == 512 && offsetof(Snapshot, flags) == 736);

// Never called: it only carries the assembly, which needs the offsets as operands.
[[gnu::used, gnu::noinline]] static void define_stubs() {
  asm(STUB_MACROS R"(
    .pushsection .text.briljit_stubs, "ax", @progbits
    // Loads or stores pairs of registers of one size, side by side from `at` on.
    .macro move_pairs instruction, base, at, size, first, second, rest:vararg
      \instruction \first, \second, [\base, \at]
      .ifnb \rest
        move_pairs \instruction, \base, (\at + 2 * \size), \size, \rest
      .endif
    .endm
    .macro move_arguments instruction
      add x17, x28, %c[arguments]
      move_pairs \instruction, x17, 0, 8, x0, x1, x2, x3, x4, x5, x6, x7, x8, x9
    .endm
    .macro move_callee_saved instruction
      move_pairs \instruction, sp, 0, 8, x29, x30, x19, x20, x21, x22, x23, x24, x25, x26, x27, x28
      move_pairs \instruction, sp, 96, 8, d8, d9, d10, d11, d12, d13, d14, d15
    .endm
    // No vector wider than a float is live where a helper can be called.
    .macro move_caller_saved instruction
      move_pairs \instruction, sp, 0, 8, x0, x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13, x14, x15
      move_pairs \instruction, sp, 128, 8, d0, d1, d2, d3, d4, d5, d6, d7, d16, d17, d18, d19, d20, d21
      move_pairs \instruction, sp, 240, 8, d22, d23, d24, d25, d26, d27, d28, d29
    .endm
    // Leaves x30 at the general registers of the snapshot.
    .macro move_snapshot instruction
      add x30, x28, %c[snapshot]
      move_pairs \instruction, x30, 0, 16, q0, q1, q2, q3, q4, q5, q6, q7, q8, q9, q10, q11, q12, q13, q14, q15
      move_pairs \instruction, x30, 256, 16, q16, q17, q18, q19, q20, q21, q22, q23
      move_pairs \instruction, x30, 384, 16, q24, q25, q26, q27, q28, q29, q30, q31
      add x30, x30, 512
      move_pairs \instruction, x30, 0, 8, x0, x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13
      move_pairs \instruction, x30, 112, 8, x14, x15, x16, x17, x18, x19, x20, x21, x22, x23, x24, x25, x26, x27
    .endm
    .macro save_fiber
      str x26, [x28, %c[stack]]
      str x29, [x28, %c[frame]]
    .endm
    .macro load_fiber
      ldr x26, [x28, %c[stack]]
      ldr x29, [x28, %c[frame]]
    .endm
    .macro save_system
      sub sp, sp, 160
      move_callee_saved stp
      mov x28, x0
      mov x29, x3
    .endm
    // Makes a frame with the return address in x30, so that a profiler's call graph leads from C++
    // into the fiber.
    .macro link_to_fiber
      save_fiber
      stp x29, x30, [sp, -16]!
      mov x29, sp
    .endm
    .macro call_vm field
      mov x0, x28
      mov w1, w16
      ldr x17, [x28, \field]
      blr x17
    .endm

    stub briljit_enter
      save_system
      mov x16, x1
      mov x26, x2
      move_arguments ldp
      ldr x30, [x26], 8
      br x16
    end_stub briljit_enter

    stub briljit_leave
      move_callee_saved ldp
      add sp, sp, 160
      ret
    end_stub briljit_leave

    // It is entered by a push and a jump, and left by a jump. A call that never returned, because
    // the fiber blocked, would make the processor mispredict every return after it.
    stub briljit_service_stub
      ldr x30, [x26]
      link_to_fiber
      call_vm %c[service]
      add sp, sp, 16
      cbnz w0, briljit_leave
      load_fiber
      ldr x17, [x26], 8
      br x17
    end_stub briljit_service_stub

    stub briljit_word_helper_stub
    end_stub briljit_word_helper_stub
    stub briljit_helper_stub
      str x30, [x26, -8]!
      link_to_fiber
      sub sp, sp, 304
      move_caller_saved stp
      call_vm %c[helper]
      mov x16, x0
      move_caller_saved ldp
      add sp, sp, 320
      load_fiber
      ldr x30, [x26], 8
      // A signal could do nothing while the helper ran, so its interrupt is taken here.
      ldrb w17, [x28, %c[interrupt_flag]]
      cbnz w17, 1f
      2: ret
      1: tst w17, %c[pause]
      b.ne 3f
      ldr x17, [x28, %c[atomic_depth]]
      cbnz x17, 2b
      3: str x30, [x28, %c[snapshot_address]]
      b briljit_interrupt_stub
    end_stub briljit_helper_stub

    stub briljit_call_stub
      str x16, [x28, %c[callee]]
      mov w16, %c[called]
      b .Lhand_over
    end_stub briljit_call_stub

    // Only `ret` leads to these, so x30 says which was meant.
    stub briljit_return_from_thread
      nop
    end_stub briljit_return_from_thread
    stub briljit_return_to_join
      nop
    end_stub briljit_return_to_join
    stub briljit_return_to_interpreter
      mov w16, %c[returned]
    .Lhand_over:
      str x30, [x26, -8]!
      save_fiber
      move_arguments stp
      mov w0, w16
      b briljit_leave
    end_stub briljit_return_to_interpreter

    stub briljit_return_from_segment
      mov x26, x29
      mov w16, %c[shrink_stack]
      bl briljit_helper_stub
      mov x26, x16
      ldp x29, x30, [x26], 16
      ret
    end_stub briljit_return_from_segment

    .macro leave_with_snapshot exit
      save_fiber
      move_snapshot stp
      mrs x0, nzcv
      str x0, [x30, 224]
      mov w0, \exit
      b briljit_leave
    .endm

    stub briljit_interrupt_stub
      leave_with_snapshot %c[interrupted]
    end_stub briljit_interrupt_stub

    stub briljit_guard_stub
      str x30, [x28, %c[snapshot_address]]
      leave_with_snapshot %c[guard_failed]
    end_stub briljit_guard_stub

    stub briljit_reenter
      save_system
      str x2, [x28, %c[stack]]
      ldr x0, [x28, %c[snapshot] + 736]
      msr nzcv, x0
      move_snapshot ldp
      ldr x26, [x28, %c[stack]]
      ldr x30, [x28, %c[snapshot_address]]
      clrex
      br x30
    end_stub briljit_reenter

    stub briljit_run_linked
      stp x29, x30, [sp, -32]!
      str x19, [sp, 16]
      mov x19, sp
      cbz x2, 1f
      mov sp, x2
      1: stp x29, x30, [sp, -16]!
      mov x29, sp
      mov x17, x1
      mov x1, sp
      blr x17
      mov sp, x19
      ldr x19, [sp, 16]
      ldp x29, x30, [sp], 32
      ret
    end_stub briljit_run_linked
    .popsection
  )"
      :
      : STUB_OPERANDS);
}

Exit enter_by_returning(Context& context, char* stack, char* frame) {
  return briljit_enter(&context, return_address_at(stack), stack, frame);
}

Interrupted read_signal_context(void* signal_context) {
  const mcontext_t& machine = static_cast<ucontext_t*>(signal_context)->uc_mcontext;
  return {std::bit_cast<const void*>(machine.pc), std::bit_cast<char*>(machine.regs[26]),
          std::bit_cast<char*>(machine.regs[29]), std::bit_cast<const void*>(machine.regs[30])};
}

uint64_t read_register(const Snapshot& snapshot, uint32_t reg) {
  return reg < general_registers ? snapshot.general[reg]
                                 : snapshot.vectors[reg - general_registers][0];
}

void set_helper_result(Snapshot& snapshot, uint64_t word) {
  snapshot.general[16] = word;
}

}  // namespace briljit::jit::target
