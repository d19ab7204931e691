// What both tiers ask of the VM. Each function expects the running fiber to be parked, with a
// return address on top of its stack, and ends the program if it fails.
#pragma once

#include "vm/frame.h"

namespace briljit::vm {

// Exit::none if the service is done and its caller can simply go on.
jit::Exit run_service(jit::Context& context, uint32_t service);
uint64_t run_helper(jit::Context& context, jit::Helper helper);

// helpers.cpp
heap::Ref allocate(Runner& runner, uint32_t kind, int64_t length);
void free_pointer(Runner& runner, heap::Ref ref, uint64_t offset);
// For a load that has found the `uninitialized` pattern.
void confirm_initialized(Runner& runner, const char* cell);
sched::Handle spawn_thread(Runner& runner, FunctionId function, size_t argument_count);
// Makes room for `bytes` below `top`. True if that took a new segment. `callee` is the function
// that needs it, unless that has already been entered.
bool grow_stack(Runner& runner, const char* top, size_t bytes, FunctionId callee = {});
void shrink_stack(Runner& runner);

// dynamic_services.cpp: for values whose types are known only at run time.
void run_dynamic_service(Runner& runner, bytecode::Service service);

// continuation_services.cpp
sched::Stop run_continuation_service(Runner& runner, bytecode::Service service);

}  // namespace briljit::vm
