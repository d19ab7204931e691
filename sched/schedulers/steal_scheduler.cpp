// The default scheduler. Each worker has a slot for the fiber to run next, queues of ready fibers
// and a deque of unstarted threads, and steals from random others when all are empty.
#include "sched/dispatch.h"
#include "sched/hiding.h"
#include "sched/schedulers/schedulers.h"
#include "sched/schedulers/worker_pool.h"

namespace briljit::sched {
namespace {

using Place = ReadyFibers::Place;

class StealScheduler final : public PullingScheduler, WorkerPool::Source {
 public:
  explicit StealScheduler(Runtime& runtime) : runtime_(runtime), pool_(runtime, *this, *this) {}

  void published(Worker& worker) override { announce(worker); }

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
      worker.deque.watch();
    if (worker.next == nullptr && worker.ready.empty() && !worker.deque.has_ready()) {
      Fiber* stolen = voluntary ? find(worker) : nullptr;
      if (stolen == nullptr)
        return worker.slice_ended = false;
      worker.next = stolen;
    }
    if (worker.slice_ended)
      flush_next(worker);
    // One that was woken during the slice has not had all of it.
    const bool is_spent = !std::exchange(fiber.has_blocked, false) || voluntary;
    push_ready(worker, fiber, is_spent ? Place::last_spent : Place::last_woken);
    // A thread that polls with `yield` must not start the others past the pacer.
    if (!worker.slice_ended)
      worker.prefers_unstarted = worker.deque.looks_empty() || allows_early_start(worker);
    return true;
  }

  bool make_way(Worker& worker, Fiber& fiber) override {
    if (worker.next == nullptr)
      return false;
    push_ready(worker, fiber, Place::first_woken);
    return true;
  }

  bool withdraw(Fiber& fiber) override {
    for (uint32_t i = 0; i < runtime_.worker_count(); ++i) {
      Worker& worker = runtime_.worker(i);
      Fiber* expected = &fiber;
      if (worker.next.compare_exchange_strong(expected, nullptr) || worker.ready.remove(fiber))
        return true;
    }
    return false;
  }

  // Only if the worker has nothing else to do. Otherwise the fiber would move there and back.
  void linger(Worker& worker, Handle awaited) override {
    if (runtime_.options.workers == 1)
      return;
    publish(worker);
    if (worker.next != nullptr || !worker.ready.empty() || worker.deque.has_ready())
      return;
    const int64_t deadline = now_nanoseconds() + 2 * cost::move;
    while (Thread::of(awaited).word - awaited < Thread::ended && now_nanoseconds() < deadline)
      processor::relax();
  }

  Fiber* dequeue(Worker& worker) override {
    Fiber* fiber = take_own(worker);
    return fiber != nullptr ? fiber : pool_.search(worker);
  }

  void recruit() override { pool_.recruit(); }
  uint32_t peak_searchers() const override { return pool_.peak_searchers(); }
  void wake_all() override { pool_.wake_all(); }
  void join_workers() override { pool_.join_workers(); }

 private:
  void announce(Worker& worker) {
    runtime_.preemption.ensure_timer(worker);
    pool_.notify();
  }

  void push_ready(Worker& worker, Fiber& fiber, Place place) {
    worker.ready.push(fiber, place);
    announce(worker);
  }

  static Fiber* take_next(Worker& worker) {
    Fiber* next = worker.next;
    return next != nullptr && worker.swap_if<Fiber*>(worker.next, next, nullptr) ? next : nullptr;
  }

  void flush_next(Worker& worker) {
    if (Fiber* next = take_next(worker))
      push_ready(worker, *next, Place::last_woken);
  }

  static Fiber* take_woken(Worker& worker) {
    Fiber* fiber = take_next(worker);
    return fiber != nullptr ? fiber : worker.ready.pop_woken();
  }

  bool allows_early_start(Worker& worker) {
    return runtime_.preemption.allows_early_start(worker, worker.ready.size() > 1);
  }

