#include "vm/compiled/failed_guards.h"

#include <algorithm>

#include "base/scope_exit.h"
#include "vm/compiled/owed_allocations.h"
#include "vm/interpreter/interpreted_frames.h"
#include "vm/machine.h"

namespace briljit::vm {
namespace {

using Guard = jit::MachineCode::Guard;
using Source = jit::MachineCode::Source;

uint64_t value_of(const jit::Context& context, const Source& source) {
  if (source.type == Source::Type::in_register)
    return target::read_register(context.snapshot, source.number);
  if (source.type == Source::Type::constant)
    return source.number;
  return *reinterpret_cast<const uint64_t*>(context.frame - source.number);
}

// Its latent spawns have been published. The guard left the stack at the frame's record.
void find_handles(const jit::Context& context, const jit::Code& code, jit::StateId id,
                  uint64_t* values) {
  for (; id.valid(); id = code.states[id].caller) {
    const jit::FrameState& state = code.states[id];
    for (const auto& [slot, offset] : state.latent)
      values[std::ranges::find(state.slots, slot) - state.slots.begin()] =
          reinterpret_cast<const sched::Latent*>(context.stack + offset)->thread;
    values += state.slots.size();
  }
}

// Leaves the fiber parked at the return address of the compiled function.
void pop_compiled_frame(Runner& runner, bool framed) {
  jit::Context& context = runner.context;
  if (!framed)
    return;
  auto* link = reinterpret_cast<target::FrameLink*>(context.frame);
  while (link->return_address == target::segment_return_address()) {
    link = reinterpret_cast<target::FrameLink*>(link->caller_frame);
    shrink_stack(runner);
  }
  context.stack = target::park_below(link + 1);
  context.frame = link->caller_frame;
}

// `values` begin with this frame's own. `homes` is told which slot each goes to. A compiled loop's
// outermost frame is there already.
void rebuild_frames(Runner& runner, const jit::Code& code, const jit::FrameState& state,
                    const uint64_t* values, uint64_t** homes) {
  Tiering& tiering = runner.machine.tiering;
  Frame* frame = nullptr;
  if (state.caller.valid())
    rebuild_frames(runner, code, code.states[state.caller], values + state.slots.size(),
                   homes + state.slots.size());
  else if (code.loop_pc)
    frame = Frame::at(runner.context.frame);
  if (state.allocation)
    return;
  if (state.is_join)
    return push_join_frame(runner, values[0], state.pc != 0);
  if (frame == nullptr)
    frame =
        push_frame(runner, state.function.valid() ? tiering.function(state.function)
                                                  : tiering.accumulator(state.slots.size() / 2));
  const bytecode::Function& source = *frame->function->source;
  for (size_t slot = 0; slot < source.known_slots.size(); ++slot)
    if (const bytecode::Known known = source.known_slots[slot])
      frame->slots()[slot] = *known;
  for (size_t i = 0; i < state.slots.size(); ++i)
    *(homes[i] = frame->slots() + state.slots[i]) = values[i];
  // A frame that is parked at its `enter` goes on at the pc in the first argument.
  park(runner.context, frame, &source.code[state.is_in_call ? state.pc : 0], frame->slots());
}

// Returns the pc at which the innermost frame goes on.
uint32_t take_over(Runner& runner, const jit::Code& code, jit::StateId id,
                   std::span<uint64_t> values) {
  std::vector<uint64_t*> homes(values.size());
  rebuild_frames(runner, code, code.states[id], values.data(), homes.data());
  runner.held = values;
  const ScopeExit lets_go([&] { runner.held = {}; });
  for (size_t first = 0; code.states[id].allocation; id = code.states[id].caller) {
    make_owed_allocation(runner, code.states[id], values.subspan(first),
                         std::span(homes).subspan(first));
    first += code.states[id].slots.size();
  }
  return code.states[id].pc;
}

}  // namespace

jit::Exit handle_failed_guard(Runner& runner) {
  jit::Context& context = runner.context;
  Tiering& tiering = runner.machine.tiering;
  const auto [code, guard] =
      tiering.compiler().find_guard(std::bit_cast<const void*>(context.snapshot.address));
  std::span<const Source> sources = guard->sources;
  uint8_t doubt = guard->doubt;
  if (guard->retry_offset != no_index) {
    const heap::Ref ref = value_of(context, sources[0]);
    if (guard->shape != Shape::tagged && heap::length_of(ref) > value_of(context, sources[2]) &&
        heap::settle(ref, cell_bytes(guard->shape))) {
      if (tiering.may_settle_again(*code, heap::length_of(ref))) {
        context.snapshot.address = reinterpret_cast<uint64_t>(code->entry + guard->retry_offset);
        return target::reenter(context, context.stack, context.frame);
      }
      doubt = jit::doubt::partial;
    }
    sources = sources.subspan(3);
  }
  std::vector<uint64_t> values;
  for (const Source& source : sources)
    values.push_back(value_of(context, source));
  runner.publish();
  context.worker.is_mid_join = 0;
  find_handles(context, *code, guard->state, values.data());
  if (doubt == jit::doubt::testing) {
    // The gaps grow, so that every loop gets somewhere.
    const uint64_t failures = ++runner.forced_failures;
    context.guards_until_failure =
        static_cast<int64_t>(1 + (failures * 2654435761U >> 8) % (failures * failures + 3));
  } else {
    tiering.on_failed_guard(*code, code->sites[guard->site], doubt, context.worker.index);
  }
  pop_compiled_frame(runner, guard->framed);
  context.arguments()[0] = take_over(runner, *code, guard->state, values);
  return jit::Exit::returned;
}

}  // namespace briljit::vm
