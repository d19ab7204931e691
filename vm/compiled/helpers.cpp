#include "vm/compiled/helpers.h"

#include <algorithm>
#include <cstring>

#include "heap/cells.h"
#include "jit/passes/passes.h"
#include "sched/operations.h"
#include "vm/errors/failure.h"
#include "vm/machine.h"
#include "vm/services/services.h"

namespace briljit::vm {
namespace {

using jit::Helper;

// The function goes on in a second frame, whose return leads back through the first.
uint64_t extend_frame(Runner& runner, size_t bytes) {
  char* frame = runner.context.frame;
  const target::FrameLink link{frame, target::segment_return_address()};
  if (grow_stack(runner, frame, bytes + sizeof link)) {
    frame = runner.fiber->stack.top() - sizeof link;
    new (frame) target::FrameLink(link);
  }
  return reinterpret_cast<uint64_t>(frame);
}

// A function has returned from its second frame to its first, which is only a link. Gives the link
// through which it is to go on. That is a copy if the caller's frame has been given a second one.
uint64_t leave_segment(Runner& runner) {
  jit::Context& context = runner.context;
  sched::Stack& stack = runner.fiber->stack;
  auto* link = reinterpret_cast<target::FrameLink*>(context.frame);
  char* const start = context.frame;
  char* const end = link->caller_frame;
  const auto is_in_caller = [&](const void* record) { return record >= start && record < end; };
  // Nothing else points into a compiled frame.
  const jit::Compiler& compiler = runner.machine.tiering.compiler();
  if (!compiler.space().contains(reinterpret_cast<uintptr_t>(link->return_address)) ||
      compiler.returns_to_interpreter(link->return_address) || is_in_caller(context.worker.calls) ||
      is_in_caller(context.continuation) || !stack.keeps_segment(end - start + sizeof *link)) {
    shrink_stack(runner);
    return reinterpret_cast<uint64_t>(link);
  }
  runner.publish();
  char* const frame = stack.top() - sizeof *link;
  new (frame) target::FrameLink{end, target::segment_return_address()};
  link = static_cast<target::FrameLink*>(std::memcpy(frame - (end - start), start, end - start));
  link->caller_frame = frame;
  return reinterpret_cast<uint64_t>(link);
}

// See jit/passes/watch_parameters.cpp.
void look_again(Runner& runner, heap::Ref ref, uint32_t word, FunctionId id) {
  // In instructions. A look then costs a thousandth of the time, unless it has cells to go through.
  constexpr int64_t run_between_looks = 200'000;
  Machine& machine = runner.machine;
  runner.context.run_until_look = machine.settings.tier_seed ? 0 : run_between_looks;
  std::optional<Shape> whole;
  if (heap::length_of(ref) != 0) {
    const Shape shape =
        machine.program.types.shape(TypeId(heap::page_of(heap::cells_of(ref))->tag));
    if (shape != Shape::tagged && heap::settle(ref, cell_bytes(shape)))
      whole = shape;
  }
  if (FunctionState& function = machine.tiering.function(id);
      machine.tiering.note_look(function, word, whole)) {
    runner.publish();
    machine.tiering.on_call(function, runner.context.worker.index);
  }
}

// It may be asked ahead of the tests that its arguments are what they seem.
uint64_t shortest_row(const Types& types, heap::Ref table, uint64_t first, uint64_t last) {
  const auto shape_of = [&](heap::Ref ref) {
    return types.shape(TypeId(heap::page_of(heap::cells_of(ref))->tag));
  };
  constexpr uint64_t words = word_count(Shape::pair);
  if (first > last || first % words != 0 || last / words >= heap::length_of(table) ||
      shape_of(table) != Shape::pair)
    return 0;
  uint64_t shortest = UINT64_MAX;
  for (uint64_t word = first; word <= last; word += words) {
    const heap::Ref row = reinterpret_cast<const heap::Ref*>(heap::cells_of(table))[word];
    if (row == static_cast<heap::Ref>(heap::uninitialized) ||
        (!heap::is_whole(row) &&
         (heap::length_of(row) == 0 || !heap::settle(row, cell_bytes(shape_of(row))))))
      return 0;
    shortest = std::min(shortest, heap::length_of(row));
  }
  return shortest;
}

// The collector must see the registers, which it can only once the helper has returned.
heap::Ref allocate_for_compiled_code(Runner& runner, Request&& request) {
  const heap::Ref ref = try_to_allocate(runner, request);
  if (ref == 0) {
    runner.request = request;
    runner.context.worker.interrupts |= sched::interrupt::pause;
  }
  return ref;
}

uint64_t perform(Runner& runner, Helper helper) {
  jit::Context& context = runner.context;
  // A copy would load two at once, and have to wait for the stores that just wrote them.
  const auto& [first, second, third] = context.helper_arguments;
  switch (helper) {
    case Helper::fail: {
      const jit::MachineCode::Call& call =
          *runner.machine.tiering.compiler()
               .find_caller(target::return_address_at(context.stack))
               .call;
      fail_check(runner, call.fault, call.detail, first, second);
    }
    case Helper::allocate:
    case Helper::allocate_whole:
      return allocate_for_compiled_code(runner,
                                        {static_cast<uint32_t>(first), static_cast<int64_t>(second),
                                         helper == Helper::allocate_whole, false});
    case Helper::free:
      context.heap.free(first);
      break;
    case Helper::pattern_loaded:
      confirm_initialized(runner, std::bit_cast<const char*>(first));
      break;
    case Helper::pattern_stored:
      runner.machine.heap.note_pattern_stored(std::bit_cast<const char*>(first));
      context.adding_to = nullptr;
      break;
    case Helper::fill_rest:
      runner.machine.heap.fill_rest(std::bit_cast<const char*>(first));
      break;
    case Helper::look_again:
      look_again(runner, first, second, FunctionId(third));
      break;
    case Helper::reciprocal:
      return jit::reciprocal_of(first);
    case Helper::numeric:
      return compute(static_cast<Numeric>(first), second, third);
    case Helper::shortest_row:
      return shortest_row(runner.machine.program.types, first, second, third);
    case Helper::refill_threads:
      context.worker.runtime.records.refill(context.worker);
      break;
    case Helper::spawned:
      sched::note_spawn(context.worker);
      break;
    case Helper::publish:
      runner.publish();
      break;
    case Helper::claim:
      return sched::claim(context.worker, first, second != 0) ? 1 : 0;
    case Helper::grow_stack:
      return extend_frame(runner, first);
    case Helper::shrink_stack:
      return leave_segment(runner);
  }
  return 0;
}

}  // namespace

uint64_t run_helper(jit::Context& context, Helper helper) {
  Runner& runner = Runner::of(context);
  try {
    return perform(runner, helper);
  } catch (...) {
    // The stub leaves compiled code for a pause, even inside an atomic section.
    runner.pending_exception = located_exception(runner);
    context.worker.interrupts |= sched::interrupt::pause;
    return 0;
  }
}

}  // namespace briljit::vm
