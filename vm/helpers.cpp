// The slow paths of compiled code's inline operations, most of which the interpreter shares.

#include <algorithm>

#include "base/strings.h"
#include "heap/cells.h"
#include "jit/passes/passes.h"
#include "sched/operations.h"
#include "vm/backtrace.h"
#include "vm/failure.h"
#include "vm/machine.h"
#include "vm/services.h"

namespace briljit::vm {
namespace {

using jit::Fault;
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

// Zero if room must be made first.
heap::Ref try_to_allocate(Runner& runner, Request& request) {
  if (request.length <= 0)
    fail(runner,
         fmt::format("cannot allocate {} cells: the amount must be positive", request.length));
  if (runner.machine.reclaimer().is_due_for(request))
    return 0;
  try {
    return runner.context.heap.allocate(request.kind, request.length, request.is_whole);
  } catch (const std::bad_alloc&) {
    request.found_heap_full = true;
    return 0;
  }
}

// The collector must see the registers, which it can only once the helper has returned.
heap::Ref allocate_for_compiled_code(Runner& runner, Request request) {
  const heap::Ref ref = try_to_allocate(runner, request);
  if (ref == 0) {
    runner.request = request;
    runner.context.worker.interrupts |= sched::interrupt::pause;
  }
  return ref;
}

uint64_t perform(Runner& runner, Helper helper) {
  jit::Context& context = runner.context;
  const auto [first, second, third] = context.helper_arguments;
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
    case Helper::reciprocal:
      return jit::reciprocal_of(first);
    case Helper::shortest_row:
      return shortest_row(runner.machine.program.types, first, second, third);
    case Helper::refill_threads:
      context.worker.runtime.refill_threads(context.worker);
      break;
    case Helper::spawned:
      context.worker.runtime.spawned(context.worker);
      break;
    case Helper::publish:
      runner.publish();
      break;
    case Helper::claim:
      return sched::claim(context.worker, first, second != 0) ? 1 : 0;
    case Helper::grow_stack:
      return extend_frame(runner, first);
    case Helper::shrink_stack:
      shrink_stack(runner);
      break;
  }
  return 0;
}

}  // namespace

uint64_t run_helper(jit::Context& context, Helper helper) {
  try {
    return perform(Runner::of(context), helper);
  } catch (...) {
    fail_with_exception(Runner::of(context));
  }
}

heap::Ref allocate(Runner& runner, uint32_t kind, int64_t length, Halt halt) {
  Request request{kind, length, false, false};
  const heap::Ref ref = try_to_allocate(runner, request);
  return ref != 0 ? ref : runner.machine.reclaimer().allocate(runner, request, halt);
}

void fail_to_allocate(Runner& runner, int64_t length) {
  std::string reason = "the system refused";
  try {
    throw;
  } catch (const heap::OverLimit&) {
    reason = fmt::format("the heap's limit is {} (--max-heap)",
                         describe_size(runner.machine.settings.max_heap));
  } catch (const NoLowAddresses& refusal) {
    fail(runner, refusal.what());
  } catch (const std::bad_alloc&) {
  }
  fail(runner, fmt::format("out of memory: cannot allocate {}{}; {}", counted(length, "cell"),
                           runner.machine.settings.jit.collects ? ", even after a collection" : "",
                           reason));
}

void free_pointer(Runner& runner, heap::Ref ref, uint64_t offset) {
  if (runner.machine.settings.jit.checks_memory) {
    if (heap::length_of(ref) == 0)
      fail_check(runner, Fault::double_free, 0, 0, 0);
    if (offset != 0)
      fail_check(runner, Fault::free_offset, 0, offset, 0);
  }
  runner.context.heap.free(ref);
}

// An `xadd` can note the pattern only after it has written it. But it has found the cell
// initialized, and it names the cell in its context from before the write until after the note.
// Looking at the contexts first and at the notes second therefore always finds one or the other.
void confirm_initialized(Runner& runner, const char* cell) {
  const sched::Runtime& runtime = runner.context.worker.runtime;
  for (uint32_t i = 0; i < runtime.worker_count(); ++i)
    if (Runner::of(runtime.worker(i)).context.adding_to == cell)
      return;
  heap::Heap& heap = runner.machine.heap;
  if (heap.holds_stored_pattern(cell))
    return;
  const heap::Allocation allocation = heap.containing(cell);
  fail_check(runner, Fault::uninitialized,
             (cell - heap::cells_of(allocation.ref)) / allocation.kind.bytes, 0, 0);
}

sched::Handle spawn_thread(Runner& runner, FunctionId function, size_t argument_count) {
  try {
    return sched::spawn(runner.context.worker, function, runner.context.arguments(), argument_count,
                        reinterpret_cast<uintptr_t>(runner.context.frame));
  } catch (...) {
    fail_with_exception(runner);
  }
}

bool grow_stack(Runner& runner, const char* top, size_t bytes, FunctionId callee) {
  sched::Stack& stack = runner.fiber->stack;
  const sched::Options& options = runner.machine.settings.sched;
  if (stack.reclaim() && top - stack.limit() >= static_cast<ptrdiff_t>(bytes)) {
    runner.context.stack_limit = stack.limit();
    return false;
  }
  bool grew = stack.grow(bytes);
  if (!grew) {
    // A thread that runs on its joiner's stack is not charged for the joiner's frames.
    const char* base =
        base_of_inline_thread(runner.machine, runner.context.stack, runner.context.frame);
    const size_t others = base == nullptr ? 0 : stack.depth_at(base);
    if (others < options.max_memory / 4)
      stack.allow(std::max(stack.allowance(), others + options.max_stack));
    if (top - stack.limit() < static_cast<ptrdiff_t>(bytes)) {
      grew = stack.grow(bytes);
      if (!grew)
        fail_with_overflow(runner, callee);
    }
  }
  runner.context.stack_limit = stack.limit();
  return grew;
}

void shrink_stack(Runner& runner) {
  runner.fiber->stack.shrink();
  runner.context.stack_limit = runner.fiber->stack.limit();
}

}  // namespace briljit::vm
