// Throws that compiled code cannot make itself, and bound values of more than one word.
#include <algorithm>
#include <cstring>

#include "base/strings.h"
#include "sched/operations.h"
#include "vm/errors/failure.h"
#include "vm/machine.h"
#include "vm/services/services.h"

namespace briljit::vm {
namespace {

namespace binding = bytecode::binding;

uint64_t serial_of(uint64_t first_word) {
  return first_word & ~uint64_t{binding::mask};
}

// It may be that of a joiner on the same fiber.
jit::Continuation* find_live(const Runner& runner, uint64_t serial) {
  jit::Continuation* record = runner.context.continuation;
  while (record != nullptr && record->serial != serial)
    record = record->previous;
  return record;
}

jit::Continuation& require_live(Runner& runner, uint64_t serial) {
  jit::Continuation* record = find_live(runner, serial);
  if (record == nullptr || record->thread != runner.context.worker.calls)
    fail(runner, "throw to a continuation that is dead, or belongs to another thread");
  return *record;
}

// A list that doubles needs three times its size for a moment.
void require_room_for_boxes(Runner& runner, size_t count) {
  const size_t limit = runner.machine.settings.max_heap;
  if (count > limit / (3 * sizeof(BoundValue)))
    fail(runner, fmt::format("out of memory: values that applycont has bound are kept until their "
                             "letcont ends, and pass {} (--max-heap); --gc reclaims them",
                             describe_size(limit)));
}

}  // namespace

// A value of several words needs a box. Under --gc that is an allocation, which goes when the last
// continuation that names it does. Otherwise nothing tells when that is, so the box is kept until
// the `letcont` ends. The second word is then its index: in the fiber's own list, or complemented
// in the machine's.
void bind(Runner& runner, uint64_t* words) {
  Machine& machine = runner.machine;
  const Types& types = machine.program.types;
  const BoundValue bound{serial_of(words[0]), {words[2], words[3], words[4]}};
  const TypeId element = types.element(TypeId(words[1]));
  const Shape shape = types.shape(element);
  const int64_t state = word_count(shape) == 1 ? binding::word
                        : types.kind(element) == TypeKind::pointer && bound.value[1] == 0
                            ? binding::reference
                            : binding::boxed;
  if (state != binding::boxed) {
    words[1] = bound.value[0];
  } else if (machine.settings.jit.collects) {
    words[1] = allocate(runner, machine.kind_of_boxes(), bound.value.size(), Halt::before_service);
    std::memcpy(heap::cells_of(words[1]), &bound.value, sizeof bound.value);
  } else if (const jit::Continuation* record = find_live(runner, bound.serial);
             record == nullptr || record->thread != runner.context.worker.calls) {
    words[1] = ~machine.keep_foreign_value(bound);
    require_room_for_boxes(runner, ~words[1]);
  } else {
    std::vector<BoundValue>& own = runner.fiber->extras().bound_values;
    while (!own.empty() && find_live(runner, own.back().serial) == nullptr)
      own.pop_back();
    words[1] = own.size();
    own.push_back(bound);
    require_room_for_boxes(runner, words[1]);
  }
  words[0] = bound.serial + state;
}

void unbind(Runner& runner, uint64_t* words) {
  const uint64_t state = words[0] & binding::mask;
  if (state == 0)
    fail(runner, "throw without a value to a continuation that has none bound");
  require_live(runner, serial_of(words[0]));
  sched::Value value{words[1], 0, runner.machine.program.types.element(TypeId(words[2]))};
  if (state == binding::reference)
    value[2] = runner.machine.program.types.tag(TypeId(value[2]));
  else if (state == binding::boxed && runner.machine.settings.jit.collects)
    std::memcpy(&value, heap::cells_of(words[1]), sizeof value);
  else if (state == binding::boxed)
    value = static_cast<int64_t>(words[1]) < 0
                ? runner.machine.foreign_value(~words[1]).value
                : runner.fiber->extras().bound_values.at(words[1]).value;
  std::copy(value.begin(), value.end(), words);
}

sched::Stop throw_to(Runner& runner, uint64_t* words) {
  jit::Context& context = runner.context;
  jit::Continuation& record = require_live(runner, serial_of(words[0]));
  // The frames that are left may hold latent spawns.
  runner.publish();
  std::copy(words + 1, words + 4, words);
  if (runner.machine.stopwatches)
    runner.machine.stopwatches->abandon(context.continuation, &record);
  context.continuation = &record;
  context.frame = record.frame;
  context.stack = target::park_below(&record);
  runner.fiber->stack.unwind_to(context.stack);
  context.stack_limit = runner.fiber->stack.limit();
  return sched::leave_atomic(context.worker, record.atomic_depth);
}

}  // namespace briljit::vm
