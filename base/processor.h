// What the C++ code needs to know about the processor. jit/target.h has the same for compiled code.
#pragma once

#include <elf.h>
#include <ucontext.h>

#include <bit>
#include <cstdint>

// Marks a signal handler. qemu-user 7.2 enters handlers with a stack that is 8 bytes off the
// alignment that the ABI promises, so they align it themselves.
#define BRILJIT_SIGNAL_HANDLER __attribute__((force_align_arg_pointer))

// Compiles a function for each width of vector, and picks one when the program is loaded, which is
// before a sanitizer is ready.
#if defined __SANITIZE_ADDRESS__ || defined __SANITIZE_THREAD__ || defined __clang__
#define BRILJIT_VECTOR_CLONES
#else
#define BRILJIT_VECTOR_CLONES __attribute__((target_clones("avx2", "default")))
#endif

namespace briljit::processor {

constexpr uint32_t elf_machine = EM_X86_64;

// The bits of `result`, which the processor computed from `left` and `right`, with Bril's NaNs: of
// two NaN operands the first, made quiet, and otherwise a new NaN with its sign set. This processor
// does the same, but a C++ compiler may exchange the operands.
inline uint64_t float_result(double left, double /*right*/, double result) {
  constexpr uint64_t quiet = uint64_t{1} << 51;
  return __builtin_isnan(left) ? std::bit_cast<uint64_t>(left) | quiet
                               : std::bit_cast<uint64_t>(result);
}

// Tells the processor that the caller is spinning.
inline void relax() {
  __builtin_ia32_pause();
}

// The address need not be valid.
inline void prefetch_to_write(const void* address) {
  asm("prefetchw (%0)" : : "r"(address));
}

// Where an interrupted worker continues when its signal handler returns.
inline greg_t& program_counter(void* signal_context) {
  return static_cast<ucontext_t*>(signal_context)->uc_mcontext.gregs[REG_RIP];
}

}  // namespace briljit::processor
