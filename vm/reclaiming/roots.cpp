#include "vm/reclaiming/roots.h"

#include "sched/mvar.h"
#include "vm/machine.h"

namespace briljit::vm {
namespace {

using bytecode::Service;
using sched::Thread;

// Reading a fiber or a record costs about as much as so many words.
constexpr size_t words_for_a_thread = 8;

bool is_plain_data(TypeId type) {
  return type < type::thread;
}

// How many arguments hold the inputs of a service, or else its results. The rest are left over from
// earlier ones.
size_t words_in_use(Service service, bool is_done) {
  const auto [takes, gives] = arity_of(service);
  BRILJIT_ASSERT(is_done || takes != bytecode::Arity::many);
  return is_done ? gives : takes;
}

}  // namespace

// A continuation's second word may hold a bound MVar or handle. Only a `letcont` makes one.
heap::Tracing tracing_of(const Program& program, const bytecode::Module& module, TypeId cell) {
  const bool has_continuations = (module.traits & trait::abandons_calls) != 0;
  const uint8_t words_of_any = has_continuations ? 2 : 1;
  if (cell == type::mvar_cell)
    return {sizeof(sched::MVar) / 8, offsetof(sched::MVar, value) / 8, words_of_any,
            sched::MVar::full};
  const auto words = static_cast<uint8_t>(cell_words(program.types.shape(cell)));
  if (is_plain_data(cell))
    return {};
  if (cell == type::any)
    return {.count = 1, .has_wide_references = has_continuations};
  return {words, static_cast<uint8_t>(program.types.kind(cell) == TypeKind::cont ? 1 : 0), 1};
}

Roots::Roots(Machine& machine, sched::Runtime& runtime)
    : machine_(machine), runtime_(runtime), walker_(machine.tiering.compiler()) {}

heap::Marking::Outside Roots::follower_of_handles() const {
  if (machine_.module.spawned.empty())
    return nullptr;
  return [this](uint64_t word) -> std::span<const uint64_t> {
    Thread* thread = runtime_.records.at(std::bit_cast<uint64_t>(&Thread::of(word)));
    // Compiled code adds states to handles. Two markers may both get past this, which is harmless.
    if (thread == nullptr ||
        thread->word != word - word % Thread::generation_step + Thread::ended ||
        thread->is_marked.load(std::memory_order_relaxed))
      return {};
    thread->is_marked.store(true, std::memory_order_relaxed);
    return {thread->words(), is_plain_data(TypeId(thread->words()[2])) ? 0U : 2U};
  };
}

size_t Roots::give_to(heap::Marking& marking) {
  marking_ = &marking;
  words_read_ = 0;
  has_guessed_ = false;
  std::vector<const sched::Fiber*> running;
  for (uint32_t i = 0; i < runtime_.worker_count(); ++i) {
    if (const sched::Fiber* fiber = runtime_.worker(i).fiber) {
      running.push_back(fiber);
      add_running(Runner::of(runtime_.worker(i)));
    }
  }
  std::ranges::sort(running);
  for (const auto& fiber : runtime_.fibers.all())
    if (fiber->thread != nullptr && !fiber->dead &&
        !std::ranges::binary_search(running, fiber.get()))
      add_stopped(static_cast<const Fiber&>(*fiber));
  runtime_.records.for_each([&](Thread& thread) {
    words_read_ += words_for_a_thread;
    if (thread.state() == Thread::ready)
      add_arguments_of(thread);
  });
  return 8 * words_read_;
}

void Roots::add(std::span<const uint64_t> words) {
  words_read_ += words.size();
  for (const uint64_t word : words)
    marking_->add_root(word);
}

// A join that has just claimed or consumed a thread has yet to read its record.
void Roots::add_loosely(const void* start, const void* end) {
  for (const auto* word = static_cast<const uint64_t*>(start); word < end; ++word) {
    add({word, 1});
    if (Thread* thread = runtime_.records.at(*word))
      add({thread->words(),
           std::max<size_t>(runtime_.options.argument_words, std::tuple_size_v<sched::Value>)});
  }
}

void Roots::add_arguments_of(Thread& thread) {
  add({thread.words(), machine_.module.functions[thread.function].parameter_words});
}

void Roots::add_kept_values(const Fiber& fiber) {
  if (fiber.doomed)
    add(fiber.last_value);
  if (fiber.fresh || fiber.lazy_extras == nullptr)
    return;
  for (const sched::Value& value : fiber.lazy_extras->stash)
    add(value);
}

void Roots::add_running(Runner& runner) {
  jit::Context& context = runner.context;
  add_kept_values(*runner.fiber);
  add(runner.held);
  if (runner.halt == Halt::anywhere) {
    add({context.arguments(), runner.argument_room()});
    return add_interrupted(*runner.fiber, context.snapshot, context.stack, context.frame);
  }
  const StackPlace place = StackPlace::parked(context.stack, context.frame);
  if (runner.halt == Halt::before_service || runner.halt == Halt::after_service)
    add({context.arguments(),
         words_in_use(runner.fiber->service, runner.halt == Halt::after_service)});
  if (runner.halt == Halt::in_helper)
    // A cell of `any` may be loaded as a float before its tag has been checked.
    for (uint32_t reg = 0; reg < jit::register_count; ++reg)
      if ((walker_.caller_at(place.address).call->dead.registers & jit::bit(reg)) == 0)
        marking_->add_root(target::read_register(context.snapshot, reg));
  add_frames(place, runner.held.empty());
}

void Roots::add_stopped(const Fiber& fiber) {
  words_read_ += words_for_a_thread;
  add_kept_values(fiber);
  if (fiber.fresh)
    return add_arguments_of(*fiber.thread);
  if (fiber.has_snapshot) {
    add(fiber.lazy_extras->arguments);
    return add_interrupted(fiber, fiber.lazy_extras->snapshot, fiber.stack_pointer, fiber.frame);
  }
  BRILJIT_ASSERT(words_in_use(fiber.service, !fiber.repeating) <= fiber.arguments.size());
  if (!fiber.repeats(Service::take))
    add(std::span(fiber.arguments).first(words_in_use(fiber.service, !fiber.repeating)));
  else if (const sched::FiberQueue* takers = fiber.waiting_on)
    marking_->add_root(std::bit_cast<uint64_t>(takers));
  else
    add(fiber.value);
  add_frames(place_of(fiber));
}

// The frame pointer may be the function's own or still its caller's, which at the bottom of a
// fiber is null, or after a split is another fiber's.
void Roots::add_interrupted(const Fiber& fiber, const target::Snapshot& snapshot, char* stack,
                            char* frame) {
  has_guessed_ = true;
  add_loosely(&snapshot, &snapshot + 1);
  char* const top = fiber.stack.top_above(stack);
  add_loosely(stack, frame >= stack && frame < top ? frame : top);
  const auto is_own = [&](const char* pointer) {
    const char* above = fiber.stack.top_above(pointer);
    return above != nullptr && above != pointer;
  };
  if (!is_own(frame))
    return;
  const auto& link = *reinterpret_cast<const target::FrameLink*>(frame);
  if (is_own(link.caller_frame))
    add_frames({link.return_address, nullptr, link.caller_frame}, false);
}

struct Roots::FrameVisitor {
  // A compiled loop that was interrupted may be in the middle of writing its results to the frame.
  // A frame that a failed guard has rebuilt is parked at its `enter`, wherever it is to go on.
  bool interpreted(Frame& frame) {
    const FunctionState& function = *frame.function;
    const bool may_be_written =
        !std::exchange(knows_place, true) &&
        (frame.pc->op == bytecode::Op::loop || frame.pc->op == bytecode::Op::enter);
    if (!function.id.valid() || may_be_written) {
      roots.add({frame.slots(), function.slot_count});
      return true;
    }
    roots.words_read_ += sizeof frame / 8;
    for (const bytecode::Slot slot : roots.live_slots_.of(frame))
      roots.add({frame.slots() + slot, 1});
    return true;
  }

  bool compiled(const jit::Compiler::Caller& caller, const char* frame) {
    const jit::MachineCode::Call& call = *caller.call;
    knows_place |= call.framed;
    const auto* words = reinterpret_cast<const uint64_t*>(frame);
    for (size_t below = 0; call.framed && below < call.frame_bytes / 8; ++below)
      if (!call.dead.has_word(below))
        roots.add({words - below - 1, 1});
    return true;
  }

  bool join(const JoinFrame& frame) {
    roots.add({&frame.call.thread, 1});
    return true;
  }

  Roots& roots;
  bool knows_place;
};

void Roots::add_frames(StackPlace start, bool knows_place) {
  FrameVisitor visitor{*this, knows_place};
  walker_.walk(start, visitor);
}

}  // namespace briljit::vm
