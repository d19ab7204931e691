// Passes a fiber back and forth between the interpreter and compiled code. Both give control back
// with a jit::Exit, leaving a return address on top of the stack and any words in the arguments.
#include <algorithm>
#include <new>

#include "vm/failed_guards.h"
#include "vm/interpreter.h"
#include "vm/machine.h"
#include "vm/services.h"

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
  context.service = run_service;
  context.helper = run_helper;
}

Runner::~Runner() {
  context.~Context();
  operator delete(&context, context_alignment);
}

Stop Runner::run(Fiber& next) {
  fiber = &next;
  context.stack_limit = next.stack.limit();
  Exit exit = std::exchange(next.fresh, false) ? start() : resume();
  while (exit == Exit::called || exit == Exit::returned || exit == Exit::guard_failed ||
         (exit == Exit::stopped && stop == Stop::none))
    exit = step(exit);
  save(exit);
  return exit == Exit::interrupted ? Stop::interrupted : stop;
}

inline Exit Runner::start() {
  fiber->function = FunctionId(context.callee = fiber->thread->function);
  fiber->has_snapshot = false;
  fiber->lazy_extras.reset();
  std::copy_n(fiber->thread->words(), machine.module.functions[context.callee].parameter_words,
              context.arguments());
  context.continuation = nullptr;
  context.frame = nullptr;
  context.stack = target::park_below(fiber->stack.top());
  target::return_address_at(context.stack) = target::thread_return_address();
  return Exit::called;
}

inline Exit Runner::resume() {
  context.stack = fiber->stack_pointer;
  context.frame = fiber->frame;
  context.continuation = fiber->continuation;
  if (fiber->has_snapshot) {
    fiber->has_snapshot = false;
    context.snapshot = fiber->extras().snapshot;
    std::copy(fiber->extras().arguments.begin(), fiber->extras().arguments.end(),
              context.arguments());
    return target::reenter(context, context.stack, context.frame);
  }
  sched::copy_words<4>(fiber->arguments.data(), context.arguments());
  return fiber->repeating &&
                 run_service(context, static_cast<uint32_t>(fiber->service)) != Exit::none
             ? Exit::stopped
             : Exit::returned;
}

inline Exit Runner::step(Exit exit) {
  if (exit == Exit::guard_failed)
    return handle_failed_guard(*this);
  if (exit == Exit::called) {
    FunctionState& callee = machine.tiering.function(context.callee);
    const void* entry = machine.tiering.on_call(callee, context.worker.index);
    return entry != nullptr ? target::enter(context, entry, context.stack, context.frame)
                            : interpret_call(*this, callee);
  }
  const void* address = target::return_address_at(context.stack);
  if (address == target::interpreter_return_address())
    return interpret_rest(*this);
  if (address != target::thread_return_address())
    return target::enter(context, address, target::top_of(context.stack), context.frame);
  end_thread();
  return Exit::stopped;
}

void Runner::end_thread() {
  const bytecode::Function& function = machine.module.functions[fiber->function];
  const uint64_t* words = context.arguments();
  const TypeId type = function.result_type;
  fiber->value = {words[0], words[1],
                  !type.valid()       ? type::unset
                  : type == type::any ? words[2]
                                      : machine.program.types.tag(type)};
  if (machine.module.counting == bytecode::Counting::returned)
    context.instruction_count += words[function.result_words - 1];
  stop = Stop::ended;
}

inline void Runner::save(Exit exit) {
  fiber->stack_pointer = context.stack;
  fiber->frame = context.frame;
  fiber->continuation = context.continuation;
  sched::copy_words<4>(context.arguments(), fiber->arguments.data());
  if (exit != Exit::interrupted)
    return;
  fiber->has_snapshot = true;
  fiber->extras().snapshot = context.snapshot;
  fiber->extras().arguments.assign(context.arguments(),
                                   context.arguments() + argument_count(machine.module));
}

}  // namespace briljit::vm
