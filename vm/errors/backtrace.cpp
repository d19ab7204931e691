#include "vm/errors/backtrace.h"

#include "vm/call_walker.h"
#include "vm/machine.h"

namespace briljit::vm {

void Backtrace::add(const bytecode::Module& module, Call call) {
  const bytecode::Function& function = module.functions[call.function];
  if (!calls.empty() && (function.is_stopwatch ||
                         module.functions[function.original].hidden_calls.contains(call.origin)))
    return;
  if (std::exchange(thread, function.original) == function.original)
    return;
  if (calls.size() < max_calls)
    calls.push_back(call);
  else
    is_cut = true;
}

Backtrace walk_stack(Machine& machine, char* stack, char* frame, Backtrace trace) {
  const bool only_main = machine.module.spawned.empty();
  CallWalker(machine.tiering.compiler())
      .walk(StackPlace::parked(stack, frame), [&](const WalkedCall& call) {
        if (!call.joined)
          trace.add(machine.module, call.location);
        return !call.joined && !(only_main && trace.is_cut);
      });
  if (only_main)
    trace.thread = FunctionId(0);
  return trace;
}

std::vector<Backtrace> walk_all_threads(Machine& machine, const Fiber& fiber) {
  std::vector<Backtrace> traces;
  CallWalker(machine.tiering.compiler()).walk(place_of(fiber), [&](const WalkedCall& call) {
    if (call.joined || traces.empty()) {
      traces.emplace_back();
      traces.back().is_joiner = traces.size() > 1;
    }
    traces.back().add(machine.module, call.location);
    return true;
  });
  return traces;
}

const char* base_of_inline_thread(Machine& machine, char* stack, char* frame) {
  const char* base = nullptr;
  if (!machine.module.spawned.empty())
    CallWalker(machine.tiering.compiler())
        .walk(StackPlace::parked(stack, frame), [&](const WalkedCall& call) {
          base = call.joined ? call.frame : nullptr;
          return !call.joined;
        });
  return base;
}

}  // namespace briljit::vm
