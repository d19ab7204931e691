// What both tiers ask of the VM. Each function expects the running fiber to be parked, with a
// return address on top of its stack, and throws a Failure if it fails.
#pragma once

#include "vm/runner.h"

namespace briljit::vm {

// Exit::none if the service is done and its caller can simply go on.
jit::Exit run_service(Runner& runner, bytecode::Service service);
// The same, except that the fiber which goes on may be another, and that it throws nothing.
jit::Exit serve_compiled_code(jit::Context& context, uint32_t number);
// The same under --sample.
jit::Exit serve_and_sample(jit::Context& context, uint32_t number);
sched::Handle spawn_thread(Runner& runner, FunctionId function, size_t argument_count);

// memory_services.cpp
// Zero if room must be made first.
heap::Ref try_to_allocate(Runner& runner, Request& request);
heap::Ref allocate(Runner& runner, uint32_t kind, int64_t length, Halt halt = Halt::parked);
// An allocation with the values of one of the subject's data files.
heap::Ref allocate_data(Runner& runner, size_t index);
// Called in a catch block, for an allocation that was refused.
[[noreturn]] void fail_to_allocate(Runner& runner, int64_t length);
void free_pointer(Runner& runner, heap::Ref ref, uint64_t offset);
// For a load that has found the `uninitialized` pattern.
void confirm_initialized(Runner& runner, const char* cell);

// stack_services.cpp
// Makes room for `bytes` below `top`. True if that took a new segment. `callee` is the function
// that needs it, unless that has already been entered.
bool grow_stack(Runner& runner, const char* top, size_t bytes, FunctionId callee = {});
void shrink_stack(Runner& runner);

// thread_calls.cpp
// Calls the function of the thread that a `join`, which `consumes` it, or a `wait` has claimed.
jit::Exit call_thread(Runner& runner, sched::Handle handle, bool consumes);
// The first half of that. `thread` is as in a sched::Call.
void push_join_frame(Runner& runner, uint64_t thread, bool consumes);
jit::Exit return_to_join(Runner& runner);
// See sched::Host::split().
void split_fiber(Runner& runner, Fiber& upper, Fiber& lower, sched::Call& call);

// The rest are the services of the same names, on the words of the context's arguments.

// dynamic_services.cpp: for values whose types are known only at run time.
void check_kind(Runner& runner, const uint64_t* words);
void check_element(Runner& runner, const uint64_t* words);
void check_int_cells(Runner& runner, const uint64_t* words);
// Whether a value fits a tagged cell; see heap/tagged_cells.h. One of a basic type may have junk in
// its second word.
inline bool is_narrow(const uint64_t* value) {
  return value[2] < type::pointer || (value[2] < heap::wide_tag && value[1] == 0);
}
void load_any(Runner& runner, uint64_t* words);
void store_any(Runner& runner, const uint64_t* words);
void free_any(Runner& runner, const uint64_t* words);
void check_speculation(Runner& runner, const uint64_t* words);
void stash(Runner& runner, const uint64_t* words);
void unstash(Runner& runner, uint64_t* words);
void drop_stash(Runner& runner, const uint64_t* words);

// thread_calls.cpp
void end_call(Runner& runner, uint64_t* words);
sched::Stop await_call(Runner& runner, uint64_t* words);
sched::Handle self(Runner& runner);

// continuation_services.cpp
void bind(Runner& runner, uint64_t* words);
void unbind(Runner& runner, uint64_t* words);
sched::Stop throw_to(Runner& runner, uint64_t* words);

}  // namespace briljit::vm
