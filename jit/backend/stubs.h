// The transitions between C++ and compiled code, which each back end writes in assembly. They are
// assembled with the program, so a run that compiles nothing pays nothing for them, and perf knows
// their names.
#pragma once

#include "jit/context.h"

namespace briljit::jit::target {

extern "C" {
Exit briljit_enter(Context* context, const void* code, char* stack, char* frame);
Exit briljit_reenter(Context* context, const void* unused, char* stack, char* frame);
void briljit_run_linked(void* data, void (*work)(void*, FrameLink&), char* stack);
[[gnu::visibility("hidden")]] extern const char briljit_service_stub[], briljit_helper_stub[],
    briljit_word_helper_stub[], briljit_call_stub[], briljit_guard_stub[], briljit_interrupt_stub[],
    briljit_return_to_interpreter[], briljit_return_from_thread[], briljit_return_to_join[],
    briljit_return_from_segment[];
}

// The helper stub tests both as one word.
static_assert(offsetof(sched::Worker, is_mid_join) == offsetof(sched::Worker, atomic_depth) + 4);

#define STUB_MACROS                                                                        \
  ".macro stub name; .p2align 4; .globl \\name; .hidden \\name; .type \\name, @function; " \
  "\\name:\n"                                                                              \
  ".endm\n"                                                                                \
  ".macro end_stub name; .size \\name, . - \\name\n"                                       \
  ".endm\n"

// The constants that the assembly may name.
#define STUB_OPERANDS                                                                         \
  [arguments] "i"(sizeof(Context)), [stack] "i"(offsetof(Context, stack)),                    \
      [frame] "i"(offsetof(Context, frame)), [callee] "i"(offsetof(Context, callee)),         \
      [service] "i"(offsetof(Context, service)), [helper] "i"(offsetof(Context, helper)),     \
      [snapshot] "i"(offsetof(Context, snapshot)),                                            \
      [snapshot_address] "i"(offsetof(Context, snapshot.address)),                            \
      [interrupt_flag] "i"(offsetof(Context, worker.interrupts)),                             \
      [atomic_depth] "i"(offsetof(Context, worker.atomic_depth)), [called] "i"(Exit::called), \
      [returned] "i"(Exit::returned), [interrupted] "i"(Exit::interrupted),                   \
      [guard_failed] "i"(Exit::guard_failed), [shrink_stack] "i"(Helper::shrink_stack),       \
      [pause] "i"(sched::interrupt::pause)

}  // namespace briljit::jit::target
