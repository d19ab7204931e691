// A worker's state as compiled code sees it, and the ways in which control passes between compiled
// code and C++. A pinned register points at the context.
//
// Compiled and interpreted frames share a fiber's stack and have the same links: the frame pointer
// addresses the caller's frame pointer, with the return address above it. C++ always runs on the
// worker's own stack. Calls keep no register, and pass every word, floats too, in general registers
// and then in Context::arguments(), so a stopped fiber is just a stack and a frame pointer.
#pragma once

#include <cstdint>

#include "heap/local_heap.h"
#include "sched/worker.h"

namespace briljit::jit {

// Why compiled code gave control back to enter().
enum class Exit : uint32_t {
  none,
  returned,     // To an interpreted frame, or out of the thread's function.
  called,       // A function that has no code: Context::callee.
  stopped,      // A service could not simply return.
  interrupted,  // By a signal; Context::snapshot holds its registers.
};

// The slow paths of inline operations. They keep every register and never switch fibers.
enum class Helper : uint32_t {
  fail,            // (left, right); the call's site has the Fault.
  allocate,        // (kind, length) -> reference
  free,            // (reference)
  pattern_loaded,  // (cell)
  pattern_stored,  // (cell)
  advance_mark,    // (cells, 16 * length + cell bytes) -> whether all are initialized
  refill_threads,
  spawned,
  grow_stack,  // (frame bytes) -> the frame pointer to go on with
  shrink_stack,
};

// What a failed check means. `left` and `right` are the values that it compared.
enum class Fault : uint8_t {
  complaint,  // detail: which; left: the tag.
  division_by_zero,
  bad_char,       // left + detail: the value.
  bad_load,       // left: the offset; right: the length, zero once freed.
  bad_store,      // The same.
  uninitialized,  // detail: the offset.
  double_free,
  free_offset,  // left: the offset.
  stack_overflow,
};

// Lies directly above the return address of a letcont's call, so a throw is a return from there.
struct Continuation {
  Continuation* previous;
  uint64_t serial;
  char* frame;
  char* stack_limit;  // Tells whether a throw stays within one stack segment.
  uint64_t atomic_depth;
};

// Everything that an interrupted fiber had in registers.
struct Snapshot {
  uint64_t vectors[16][4];
  uint64_t general[15];  // The flags included.
  uint64_t address;
};

struct Context {
  static constexpr size_t register_words = 10;

  Context(heap::Heap& shared_heap, sched::Runtime& runtime, uint32_t index);

  // Arguments and results of services, and those of calls beyond `register_words`. Whoever creates
  // the context leaves room for them directly behind it.
  uint64_t* arguments() { return reinterpret_cast<uint64_t*>(this + 1); }

  char* stack_limit = nullptr;
  Continuation* continuation = nullptr;  // The running fiber's innermost.
  uint64_t next_serial;                  // Starts with the worker's index, so serials are unique.
  uint64_t instruction_count = 0;
  uint64_t helper_arguments[2] = {};

  // Where the fiber's stack stood when it last entered C++, with a return address on top.
  char* stack = nullptr;
  char* frame = nullptr;
  char* system_stack = nullptr;
  uint64_t callee = 0;

  // Set by the VM.
  Exit (*service)(Context&, uint32_t) = nullptr;
  uint64_t (*helper)(Context&, Helper) = nullptr;
  void* owner = nullptr;

  // The stubs are too far from compiled code for a direct call.
  const void* service_stub;
  const void* helper_stub;
  const void* call_stub;
  uint64_t has_avx;

  Snapshot snapshot;
  heap::LocalHeap heap;
  sched::Worker worker;
};

// Jumps to `code` on a fiber's stack, with the first arguments in their registers. On
// Exit::returned and Exit::called they hold what the registers did.
Exit enter(Context& context, const void* code, char* stack, char* frame);
// Continues from Context::snapshot.
Exit reenter(Context& context, char* stack, char* frame);

// Return addresses that mark an interpreted caller, the bottom of a thread, and the link between
// two stack segments.
const void* interpreter_return_address();
const void* thread_return_address();
const void* segment_return_address();
// Where a signal handler sends compiled code, after setting Snapshot::address.
const void* interrupt_address();

}  // namespace briljit::jit
