// All that the rest of the compiler and the VM know about the machine. A back end is a folder that
// has a machine.h with the constants, and defines the functions declared here.
//
// Compiled and interpreted frames share a fiber's stack, and each frame pointer addresses a
// FrameLink. Whenever a fiber is in C++ or stopped, it is *parked*: its stack pointer addresses a
// return slot that says where it goes on. A function has that slot throughout too. Where calls use
// a link register, it is stored there at once, and code cannot be interrupted while it is not.
#pragma once

#include <span>
#include <vector>

#include "frontend/bytecode.h"
#include "frontend/numeric.h"

#ifdef __x86_64__
#include "jit/x64/machine.h"
#elif defined __aarch64__
#include "jit/a64/machine.h"
#else
#error "briljit has no back end for this processor"
#endif

namespace briljit::jit {

struct Allocated;
struct Context;
struct Inst;
struct MachineCode;
struct RegisterRules;
enum class Exit : uint32_t;

namespace target {

// The best that this processor has.
Isa host_isa();
// Whether this processor is slowed by jumps that cross certain boundaries; see Options::pads_jumps.
bool host_needs_padded_jumps();
// Whether the back end emits the operation itself. Otherwise the code calls a helper.
bool has_instruction(Isa isa, Numeric numeric);
// Whether the back end can emit an instruction on vectors, given its op, number, condition, shape
// and lane size.
bool has_vector_form(Isa isa, const Inst& inst);

// Generating code.
RegisterRules register_rules();
MachineCode emit(const Allocated& allocated);
// Code that only jumps to one of the StubAddresses, given by its offset in the Context. It takes at
// most eight bytes.
std::vector<uint8_t> emit_bridge(size_t offset);

// Installing code, which is written through another mapping than the one that runs it.
// How far apart a call and its callee may be.
size_t call_reach();
// Makes what was just written safe for any worker to run. Throws std::bad_alloc if it cannot.
void make_runnable(std::span<const uint8_t> code);
// Points the call at `call` to `callee`, while other workers may be running it.
void link_call(const uint8_t* call, uint8_t* writable_call, const uint8_t* callee);

// Frames.
struct FrameLink {
  char* caller_frame;
  const void* return_address;
};

inline const void*& return_address_at(char* parked) {
  return reinterpret_cast<const void**>(parked + return_slot_bytes)[-1];
}
// The stack pointer of a fiber that is parked with its frames at and above `top`.
inline char* park_below(void* top) {
  return static_cast<char*>(top) - return_slot_bytes;
}
inline char* top_of(char* parked) {
  return parked + return_slot_bytes;
}
// Where a parked function that has built no frame will return to.
inline const void* return_address_of_frameless(char* parked) {
  return return_address_at(top_of(parked));
}

// The stubs are too far from compiled code for a direct call, so each Context has their addresses.
struct StubAddresses {
  StubAddresses();

  const void* service_stub;
  const void* helper_stub;
  const void* word_helper_stub;  // For code without floats, whose registers it need not keep.
  const void* call_stub;
  const void* guard_stub;
  const void* return_stub;  // interpreter_return_address()
};

// Running code.
// Calls `code` on a parked fiber, with the first arguments in their registers. On Exit::returned
// and Exit::called they hold what the registers did.
Exit enter(Context& context, const void* code, char* stack, char* frame);
// The same for the return that the fiber is parked at.
Exit enter_by_returning(Context& context, char* stack, char* frame);
// Continues from Context::snapshot.
Exit reenter(Context& context, char* stack, char* frame);
// Calls `work` in a frame whose link it may overwrite, so that a profiler's walk goes on wherever
// it likes. It runs on the stack that ends at `stack`, unless that is null, and must not throw.
void run_linked(void (*work)(void* data, FrameLink& link), void* data, char* stack);
// What compiled code had in its registers when a signal came.
struct Interrupted {
  const void* address;
  char* stack;
  char* frame;
  const void* link = nullptr;  // The link register, if there is one.
};
Interrupted read_signal_context(void* signal_context);
// The word in a Register, or the float.
uint64_t read_register(const Snapshot& snapshot, uint32_t reg);
// For code that was interrupted as a helper returned.
void set_helper_result(Snapshot& snapshot, uint64_t word);

// Return addresses that mark an interpreted caller, the bottom of a fiber, a thread that the VM
// runs as a call, and the link between two stack segments.
const void* interpreter_return_address();
const void* thread_return_address();
const void* join_return_address();
const void* segment_return_address();
// Where a signal handler sends compiled code, after setting Snapshot::address.
const void* interrupt_address();

}  // namespace target
}  // namespace briljit::jit