  // Turns go alternately to the spent fibers and, as far as the pacer allows, to the oldest thread
  // that has not started. So nothing starves.
  Fiber* give_turn(Worker& worker) {
    worker.slices_owed = 0;
    runtime_.preemption.restart_timer(worker);
    worker.prefers_unstarted = !worker.prefers_unstarted;
    const bool starts = (worker.prefers_unstarted || !worker.ready.has_spent()) &&
                        !worker.deque.looks_empty() && allows_early_start(worker);
    Fiber* fiber = starts ? start_from_deque(worker, worker, true) : nullptr;
    return fiber != nullptr ? fiber : worker.ready.pop_spent();
  }

  // Woken fibers go first. The end of a slice earns the others a turn, which they get as soon as no
  // fiber is woken, or else at the end of the next slice. Within a slice, the newest thread starts.
  // tests/model/turns.pml checks that both kinds wait only so long.
  Fiber* take_own(Worker& worker) {
    if (runtime_.preemption.begins_slice(worker)) {
      flush_next(worker);
      ++worker.slices_owed;
    }
    Fiber* fiber = worker.slices_owed > 1 ? give_turn(worker) : nullptr;
    if (fiber == nullptr)
      fiber = take_woken(worker);
    if (fiber == nullptr && worker.slices_owed != 0)
      fiber = give_turn(worker);
    if (fiber == nullptr && !worker.prefers_unstarted)
      fiber = worker.ready.pop_spent();
    if (fiber == nullptr)
      fiber = start_from_deque(worker, worker, false);
    return fiber != nullptr ? fiber : worker.ready.pop_spent();
  }

  // That fiber is usually about to run where it is, with its data in that cache.
  static Fiber* steal_next(Worker& thief, Worker& victim) {
    const uint64_t dispatches = victim.dispatches;
    Fiber* fiber = victim.next;
    if (fiber == nullptr)
      return nullptr;
    if (victim.stays_in_turn(dispatches, cost::move) &&
        victim.next.compare_exchange_strong(fiber, nullptr))
      return fiber;
    thief.search.was_rebuffed = true;
    return nullptr;
  }

  Fiber* steal_threads(Worker& thief, Worker& victim) {
    if (victim.deque.looks_empty())
      return nullptr;
    while (const Handle handle = victim.deque.share_with(thief.deque)) {
      Fiber* fiber = start_thread(thief, handle);
      if (fiber != nullptr || (fiber = start_from_deque(thief, thief, false)) != nullptr)
        return fiber;
    }
    thief.search.was_rebuffed = true;
    return nullptr;
  }

  Fiber* steal_from(Worker& thief, Worker& victim) {
    if (Fiber* fiber = steal_threads(thief, victim))
      return fiber;
    Fiber* fiber = victim.ready.share_with(thief.ready);
    if (fiber == nullptr)
      fiber = steal_next(thief, victim);
    if (fiber != nullptr) {
      thief.search.victim = &victim;
      thief.search.victim_turn = victim.dispatches;
    }
    return fiber;
  }

  Fiber* find(Worker& worker) override {
    worker.random = worker.random * 1664525 + 1013904223;
    const uint32_t count = runtime_.worker_count();
    const int64_t now = now_nanoseconds();
    for (uint32_t i = 0; i < count; ++i) {
      Worker& victim = runtime_.worker(((worker.random >> 16) + i) % count);
      if (&victim == &worker)
        continue;
      worker.probes += 1;
      Fiber* fiber = steal_from(worker, victim);
      // A thief that has taken the last thread will soon be back for more.
      if (victim.deque.looks_empty() &&
          (fiber == nullptr ? !worker.search.was_rebuffed : !worker.search.account.is_in_debt()))
        request_work(worker, victim, now);
      if (fiber == nullptr)
        continue;
      const bool has_more = !worker.deque.looks_empty() || !worker.ready.empty();
      if (has_more)
        runtime_.preemption.ensure_timer(worker);
      worker.search.saw_more = has_more || !victim.deque.looks_empty() || !victim.ready.empty();
      worker.steals += 1;
      runtime_.host.note_steal(worker, victim);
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
