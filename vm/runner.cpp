// Passes a fiber back and forth between the interpreter and compiled code. Both give control back
// with a jit::Exit, leaving a return address on top of the stack and any words in the arguments.
#include "vm/runner.h"

#include <algorithm>
#include <new>

#include "sched/dispatch.h"
#include "vm/compiled/failed_guards.h"
#include "vm/compiled/helpers.h"
#include "vm/interpreter/interpreter.h"
#include "vm/machine.h"
#include "vm/services/services.h"

namespace briljit::vm {

using jit::Exit;
using sched::Stop;

namespace {

constexpr std::align_val_t context_alignment{alignof(jit::Context)};

size_t argument_count(const bytecode::Module& module) {
  return std::max<size_t>(module.widest_list, target::argument_registers);
}

jit::Context& make_context(Machine& machine, sched::Runtime& runtime, uint32_t index) {
  // The padding keeps other data off the last cache line.
  void* memory = operator new(sizeof(jit::Context) + 8 * argument_count(machine.module) + 64,
                              context_alignment);
  auto* context = new (memory) jit::Context(machine.heap, runtime, index);
  std::fill_n(context->arguments(), argument_count(machine.module), 0);
  return *context;
}

}  // namespace

Runner::Runner(Machine& machine, sched::Runtime& runtime, uint32_t index)
    : machine(machine), context(make_context(machine, runtime, index)) {
  context.owner = this;
  context.service = serve_compiled_code;
  context.helper = run_helper;
}

Runner::~Runner() {
  context.~Context();
  operator delete(&context, context_alignment);
}

Stop Runner::run(Fiber& next) {
  BRILJIT_ASSERT(context.worker.fiber == &next && !request);
  fiber = &next;
  for (Exit exit = Exit::switched;;) {
    if (pending_exception) [[unlikely]]
      std::rethrow_exception(std::exchange(pending_exception, nullptr));
    if (exit == Exit::switched) {
      if (fiber == nullptr)
        return Stop::blocked;
      exit = load();
    } else if (exit == Exit::interrupted && (must_pause() || request)) {
      pause_compiled_code();
    } else if (exit == Exit::interrupted && !must_stop()) {
      sched::answer(context.worker);
      exit = target::reenter(context, context.stack, context.frame);
    } else if (exit == Exit::interrupted || (exit == Exit::stopped && stop != Stop::none)) {
      save(exit);
      return exit == Exit::interrupted ? Stop::interrupted : stop;
    } else {
      exit = step(exit);
    }
  }
}

Stop Runner::run_for_perf(Fiber& next) {
  // The system places other mappings, and so the fibers' stacks, far above these.
  constexpr size_t stack_bytes = size_t{1} << 20;
  constexpr uintptr_t lowest_stack = uintptr_t{1} << 30;
  if (target::perf_walks_only_upwards && low_stack_.start() == nullptr)
    low_stack_ =
        Mapping(stack_bytes, {.near = lowest_stack + 2 * stack_bytes * context.worker.index});
  fiber = &next;
  const auto work = [](void* data, target::FrameLink& link) {
    Runner& runner = *static_cast<Runner*>(data);
    runner.perf_link_ = &link;
    try {
      runner.stop = runner.run(*runner.fiber);
    } catch (...) {
      runner.pending_exception = std::current_exception();
    }
    runner.perf_link_ = nullptr;
  };
  target::run_linked(work, this, low_stack_.end());
  if (pending_exception)
    std::rethrow_exception(std::exchange(pending_exception, nullptr));
  return stop;
}

size_t Runner::argument_room() const {
  return argument_count(machine.module);
}

void Runner::pause_compiled_code() {
  if (!request)
    return machine.reclaimer().heed(*this, Halt::anywhere);
  // The helper's return address is still there, so an error gets its backtrace.
  char* const stack = std::exchange(context.stack, target::park_below(context.stack));
  target::set_helper_result(
      context.snapshot,
      machine.reclaimer().allocate(*this, *std::exchange(request, std::nullopt), Halt::in_helper));
  context.stack = stack;
}

Exit Runner::switch_after_take() {
  fiber->repeating = true;
  fiber->service = bytecode::Service::take;
  stop = Stop::blocked;
  fiber->stack_pointer = context.stack;
  fiber->frame = context.frame;
  fiber->continuation = context.continuation;
  const Fiber* blocked = fiber;
  fiber = static_cast<Fiber*>(sched::switch_from(context.worker, *fiber));
  if (fiber == blocked)
    return Exit::stopped;
  if (fiber == nullptr || !fiber->repeats(bytecode::Service::take) ||
      fiber->is_owed.load(std::memory_order_relaxed) ||
      machine.tiering.compiler().returns_to_interpreter(
          target::return_address_at(fiber->stack_pointer)))
    return Exit::switched;
  load_stack();
  fiber->repeating = false;
  sched::copy_words<3>(fiber->value.data(), context.arguments());
  return Exit::none;
}

inline Exit Runner::load() {
  if (fiber->is_owed.load(std::memory_order_relaxed)) [[unlikely]]
    sampler->settle(*fiber);
  return std::exchange(fiber->fresh, false) ? start() : resume();
}

inline void Runner::load_stack() {
  context.stack_limit = fiber->stack.limit();
  context.stack = fiber->stack_pointer;
  context.frame = fiber->frame;
  context.continuation = fiber->continuation;
}

inline Exit Runner::start() {
  fiber->function = FunctionId(context.callee = fiber->thread->function);
  fiber->has_snapshot = false;
  fiber->lazy_extras.reset();
  std::copy_n(fiber->thread->words(), machine.module.functions[context.callee].parameter_words,
              context.arguments());
  context.stack_limit = fiber->stack.limit();
  context.continuation = nullptr;
  context.frame = nullptr;
  context.stack = target::park_below(fiber->stack.top());
  target::return_address_at(context.stack) = target::thread_return_address();
  return Exit::called;
}

inline Exit Runner::resume() {
  load_stack();
  if (fiber->has_snapshot) {
    fiber->has_snapshot = false;
    context.snapshot = fiber->extras().snapshot;
    std::copy(fiber->extras().arguments.begin(), fiber->extras().arguments.end(),
              context.arguments());
    return target::reenter(context, context.stack, context.frame);
  }
  sched::copy_words<4>(fiber->arguments.data(), context.arguments());
  const Exit exit = fiber->repeating ? run_service(*this, fiber->service) : Exit::none;
  return exit == Exit::none ? Exit::returned : exit;
}

inline Exit Runner::step(Exit exit) {
  if (exit == Exit::guard_failed)
    return handle_failed_guard(*this);
  if (perf_link_ != nullptr) [[unlikely]]
    *perf_link_ = {context.frame, target::return_address_at(context.stack)};
  if (exit == Exit::called) {
    FunctionState& callee = machine.tiering.function(context.callee);
    if (callee.entry == nullptr)
      publish();
    if (const void* entry = machine.tiering.on_call(callee, context.worker.index))
      return target::enter(context, entry, context.stack, context.frame);
    publish();
    return interpret_call(*this, callee);
  }
  const void* address = target::return_address_at(context.stack);
  if (machine.tiering.compiler().returns_to_interpreter(address)) {
    publish();
    return interpret_rest(*this);
  }
  if (address == target::join_return_address())
    return return_to_join(*this);
  if (address != target::thread_return_address())
    return target::enter_by_returning(context, context.stack, context.frame);
  fiber->value = take_result(fiber->function);
  stop = Stop::ended;
  return Exit::stopped;
}

sched::Value Runner::take_result(FunctionId function) {
  const bytecode::Function& source = machine.module.functions[function];
  const uint64_t* words = context.arguments();
  const TypeId type = source.result_type;
  if (machine.module.counting == bytecode::Counting::returned)
    context.instruction_count += words[source.result_words - 1];
  return {words[0], words[1],
          !type.valid()       ? type::unset
          : type == type::any ? words[2]
                              : machine.program.types.tag(type)};
}

inline void Runner::save(Exit exit) {
  fiber->stack_pointer = context.stack;
  fiber->frame = context.frame;
  fiber->continuation = context.continuation;
  sched::copy_words<4>(context.arguments(), fiber->arguments.data());
  if (exit != Exit::interrupted)
    return;
  BRILJIT_ASSERT(can_stop());
  fiber->has_snapshot = true;
  fiber->extras().snapshot = context.snapshot;
  fiber->extras().arguments.assign(context.arguments(),
                                   context.arguments() + argument_count(machine.module));
}

}  // namespace briljit::vm
