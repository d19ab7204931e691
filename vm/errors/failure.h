// The messages of run-time errors. Each function throws a Failure, and expects the runner's fiber
// to be parked. Both tiers fail through here, so their messages are the same.
#pragma once

#include "vm/errors/backtrace.h"

namespace briljit::vm {

// Ends the run.
struct Failure {
  Diagnostic error;
  std::string details;
};

[[noreturn]] void fail(Runner& runner, std::string message);
[[noreturn]] void fail_check(Runner& runner, jit::Fault fault, int64_t detail, uint64_t left,
                             uint64_t right);
[[noreturn]] void fail_with_freed_mvar(Runner& runner);
// `callee`, if valid, is a function that could not be entered.
[[noreturn]] void fail_with_overflow(Runner& runner, FunctionId callee);
[[noreturn]] void fail_with_deadlock(Machine& machine, const std::vector<sched::Fiber*>& stuck);
// After a run that has ended well. It returns if there is no leak.
void require_no_leaks(Machine& machine);
// For a catch block: the exception, or for a sched::Misuse, a Failure with the runner's backtrace.
std::exception_ptr located_exception(Runner& runner) noexcept;

// The rest only make parts of messages.
constexpr std::string_view freed_mvar_message = "use of an mvar that was freed";
std::string describe(const Machine& machine, jit::Fault fault, int64_t detail = 0, int64_t left = 0,
                     int64_t right = 0);
// A line for each call, and one for the thread.
std::string describe(const Machine& machine, const Backtrace& trace);
Diagnostic diagnose(const Program& program, const bytecode::Module& module, Backtrace::Call call,
                    std::string message);
// "@f at FILE:LINE:COL".
std::string place_of(const Program& program, const bytecode::Module& module, Backtrace::Call call);
// "512 KiB", "1 GiB".
std::string describe_size(size_t bytes);

}  // namespace briljit::vm
