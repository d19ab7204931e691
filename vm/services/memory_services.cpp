// Allocating, freeing, and the check for uninitialized cells.
#include "base/strings.h"
#include "vm/errors/failure.h"
#include "vm/machine.h"
#include "vm/services/services.h"

namespace briljit::vm {

using jit::Fault;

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

heap::Ref allocate(Runner& runner, uint32_t kind, int64_t length, Halt halt) {
  Request request{kind, length, false, false};
  const heap::Ref ref = try_to_allocate(runner, request);
  return ref != 0 ? ref : runner.machine.reclaimer().allocate(runner, request, halt);
}

heap::Ref allocate_data(Runner& runner, size_t index) {
  Machine& machine = runner.machine;
  DataFile& file = machine.arguments.files[index];
  const std::vector<TypeId>& kinds = machine.module.cell_types;
  Request request{static_cast<uint32_t>(std::ranges::find(kinds, file.element) - kinds.begin()),
                  static_cast<int64_t>(file.values.size()), true, false};
  heap::Ref ref = try_to_allocate(runner, request);
  if (ref == 0)
    ref = machine.reclaimer().allocate(runner, request, Halt::parked);
  std::ranges::copy(file.values, reinterpret_cast<uint64_t*>(heap::cells_of(ref)));
  // Only an examined run may be repeated.
  if (machine.examiner == nullptr)
    file.values = std::vector<uint64_t>();
  return machine.data.emplace_back(ref);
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

}  // namespace briljit::vm
