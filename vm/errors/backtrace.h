// The Bril calls of a parked fiber, interpreted, compiled and inlined alike.
#pragma once

#include "vm/runner.h"

namespace briljit::vm {

// The same in every tier: a run of calls of a function to itself shows only as its innermost, and
// so does a run of tail calls round a cycle of functions.
struct Backtrace {
  using Call = bytecode::Location;
  static constexpr size_t max_calls = 8;

  std::vector<Call> calls;  // Innermost first.
  bool is_cut = false;
  bool is_joiner = false;  // Another thread is running on top of it.
  FunctionId thread;       // The function that the thread began with.
  Call spawn{};            // Where it was spawned, if that is known.

  void add(const bytecode::Module& module, Call call);
};

// Adds the frames of the innermost thread on the stack to `trace`.
Backtrace walk_stack(Machine& machine, char* stack, char* frame, Backtrace trace = {});

// One for each thread on a fiber that has stopped, innermost first.
std::vector<Backtrace> walk_all_threads(Machine& machine, const Fiber& fiber);

// The frame of the join that is running the innermost thread as a call; null if there is none.
const char* base_of_inline_thread(Machine& machine, char* stack, char* frame);

}  // namespace briljit::vm
