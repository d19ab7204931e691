#include "vm/profiling/thread_tracer.h"

#include "vm/machine.h"

namespace briljit::vm {
namespace {

// A thread that is deeper than this is taken to be its fiber's outermost.
constexpr size_t max_calls_to_first = 200;

}  // namespace

ThreadTracer::ThreadTracer(Machine& machine, Trace& trace)
    : machine_(machine), trace_(trace), walker_(machine.tiering.compiler()) {}

ThreadTracer::State& ThreadTracer::state_of(const Fiber& fiber) {
  const auto [found, is_new] = states_.try_emplace(&fiber, State{next_number_});
  next_number_ += is_new ? 1 : 0;
  return found->second;
}

// The innermost thread on the fiber. `walk` takes a visitor of its calls.
template <class Walk>
Trace::Actor ThreadTracer::actor(const Fiber& fiber, Walk walk) {
  Trace::Actor found{state_of(fiber).number};
  FunctionId first;
  size_t calls = 0;
  walk([&](const WalkedCall& call) {
    if (call.joined && calls != 0)
      return false;
    first = ++calls > max_calls_to_first ? fiber.function : call.location.function;
    if (calls == 1) {
      const Position position = machine_.definition_of(first).position_of(call.location.origin);
      found.function = &machine_.name_of(first);
      found.file = &machine_.program.files[position.file].name;
      found.line = position.row;
    }
    return calls <= max_calls_to_first;
  });
  found.thread_function = &machine_.name_of(first.valid() ? first : fiber.function);
  return found;
}

// A worker that has no fiber is dealing with the end of its last one.
Trace::Actor ThreadTracer::actor_on(sched::Worker& worker) {
  const auto* fiber = static_cast<const Fiber*>(worker.fiber.load());
  if (fiber == nullptr)
    return last_threads_[worker.index];
  const jit::Context& context = Runner::of(worker).context;
  return actor(*fiber, [&](auto visit) {
    walker_.walk(StackPlace::parked(context.stack, context.frame), visit);
  });
}

void ThreadTracer::add_waits(const Fiber& fiber) {
  State& state = state_of(fiber);
  if (state.blocked.start == 0 && state.suspended.start == 0)
    return;
  const int64_t now = sched::now_nanoseconds();
  const Trace::Actor thread =
      actor(fiber, [&](auto visit) { walker_.walk(fiber, machine_.module, visit); });
  const auto add = [&](const Wait& wait, Doing doing) {
    // Another worker can wake a fiber before its own has left it.
    if (wait.start != 0)
      trace_.add_block(wait.worker, name_of(doing), wait.start,
                       wait.woken == 0 ? now : std::max(wait.woken, wait.start), now, thread,
                       wait.waker);
  };
  add(std::exchange(state.blocked, {}), waiting_in(fiber.service));
  add(std::exchange(state.suspended, {}), Doing::suspend);
}

void ThreadTracer::arrive(const sched::Worker& worker, const Fiber& fiber) {
  const std::lock_guard lock(mutex_);
  State& state = state_of(fiber);
  // It may have been suspended just now, and will then stop again at once.
  const Wait ongoing = state.suspended.woken == 0 ? std::exchange(state.suspended, {}) : Wait();
  add_waits(fiber);
  state.suspended = ongoing;
  trace_.open(worker.index, machine_.name_of(FunctionId(fiber.thread->function)), state.number);
}

void ThreadTracer::leave(const sched::Worker& worker, const Fiber& fiber, sched::Stop stop) {
  const std::lock_guard lock(mutex_);
  State& state = state_of(fiber);
  if (stop == sched::Stop::blocked) {
    state.blocked.start = sched::now_nanoseconds();
    state.blocked.worker = worker.index;
  }
  state.suspended.worker = worker.index;
  last_threads_[worker.index] = {state.number, &machine_.name_of(fiber.function)};
  trace_.close(worker.index);
}

void ThreadTracer::note_change(sched::Worker& worker, const Fiber& fiber, sched::Change change) {
  const std::lock_guard lock(mutex_);
  if (change == sched::Change::terminated)
    return add_waits(fiber);
  if (change == sched::Change::ended) {
    states_.erase(&fiber);
    return;
  }
  State& state = state_of(fiber);
  Wait& wait = change == sched::Change::woken ? state.blocked : state.suspended;
  if (change == sched::Change::suspended) {
    // If it has not run since its last suspension, the two count as one.
    wait = {wait.start != 0 ? wait.start : sched::now_nanoseconds(), 0, worker.index};
  } else {
    wait.woken = sched::now_nanoseconds();
    wait.waker = actor_on(worker);
  }
}

// The outermost thread keeps its number.
void ThreadTracer::split(const Fiber& upper, const Fiber& lower) {
  const std::lock_guard lock(mutex_);
  std::swap(state_of(upper).number, state_of(lower).number);
  std::swap(state_of(upper).suspended, state_of(lower).suspended);
}

void ThreadTracer::finish(const Fiber& fiber) {
  const std::lock_guard lock(mutex_);
  add_waits(fiber);
}

}  // namespace briljit::vm
