// A worker's state as compiled code sees it, and the ways in which control passes between compiled
// code and C++. A pinned register points at the context.
//
// C++ always runs on the worker's own stack. Calls keep no register, and pass every word, floats
// too, in general registers and then in Context::arguments(), so a stopped fiber is just a stack
// and a frame pointer.
#pragma once

#include <cstdint>

#include "heap/local_heap.h"
#include "jit/target.h"
#include "sched/worker.h"

namespace briljit::jit {

// Why compiled code gave control back to enter().
enum class Exit : uint32_t {
  none,
  switched,      // A service has gone on to another fiber, or to none, which must be loaded.
  returned,      // To an interpreted frame, or out of the thread's function.
  called,        // A function that has no code: Context::callee.
  stopped,       // A service could not simply return.
  interrupted,   // By a signal; Context::snapshot holds its registers.
  guard_failed,  // The snapshot holds them too, and the address after the guard's call.
};

// The slow paths of inline operations. They keep every register. A time slice that ends during one
// takes effect as it returns, so its caller must hold nothing of its worker's.
enum class Helper : uint8_t {
  fail,            // (left, right); the call's site has the Fault.
  allocate,        // (kind, length) -> reference
  allocate_whole,  // The same, for a caller that will store to every cell.
  free,            // (reference)
  pattern_loaded,  // (cell)
  pattern_stored,  // (cell)
  fill_rest,       // (cell): see Heap::fill_rest().
  look_again,      // (reference, which parameter word, FunctionId): see watch_parameters().
  reciprocal,      // (magnitude) -> reciprocal_of()
  numeric,         // (Numeric, left, right) -> compute()
  // (table, first word, last word) -> the least length of those rows. It is 0 unless they are all
  // there, live and whole.
  shortest_row,
  refill_threads,
  spawned,
  publish,
  claim,         // (handle, whether it keeps its record) -> sched::claim()
  grow_stack,    // (frame bytes) -> the frame pointer to go on with
  shrink_stack,  // () -> the link to return through
};

// What a failed check means. `left` and `right` are the values that it compared.
enum class Fault : uint8_t {
  complaint,  // detail: which; left: the tag.
  assertion,  // detail: which complaint. The compared values mean nothing.
  division_by_zero,
  bad_float2int,  // left: the float.
  bad_char,       // left + detail: the value.
  bad_load,       // left: the offset; right: the length, zero once freed.
  bad_store,      // The same.
  bad_length,     // The same.
  uninitialized,  // left + detail: the offset.
  double_free,
  free_offset,  // left: the offset.
  stack_overflow,
};

// Lies directly above the return slot of a letcont's call, so a throw is a return from there.
struct Continuation {
  Continuation* previous;
  uint64_t serial;
  char* frame;
  char* stack_limit;  // Tells whether a throw stays within one stack segment.
  uint64_t atomic_depth;
  sched::Call* thread;  // Worker::calls, which tells the threads on one fiber apart.
};

struct Context {
  // A continuation's serial number is its worker's index above a count, and leaves room for the
  // bits of its binding.
  static constexpr int serial_worker_shift = 48;
  static constexpr uint64_t serial_step = bytecode::binding::mask + 1;

  Context(heap::Heap& shared_heap, sched::Runtime& runtime, uint32_t index)
      : next_serial((uint64_t{index} << serial_worker_shift) + serial_step),
        heap(shared_heap),
        worker(runtime, index) {}

  // Arguments and results of services, and those of calls beyond the registers. Whoever creates
  // the context leaves room for them directly behind it.
  uint64_t* arguments() { return reinterpret_cast<uint64_t*>(this + 1); }

  char* stack_limit = nullptr;
  Continuation* continuation = nullptr;  // The running fiber's innermost.
  uint64_t next_serial;
  uint64_t instruction_count = 0;
  int64_t guards_until_failure = 0;  // Only under Options::fails_guards.
  int64_t run_until_look = 0;        // In instructions; see watch_parameters().
  uint64_t helper_arguments[3] = {};

  // Where the fiber's stack stood when it last entered C++, parked.
  char* stack = nullptr;
  char* frame = nullptr;
  uint64_t callee = 0;

  // Set by the VM.
  Exit (*service)(Context&, uint32_t) = nullptr;
  uint64_t (*helper)(Context&, Helper) = nullptr;
  void* owner = nullptr;

  // The cell of an `xadd` that is under way; see confirm_initialized(). Any worker may read it.
  std::atomic<const char*> adding_to = nullptr;

  target::StubAddresses stubs;
  [[no_unique_address]] target::MachineState machine;
  target::Snapshot snapshot{};
  heap::LocalHeap heap;
  sched::Worker worker;
};

}  // namespace briljit::jit
