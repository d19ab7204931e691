// The only machine-specific code of the scheduler.
#pragma once

#include <ucontext.h>

namespace briljit::sched {

// Tells the processor that the caller is spinning.
inline void relax() {
  __builtin_ia32_pause();
}

// Where an interrupted worker continues when its signal handler returns.
inline greg_t& program_counter(void* signal_context) {
  return static_cast<ucontext_t*>(signal_context)->uc_mcontext.gregs[REG_RIP];
}

}  // namespace briljit::sched
