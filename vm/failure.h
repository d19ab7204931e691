// The messages of run-time errors. Each function ends the program, and expects the runner's fiber
// to be parked. Both tiers fail through here, so their messages are the same.
#pragma once

#include "vm/frame.h"

namespace briljit::vm {

[[noreturn]] void fail(Runner& runner, std::string message);
[[noreturn]] void fail_check(Runner& runner, jit::Fault fault, int64_t detail, uint64_t left,
                             uint64_t right);
// `callee`, if valid, is a function that could not be entered.
[[noreturn]] void fail_with_overflow(Runner& runner, FunctionId callee);
// Called in a catch block.
[[noreturn]] void fail_with_exception(Runner& runner);
[[noreturn]] void fail_with_deadlock(Machine& machine, const std::vector<sched::Fiber*>& stuck);

// "512 KiB", "1 GiB".
std::string describe_size(size_t bytes);

}  // namespace briljit::vm
