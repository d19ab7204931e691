#include "vm/errors/backtrace.h"

#include "vm/frame_walker.h"
#include "vm/machine.h"

namespace briljit::vm {
namespace {

// Turns frames into Bril calls.
template <class Visit>
struct CallVisitor {
  bool interpreted(Frame& frame) {
    const FunctionState& function = *frame.function;
    const bytecode::Function& source = *function.source;
    return !function.id.valid() ||
           show({function.id, source.origins[frame.pc - source.code.data()]}, false,
                frame.pointer());
  }

  bool compiled(const jit::Compiler::Caller& caller, char* frame) {
    for (jit::SiteId id = caller.call->site; id.valid(); id = caller.code->sites[id].caller) {
      const jit::Site& site = caller.code->sites[id];
      if (!show({site.function, site.origin}, site.starts_thread, frame))
        return false;
    }
    return true;
  }

  bool join(const JoinFrame& /*frame*/) { return next_joins = true; }

  bool show(Backtrace::Call call, bool joins, char* frame) {
    const bool goes_on = visit(call, std::exchange(next_joins, false) || joins);
    last_frame = goes_on ? nullptr : frame;
    return goes_on;
  }

  Visit visit;
  bool next_joins = false;
  const char* last_frame = nullptr;
};

// Calls `visit` for each Bril call, innermost first, and says whether that is a join which is
// running its thread as a call. If `visit` returns false, the result is that call's frame.
template <class Visit>
const char* walk_calls(Machine& machine, StackPlace start, Visit visit) {
  CallVisitor<Visit> visitor{visit};
  FrameWalker(machine.tiering.compiler()).walk(start, visitor);
  return visitor.last_frame;
}

}  // namespace

void Backtrace::add(const bytecode::Module& module, Call call) {
  if (!calls.empty() && module.functions[call.function].circles_at(call.origin))
    return;
  if (std::exchange(thread, call.function) == call.function)
    return;
  if (calls.size() < max_calls)
    calls.push_back(call);
  else
    is_cut = true;
}

Backtrace walk_stack(Machine& machine, char* stack, char* frame, Backtrace trace) {
  const bool only_main = machine.module.spawned.empty();
  walk_calls(machine, StackPlace::parked(stack, frame), [&](Backtrace::Call call, bool joins) {
    if (!joins)
      trace.add(machine.module, call);
    return !joins && !(only_main && trace.is_cut);
  });
  if (only_main)
    trace.thread = FunctionId(0);
  return trace;
}

std::vector<Backtrace> walk_all_threads(Machine& machine, const Fiber& fiber) {
  std::vector<Backtrace> traces;
  walk_calls(machine, place_of(fiber), [&](Backtrace::Call call, bool joins) {
    if (joins || traces.empty()) {
      traces.emplace_back();
      traces.back().is_joiner = traces.size() > 1;
    }
    traces.back().add(machine.module, call);
    return true;
  });
  return traces;
}

const char* base_of_inline_thread(Machine& machine, char* stack, char* frame) {
  return machine.module.spawned.empty()
             ? nullptr
             : walk_calls(machine, StackPlace::parked(stack, frame),
                          [](Backtrace::Call /*call*/, bool joins) { return !joins; });
}

}  // namespace briljit::vm
