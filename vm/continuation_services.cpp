// Throws that compiled code cannot make itself, and bound values of more than one word.
#include <algorithm>

#include "sched/operations.h"
#include "vm/failure.h"
#include "vm/machine.h"
#include "vm/services.h"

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

}  // namespace

// The second word is the value's index: in the fiber's own list, or complemented in the machine's.
void bind(Runner& runner, uint64_t* words) {
  const Types& types = runner.machine.program.types;
  const BoundValue bound{serial_of(words[0]), {words[2], words[3], words[4]}};
  const bool fits = word_count(types.shape(types.element(TypeId(words[1])))) == 1;
  words[0] = bound.serial + (fits ? binding::word : binding::boxed);
  if (fits) {
    words[1] = bound.value[0];
  } else if (const jit::Continuation* record = find_live(runner, bound.serial);
             record == nullptr || record->thread != runner.context.worker.calls) {
    words[1] = ~runner.machine.keep_foreign_value(bound);
  } else {
    std::vector<BoundValue>& own = runner.fiber->extras().bound_values;
    while (!own.empty() && find_live(runner, own.back().serial) == nullptr)
      own.pop_back();
    words[1] = own.size();
    own.push_back(bound);
  }
}

void unbind(Runner& runner, uint64_t* words) {
  const uint64_t state = words[0] & binding::mask;
  if (state == 0)
    fail(runner, "throw without a value to a continuation that has none bound");
  require_live(runner, serial_of(words[0]));
  sched::Value value{words[1], 0, runner.machine.program.types.element(TypeId(words[2]))};
  if (state == binding::boxed)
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
  context.continuation = &record;
  context.frame = record.frame;
  context.stack = target::park_below(&record);
  runner.fiber->stack.unwind_to(context.stack);
  context.stack_limit = runner.fiber->stack.limit();
  return sched::leave_atomic(context.worker, record.atomic_depth);
}

}  // namespace briljit::vm
