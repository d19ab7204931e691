// Runs a thread as a call on its joiner's stack where compiled code has not done so itself, and
// parts the two when their fiber is split.
#include <algorithm>

#include "sched/operations.h"
#include "vm/errors/failure.h"
#include "vm/machine.h"
#include "vm/services/services.h"

namespace briljit::vm {

void push_join_frame(Runner& runner, uint64_t thread, bool consumes) {
  jit::Context& context = runner.context;
  const target::FrameLink link{context.frame, target::return_address_at(context.stack)};
  char* top = target::top_of(context.stack);
  if (top - context.stack_limit < ptrdiff_t{sizeof(JoinFrame)} &&
      grow_stack(runner, top, sizeof(JoinFrame)))
    top = runner.fiber->stack.top();
  JoinFrame& frame = reinterpret_cast<JoinFrame*>(top)[-1];
  frame.link = link;
  frame.caller_stack = context.stack;
  frame.consumes = consumes;
  context.frame = reinterpret_cast<char*>(&frame.link);
  frame.call = {std::exchange(context.worker.calls, &frame.call), thread, context.frame};
  context.stack = target::park_below(&frame);
  target::return_address_at(context.stack) = target::join_return_address();
}

jit::Exit call_thread(Runner& runner, sched::Handle handle, bool consumes) {
  jit::Context& context = runner.context;
  push_join_frame(runner, handle, consumes);
  sched::Thread& thread = sched::Thread::of(handle);
  context.callee = thread.function;
  std::copy_n(thread.words(), runner.machine.module.functions[context.callee].parameter_words,
              context.arguments());
  return jit::Exit::called;
}

jit::Exit return_to_join(Runner& runner) {
  jit::Context& context = runner.context;
  BRILJIT_ASSERT(target::return_address_at(context.stack) == target::join_return_address());
  JoinFrame& frame = *reinterpret_cast<JoinFrame*>(target::top_of(context.stack));
  const uint64_t thread = frame.call.thread;
  const bool consumes = frame.consumes;
  context.worker.calls = frame.call.previous;
  context.frame = frame.link.caller_frame;
  context.stack = frame.caller_stack;
  if (context.stack != target::park_below(&frame + 1))
    shrink_stack(runner);
  uint64_t* words = context.arguments();
  if (sched::Unnamed::is_in(thread)) {
    std::ranges::copy(runner.take_result(FunctionId(sched::Unnamed::decode(thread).function)),
                      words);
    return jit::Exit::returned;
  }
  // After a split the thread has ended elsewhere, and its record may be another's.
  if (sched::Thread::state_of(thread) == sched::Thread::called)
    std::ranges::copy(runner.take_result(FunctionId(sched::Thread::of(thread).function)),
                      words + 1);
  words[0] = thread;
  words[4] = consumes ? 1 : 0;
  const jit::Exit exit = run_service(runner, bytecode::Service::end_call);
  return exit == jit::Exit::none ? jit::Exit::returned : exit;
}

void end_call(Runner& runner, uint64_t* words) {
  sched::Value value{words[1], words[2], words[3]};
  sched::end_call(runner.context.worker, words[0], value, words[4] != 0);
  std::copy(value.begin(), value.end(), words);
}

void split_fiber(Runner& runner, Fiber& upper, Fiber& lower, sched::Call& call) {
  const bool is_running = runner.context.worker.fiber == &upper;
  jit::Continuation** link = is_running ? &runner.context.continuation : &upper.continuation;
  for (; *link != nullptr && (*link)->thread == &call; link = &(*link)->previous)
    (*link)->thread = nullptr;
  lower.continuation = std::exchange(*link, nullptr);
  lower.function = std::exchange(upper.function, FunctionId(upper.thread->function));
  lower.has_snapshot = false;
  lower.lazy_extras.reset();
  if (upper.lazy_extras != nullptr && !upper.extras().bound_values.empty())
    lower.extras().bound_values = upper.extras().bound_values;
  lower.frame = call.frame;
  lower.stack_pointer = target::park_below(&call);
  const void* address = std::exchange(target::return_address_at(lower.stack_pointer),
                                      target::thread_return_address());
  lower.arguments = {call.thread, reinterpret_cast<uint64_t>(address)};
  lower.service = bytecode::Service::await_call;
  lower.repeating = true;
  if (is_running)
    runner.context.stack_limit = upper.stack.limit();
}

// The joiner goes on as if the call had returned zeros. It then finds that the thread has ended.
sched::Stop await_call(Runner& runner, uint64_t* words) {
  const sched::Stop stop = sched::await_call(runner.context.worker, words[0]);
  if (stop == sched::Stop::none) {
    target::return_address_at(runner.context.stack) = std::bit_cast<const void*>(words[1]);
    std::fill_n(words, runner.fiber->arguments.size(), 0);
  }
  return stop;
}

sched::Handle self(Runner& runner) {
  const sched::Handle handle = sched::identify(runner.context.worker);
  runner.machine.tiering.function(sched::Thread::of(handle).function)
      .profile.note_asked_for_handle();
  return handle;
}

}  // namespace briljit::vm
