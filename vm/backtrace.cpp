#include "vm/backtrace.h"

#include "vm/machine.h"

namespace briljit::vm {
namespace {

// Calls `visit` for each Bril call, innermost first, and says whether that is a join which is
// running its thread as a call. If `visit` returns false, the result is that call's frame.
template <class Visit>
const char* walk(Machine& machine, const void* address, char* stack, char* frame, Visit visit) {
  // Deep stacks repeat a few return addresses.
  std::array<std::pair<const void*, jit::Compiler::Caller>, 64> cache{};
  bool joins = false;
  while (address != target::thread_return_address()) {
    if (address == target::join_return_address()) {
      joins = true;
    } else if (address == target::interpreter_return_address()) {
      const Frame& own = *Frame::at(frame);
      const bytecode::Function& source = *own.function->source;
      if (own.function->id.valid() &&
          !visit({own.function->id, source.origins[own.pc - source.code.data()]},
                 std::exchange(joins, false)))
        return frame;
      // If a segment begins here the link is only a copy, which a split does not change.
      address = target::return_address_at(own.caller_stack);
      frame = own.link.caller_frame;
      continue;
    } else if (address != target::segment_return_address()) {
      auto& [key, caller] = cache[reinterpret_cast<uintptr_t>(address) / 4 % cache.size()];
      if (std::exchange(key, address) != address)
        caller = machine.tiering.compiler().find_caller(address);
      for (jit::SiteId id = caller.call->site; id.valid(); id = caller.code->sites[id].caller) {
        const jit::Site& site = caller.code->sites[id];
        if (!visit({site.function, site.origin}, std::exchange(joins, false) || site.starts_thread))
          return frame;
      }
      // Only the innermost function can be without a frame.
      if (!caller.call->framed) {
        address = target::return_address_of_frameless(stack);
        continue;
      }
    }
    const auto& link = *reinterpret_cast<const target::FrameLink*>(frame);
    address = link.return_address;
    frame = link.caller_frame;
  }
  return nullptr;
}

}  // namespace

void Backtrace::add(Call call) {
  if (std::exchange(thread, call.function) == call.function)
    return;
  if (calls.size() < max_calls)
    calls.push_back(call);
  else
    is_cut = true;
}

Backtrace walk_stack(Machine& machine, char* stack, char* frame, Backtrace trace) {
  const bool only_main = machine.module.spawned.empty();
  walk(machine, target::return_address_at(stack), stack, frame,
       [&](Backtrace::Call call, bool joins) {
         if (!joins)
           trace.add(call);
         return !joins && !(only_main && trace.is_cut);
       });
  if (only_main)
    trace.thread = FunctionId(0);
  return trace;
}

std::vector<Backtrace> walk_all_threads(Machine& machine, const Fiber& fiber) {
  const void* address = fiber.repeating && fiber.service == bytecode::Service::await_call
                            ? std::bit_cast<const void*>(fiber.arguments[1])
                            : target::return_address_at(fiber.stack_pointer);
  std::vector<Backtrace> traces;
  walk(machine, address, fiber.stack_pointer, fiber.frame, [&](Backtrace::Call call, bool joins) {
    if (joins || traces.empty()) {
      traces.emplace_back();
      traces.back().is_joiner = traces.size() > 1;
    }
    traces.back().add(call);
    return true;
  });
  return traces;
}

const char* base_of_inline_thread(Machine& machine, char* stack, char* frame) {
  return machine.module.spawned.empty()
             ? nullptr
             : walk(machine, target::return_address_at(stack), stack, frame,
                    [](Backtrace::Call /*call*/, bool joins) { return !joins; });
}

}  // namespace briljit::vm
