// The dispatch loop, and how a fiber enters and leaves a worker.
#include "sched/runtime.h"

#include <algorithm>

namespace briljit::sched {
namespace {
constexpr uint32_t max_os_threads = 1U << 15;
}

Runtime::Runtime(Host& host, const Options& options)
    : host_(host),
      options_(options),
      record_bytes_((sizeof(Thread) +
                     std::max<size_t>(options.argument_words * sizeof(uint64_t), sizeof(Value)) +
                     63) /
                    64 * 64),
      preemptive_(options.timeslice != 0),
      scheduler_(options.scheduler == SchedulerKind::steal    ? make_steal_scheduler(*this)
                 : options.scheduler == SchedulerKind::global ? make_global_scheduler(*this)
                                                              : make_os_scheduler(*this)),
      workers_(std::make_unique_for_overwrite<Worker*[]>(
          options.scheduler == SchedulerKind::os ? max_os_threads : options.workers)) {}

Runtime::~Runtime() = default;

Worker& Runtime::add_worker() {
  const std::lock_guard lock(mutex_);
  const uint32_t index = worker_count_;
  if (index == max_os_threads)
    throw Misuse("the system refused a thread: --sched=os runs at most 32768 at once");
  workers_[index] = &host_.make_worker(*this, index);
  ++worker_count_;
  return *workers_[index];
}

std::vector<Fiber*> Runtime::run(uint32_t function, const uint64_t* arguments, size_t count) {
  Worker& first = add_worker();
  scheduler_->hand_off(first, *start(first, create(first, function, arguments, count)));
  work(first);
  scheduler_->shut_down();
  std::vector<Fiber*> stuck;
  for (const auto& fiber : fibers_)
    if (fiber->thread != nullptr)
      stuck.push_back(fiber.get());
  return stuck;
}

void Runtime::work(Worker& worker) {
  try {
    worker.timer.attach(worker);
    while (Fiber* fiber = scheduler_->dequeue(worker))
      dispatch(worker, *fiber);
    worker.timer.detach();
  } catch (...) {
    host_.give_up();
  }
}

void Runtime::lock_self(Fiber& fiber) {
  // The acquire pairs with the release by the worker that ran it last. Only one worker can have
  // dequeued it, so the store need not be ordered.
  for (Backoff backoff; fiber.on_worker.load(std::memory_order_acquire);)
    backoff.pause();
  fiber.on_worker.store(true, std::memory_order_relaxed);
}

void Runtime::dispatch(Worker& worker, Fiber& fiber) {
  lock_self(fiber);
  BRILJIT_ASSERT(fiber.thread != nullptr && fiber.queue == nullptr);
  worker.dispatches += 1;
  while (!options_.stops_threads || admit(worker, fiber)) {
    // Only this worker's signal handler reads `fiber`, so program order is enough.
    worker.fiber.store(&fiber, std::memory_order_relaxed);
    std::atomic_signal_fence(std::memory_order_seq_cst);
    if (worker.interrupted)
      start_slice(worker);
    const Stop stop = host_.run(worker, fiber);
    worker.fiber.store(nullptr, std::memory_order_relaxed);
    BRILJIT_ASSERT(stop != Stop::none && stop != Stop::retry);
    BRILJIT_ASSERT(worker.atomic_depth == 0 && held_ranks() == 0);
    if (options_.stops_threads)
      leave(worker, fiber, stop);
    if (stop == Stop::ended) {
      scheduler_->retire(worker, fiber);
      terminate(worker, *fiber.thread, fiber.value, true);
      return recycle(worker, fiber);
    }
    if (stop == Stop::blocked)
      worker.parks += 1;
    if (stop == Stop::blocked || gives_way(worker, fiber, stop))
      return fiber.on_worker.store(false, std::memory_order_release);
  }
}

// Handles an interrupt that came between two fibers, or that the last one blocked before seeing.
void Runtime::start_slice(Worker& worker) {
  worker.interrupted = false;
  worker.slice_ended |= preemptive_;
  worker.timer.disarm();
  if (options_.scheduler != SchedulerKind::os)
    ensure_timer(worker);
}

// Handles a yield or an interrupt. True if the fiber has gone back to the scheduler.
bool Runtime::gives_way(Worker& worker, Fiber& fiber, Stop stop) {
  const bool interrupted = worker.interrupted.exchange(false);
  if (interrupted)
    worker.timer.disarm();
  const bool preempts = interrupted && preemptive_;
  worker.slice_ended |= preempts;
  const bool queued = (stop == Stop::yielded || preempts) &&
                      scheduler_->enqueue_self(worker, fiber, stop == Stop::yielded);
  if (queued && stop != Stop::yielded)
    worker.preemptions += 1;
  // While preemption is switched off the timer keeps running, in case it is switched on again.
  if (interrupted && !preempts && options_.scheduler != SchedulerKind::os)
    ensure_timer(worker);
  // With more workers than cores, the thread that this one is waiting for may need the core.
  if (!queued && stop == Stop::yielded)
    sched_yield();
  return queued;
}

void Runtime::set_preemptive(bool preemptive) {
  if (preemptive_.exchange(preemptive) || !preemptive || options_.timeslice != 0)
    return;
  // No timer was running. Each worker starts its own when it is interrupted.
  for (uint32_t i = 0; i < worker_count(); ++i)
    Timer::interrupt(worker(i));
}

// False if the fiber may not run. It has then been recycled, or is held until it is resumed.
bool Runtime::admit(Worker& worker, Fiber& fiber) {
  std::unique_lock lock(fiber.lock);
  if (fiber.dead) {
    lock.unlock();
    scheduler_->retire(worker, fiber);
    recycle(worker, fiber);
    return false;
  }
  fiber.held = fiber.suspended;
  if (fiber.held)
    fiber.on_worker = false;
  else
    fiber.running_on = &worker;
  return !fiber.held;
}

void Runtime::leave(Worker& worker, Fiber& fiber, Stop stop) {
  fiber.lock.lock();
  fiber.running_on = nullptr;
  if (fiber.doomed && stop != Stop::ended)
    return destroy(worker, fiber);
  if (fiber.doomed)
    fiber.value = fiber.last_value;
  // A `terminate` that comes now must leave the thread to this worker.
  fiber.doomed = stop == Stop::ended;
  fiber.lock.unlock();
}

void Runtime::destroy(Worker& worker, Fiber& fiber) {
  BRILJIT_ASSERT(fiber.lock.is_held_by_caller() && fiber.running_on == nullptr && !fiber.dead);
  // From here on the fiber may be recycled at any moment.
  fiber.dead = true;
  Thread& thread = *fiber.thread;
  const Value value = fiber.last_value;
  bool unqueued = std::exchange(fiber.held, false);
  fiber.lock.unlock();
  if (FiberQueue* list = fiber.waiting_on; list != nullptr && !unqueued) {
    const std::lock_guard lock(lock_of(*list));
    unqueued = fiber.waiting_on == list && fiber.dead;
    if (unqueued)
      list->remove(fiber);
  }
  if (unqueued)
    scheduler_->enqueue(worker, fiber);
  terminate(worker, thread, value, false);
}

void Runtime::terminate(Worker& worker, Thread& thread, const Value& value, bool worker_is_free) {
  FiberQueue woken;
  Worker& spawner = *thread.owner;
  {
    const std::lock_guard lock(lock_of(thread.waiters));
    BRILJIT_ASSERT(thread.state() == Thread::started);
    std::copy(value.begin(), value.end(), thread.words());
    // Whoever acts on this holds the same lock.
    thread.word.store(thread.handle() + Thread::ended, std::memory_order_relaxed);
    while (Fiber* waiter = thread.waiters.pop())
      woken.push(*waiter);
    if (thread.detached)
      release_locked(worker, thread);
  }
  while (Fiber* waiter = woken.pop()) {
    if (worker_is_free && woken.empty())
      scheduler_->hand_back(worker, *waiter, spawner);
    else
      scheduler_->enqueue(worker, *waiter);
  }
}

}  // namespace briljit::sched
