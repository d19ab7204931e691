// The default scheduler. Each worker has a deque of unstarted threads, a queue of ready fibers and
// a slot for the fiber to run next, and steals from random others when all three are empty.
#include "sched/worker_pool.h"

namespace briljit::sched {
namespace {

// Without a timer, this many dispatches make a time slice.
constexpr uint64_t cooperative_slice = 4096;
// A fiber in a worker's `next` slot is usually about to run there, with its data in that cache.
constexpr int64_t next_slot_grace = 4000;

class StealScheduler final : public Scheduler, WorkerPool::Source {
 public:
  explicit StealScheduler(Runtime& runtime) : runtime_(runtime), pool_(runtime, *this) {}

  void spawned(Worker& worker) override {
    worker.deque.make_room();
    announce(worker);
  }

  void enqueue(Worker& worker, Fiber& fiber) override {
    hand_off(worker, fiber);
    announce(worker);
  }

  void hand_off(Worker& worker, Fiber& fiber) override {
    if (worker.next != nullptr)
      flush_next(worker);
    // Other workers only ever empty the slot. The release pairs with their exchange.
    worker.next.store(&fiber, std::memory_order_release);
  }

  // A thread that forks and joins in phases goes back to its own worker if that is free. Each phase
  // then divides among the workers as the last one did, and finds its data in their caches.
  void hand_back(Worker& worker, Fiber& fiber, Worker& spawner) override {
    void* open = &spawner;
    if (&spawner == &worker || !spawner.mailbox.compare_exchange_strong(open, &fiber))
      hand_off(worker, fiber);
  }

  bool enqueue_self(Worker& worker, Fiber& fiber, bool voluntary) override {
    // Watching before looking means that the next spawn starts the timer again.
    if (worker.slice_ended)
      worker.deque.watch_next_push();
    if (worker.next == nullptr && worker.ready.empty() && !worker.deque.has_ready()) {
      Fiber* stolen = voluntary ? find(worker) : nullptr;
      if (stolen == nullptr)
        return worker.slice_ended = false;
      worker.next = stolen;
    }
    if (worker.slice_ended)
      flush_next(worker);
    else
      worker.prefers_unstarted = true;
    push_ready(worker, fiber);
    return true;
  }

  bool withdraw(Fiber& fiber) override {
    for (uint32_t i = 0; i < runtime_.worker_count(); ++i) {
      Worker& worker = runtime_.worker(i);
      if (Fiber* expected = &fiber; worker.next.compare_exchange_strong(expected, nullptr))
        return true;
      const std::lock_guard lock(worker.ready_lock);
      if (fiber.queue != &worker.ready)
        continue;
      worker.ready.remove(fiber);
      return true;
    }
    return false;
  }

  Fiber* dequeue(Worker& worker) override {
    Fiber* fiber = take_own(worker);
    return fiber != nullptr ? fiber : pool_.search(worker);
  }

  void shut_down() override { pool_.shut_down(); }

 private:
  void announce(Worker& worker) {
    runtime_.ensure_timer(worker);
    pool_.notify();
  }

  void push_ready(Worker& worker, Fiber& fiber) {
    {
      const std::lock_guard lock(worker.ready_lock);
      worker.ready.push(fiber);
    }
    announce(worker);
  }

  void flush_next(Worker& worker) {
    if (Fiber* next = worker.next.exchange(nullptr))
      push_ready(worker, *next);
  }

  static Fiber* pop_ready(Worker& worker) {
    if (worker.ready.empty())
      return nullptr;
    const std::lock_guard lock(worker.ready_lock);
    return worker.ready.pop();
  }

  Fiber* start_from(Worker& worker, Deque& deque, bool oldest) {
    while (const Handle handle = oldest ? deque.take_oldest() : deque.take_newest())
      if (Fiber* fiber = runtime_.start(worker, handle))
        return fiber;
    return nullptr;
  }

  // Slices go in turn to ready fibers and to unstarted threads, oldest first, so nothing starves
  // and a fork-join tree gains only one fiber in two slices. Within a slice the newest goes first.
  Fiber* take_own(Worker& worker) {
    if (worker.dispatches % cooperative_slice == cooperative_slice - 1 && !runtime_.preemptive())
      worker.slice_ended = true;
    const bool new_slice = std::exchange(worker.slice_ended, false);
    if (new_slice) {
      flush_next(worker);
      worker.prefers_unstarted = !worker.prefers_unstarted;
    }
    Fiber* fiber = worker.next == nullptr ? nullptr : worker.next.exchange(nullptr);
    if (fiber == nullptr && !worker.prefers_unstarted)
      fiber = pop_ready(worker);
    if (fiber == nullptr)
      fiber = start_from(worker, worker.deque, new_slice);
    return fiber != nullptr ? fiber : pop_ready(worker);
  }

  static Fiber* steal_next(Worker& victim) {
    const uint64_t dispatches = victim.dispatches;
    Fiber* fiber = victim.next;
    if (fiber == nullptr)
      return nullptr;
    for (const int64_t end = now_nanoseconds() + next_slot_grace; now_nanoseconds() < end;)
      processor::relax();
    if (victim.dispatches == dispatches && victim.next.compare_exchange_strong(fiber, nullptr))
      return fiber;
    return nullptr;
  }

  Fiber* steal_from(Worker& thief, Worker& victim) {
    Fiber* fiber = nullptr;
    if (victim.deque.share_with(thief.deque)) {
      runtime_.ensure_timer(thief);
      fiber = start_from(thief, thief.deque, false);
    }
    if (fiber == nullptr)
      fiber = start_from(thief, victim.deque, true);
    if (fiber == nullptr)
      fiber = pop_ready(victim);
    return fiber != nullptr ? fiber : steal_next(victim);
  }

  Fiber* find(Worker& worker) override {
    worker.random = worker.random * 1664525 + 1013904223;
    const uint32_t count = runtime_.worker_count();
    for (uint32_t i = 0; i < count; ++i) {
      Worker& victim = runtime_.worker(((worker.random >> 16) + i) % count);
      Fiber* fiber = &victim == &worker ? nullptr : steal_from(worker, victim);
      if (fiber == nullptr)
        continue;
      worker.steals += 1;
      runtime_.host().note_steal(worker, victim);
      return fiber;
    }
    return nullptr;
  }

  bool has_work() override {
    for (uint32_t i = 0; i < runtime_.worker_count(); ++i) {
      Worker& worker = runtime_.worker(i);
      if (worker.next != nullptr || !worker.ready.empty() || worker.deque.has_ready())
        return true;
    }
    return false;
  }

  Runtime& runtime_;
  WorkerPool pool_;
};

}  // namespace

std::unique_ptr<Scheduler> make_steal_scheduler(Runtime& runtime) {
  return std::make_unique<StealScheduler>(runtime);
}

}  // namespace briljit::sched
