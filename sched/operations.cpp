// Starting threads, and waiting for their ends.
#include "sched/operations.h"

#include "sched/splitting.h"
#include "sched/target.h"

namespace briljit::sched {
namespace {

// Claims a thread that is ready and whose record holds `word`, to run on the caller's fiber.
bool claim_as_call(Worker& worker, uint64_t word) {
  Thread& thread = Thread::of(word);
  if (!thread.word.compare_exchange_strong(word, word + Thread::starting))
    return false;
  thread.fiber = &running_fiber(worker);
  // The release pairs with the exchange that sets `watched`.
  thread.word.store(word + Thread::called, std::memory_order_release);
  worker.deque.note_claim(word & ~Thread::watched);
  return true;
}

bool may_call(const Worker& worker) {
  return worker.atomic_depth == 0 && worker.runtime.options.calls_threads;
}

// Blocks until the thread ends, or runs it if it has not started.
Stop await(Worker& worker, Target& target) {
  if (target.state() == Thread::ready && may_call(worker) &&
      claim_as_call(worker, target.thread.word))
    return Stop::calls;
  Fiber* started = target.start();
  block_on(worker, target.thread.waiters);
  target.unlock();
  if (started != nullptr)
    worker.runtime.scheduler().hand_off(worker, *started);
  return Stop::blocked;
}

// Succeeds for a record that nobody watches, in the given state.
bool consume(Worker& worker, Handle handle, Thread::State state, uint64_t* result) {
  Thread& thread = Thread::of(handle);
  uint64_t word = handle + state;
  if (thread.word != word || !thread.word.compare_exchange_strong(word, Thread::consumed(handle)))
    return false;
  if (result != nullptr)
    copy_words<3>(thread.words(), result);
  worker.runtime.records.reuse(worker, handle);
  return true;
}

}  // namespace

void require_blocking_allowed(const Worker& worker) {
  if (worker.atomic_depth != 0)
    throw Misuse("a thread may not block inside an atomic section");
}

Stop block_on(Worker& worker, FiberQueue& wait_list) {
  BRILJIT_ASSERT(worker.runtime.lock_of(wait_list).is_held_by_caller());
  require_blocking_allowed(worker);
  wait_list.push(running_fiber(worker));
  // The list's lock orders this for whoever acts on it.
  running_fiber(worker).waiting_on.store(&wait_list, std::memory_order_relaxed);
  return Stop::blocked;
}

Handle spawn(Worker& worker, uint32_t function, const uint64_t* arguments, size_t count,
             uintptr_t spawner, uint8_t spawn_index) {
  const Handle handle =
      worker.runtime.records.create(worker, function, arguments, count, spawn_index);
  worker.deque.push({handle, spawner});
  publish(worker);
  return handle;
}

Handle spawn_suspended(Worker& worker, uint32_t function, const uint64_t* arguments, size_t count,
                       uint8_t spawn_index) {
  const Handle handle =
      worker.runtime.records.create(worker, function, arguments, count, spawn_index);
  Fiber& fiber = *start_thread(worker, handle);
  const std::lock_guard lock(fiber.lock);
  fiber.suspended = fiber.held = true;
  worker.threads_created += 1;
  return handle;
}

bool claim(Worker& worker, Handle handle, bool keeps_record) {
  Thread& thread = Thread::of(handle);
  worker.pacer.note_join();
  publish_siblings(worker);
  if (!may_call(worker) || (!keeps_record && Thread::is_last_generation(handle)))
    return false;
  expose(worker, thread);
  // Its siblings are probably next. A key that is not its worker's current one never will be.
  if (const uint64_t key = thread.key; worker.runtime.spawner_of(key).key != key) {
    worker.published_key = key;
    worker.unaided_claims = Deque::claims_between_notes;
  }
  if (keeps_record)
    return claim_as_call(worker, handle);
  if (uint64_t word = handle; !thread.word.compare_exchange_strong(word, Thread::consumed(handle)))
    return false;
  worker.deque.note_claim(handle);
  return true;
}

// A loop of joins meets records at a regular stride, and those that a thief ran are in its cache.
bool join_ended(Worker& worker, Handle handle, uint64_t* result) {
  constexpr uintptr_t lookahead = 24;
  Thread& thread = Thread::of(handle);
  if (thread.word != handle + Thread::ended)
    return false;
  const auto address = std::bit_cast<uintptr_t>(&thread);
  const uintptr_t stride = address - std::exchange(worker.last_joined, address);
  worker.deque.prefetch_record(address + lookahead * stride);
  expose(worker, thread);
  return consume(worker, handle, Thread::ended, result);
}

Stop join(Worker& worker, Handle handle, Value& result) {
  const Thread::State state = Thread::state_of(handle);
  worker.pacer.note_join();
  if (state != Thread::unused)
    expose(worker, Thread::of(handle));
  if (state == Thread::ready && may_call(worker) && claim_as_call(worker, handle))
    return Stop::calls;
  publish_siblings(worker);
  if (state < Thread::ended && may_call(worker))
    worker.runtime.scheduler().linger(worker, handle);
  if (consume(worker, handle, Thread::ended, result.data()))
    return Stop::none;
  Target target(worker, handle, "join of");
  target.require_joinable();
  if (!target.over())
    return await(worker, target);
  result = target.value();
  worker.runtime.records.release_locked(worker, target.thread);
  return Stop::none;
}

Stop wait(Worker& worker, Handle handle) {
  // A joiner that woke with this thread may already have consumed the handle.
  if (running_fiber(worker).repeating || Thread::of(handle).word == handle + Thread::ended)
    return Stop::none;
  Target target(worker, handle, "wait of");
  target.require_joinable();
  return target.over() ? Stop::none : await(worker, target);
}

void end_call(Worker& worker, Handle handle, Value& value, bool consumes) {
  if (consumes && consume(worker, handle, Thread::called, nullptr))
    return;
  if (Thread::state_of(handle) == Thread::called)
    end_thread(worker, Thread::of(handle), value, false);
  if (consumes) {
    [[maybe_unused]] const Stop stop = join(worker, handle, value);
    BRILJIT_ASSERT(stop == Stop::none);
  }
}

Stop await_call(Worker& worker, Handle handle) {
  const Target target(worker, handle, "join of");
  return target.over() ? Stop::none : block_on(worker, target.thread.waiters);
}

Handle identify(Worker& worker) {
  Fiber& fiber = running_fiber(worker);
  return worker.calls == nullptr ? fiber.thread->handle()
                                 : identify_call(worker, fiber, *worker.calls);
}

bool finished(Worker& worker, Handle handle) {
  // Polling must not keep the record's cache line, or its lock, from the thread.
  if (const uint64_t state = Thread::of(handle).word - handle; state < Thread::unused)
    return state == Thread::ended;
  const Target target(worker, handle, "finished of");
  target.require_joinable();
  return target.over();
}

Value result(Worker& worker, Handle handle) {
  const Target target(worker, handle, "result of");
  target.require_joinable();
  if (!target.over())
    target.refuse("has not ended");
  return target.value();
}

void detach(Worker& worker, Handle handle) {
  const Target target(worker, handle, "detach of");
  target.require_joinable();
  if (target.over())
    worker.runtime.records.release_locked(worker, target.thread);
  else
    target.thread.detached = true;
}

}  // namespace briljit::sched
