// Many threads on many workers, through one first-in, first-out queue.
#include <algorithm>
#include <deque>

#include "sched/dispatch.h"
#include "sched/schedulers/schedulers.h"
#include "sched/schedulers/worker_pool.h"

namespace briljit::sched {
namespace {

class GlobalScheduler final : public PullingScheduler, WorkerPool::Source {
 public:
  explicit GlobalScheduler(Runtime& runtime) : runtime_(runtime), pool_(runtime, *this, *this) {}

  // The deque is always watched, so every spawn comes here.
  void published(Worker& worker) override {
    while (const Handle handle = worker.deque.take_newest())
      push(worker, {handle, nullptr});
  }

  void enqueue(Worker& worker, Fiber& fiber) override { push(worker, {0, &fiber}); }

  // Bypassing the queue keeps a fork-join tree depth-first, and so its memory small.
  void hand_off(Worker& worker, Fiber& fiber) override {
    if (Fiber* displaced = worker.next.exchange(&fiber))
      enqueue(worker, *displaced);
  }

  bool enqueue_self(Worker& worker, Fiber& fiber, bool /*voluntary*/) override {
    if (worker.next == nullptr && !has_work())
      return false;
    enqueue(worker, fiber);
    // Otherwise one thread that polls with `yield` would start every other, past the pacer.
    worker.slice_ended = true;
    return true;
  }

  bool withdraw(Fiber& fiber) override {
    const std::lock_guard lock(lock_);
    const auto entry = std::ranges::lower_bound(queue_, fiber.ticket.load(), {}, &Entry::ticket);
    if (entry == queue_.end() || entry->fiber != &fiber)
      return false;
    take(*entry);
    return true;
  }

  Fiber* dequeue(Worker& worker) override {
    // A new worker starts as a searcher, and the pool launches no other until it has searched.
    if (worker.search.is_counted)
      return pool_.search(worker);
    Fiber* fiber = worker.next.exchange(nullptr);
    if (std::exchange(worker.slice_ended, false) && fiber == nullptr)
      fiber = overtake(worker);
    if (fiber == nullptr)
      fiber = find(worker);
    return fiber != nullptr ? fiber : pool_.search(worker);
  }

  void recruit() override { pool_.recruit(); }
  uint32_t peak_searchers() const override { return pool_.peak_searchers(); }
  void wake_all() override { pool_.wake_all(); }
  void join_workers() override { pool_.join_workers(); }

 private:
  // A thread that may not have started, a fiber, or neither once that has been taken.
  struct Entry {
    Handle handle;
    Fiber* fiber;
    uint64_t ticket = 0;  // They ascend.
    bool stale() const { return fiber == nullptr && (handle == 0 || !Thread::is_ready(handle)); }
  };

  Fiber* take(Entry& entry) {
    BRILJIT_ASSERT(lock_.is_held_by_caller());
    --fiber_count_;
    return std::exchange(entry.fiber, nullptr);
  }

  // At the end of a slice: the first fiber, unless a thread ahead of it may start.
  Fiber* overtake(Worker& worker) {
    std::unique_lock lock(lock_);
    if (!skip_stale())
      return nullptr;
    if (queue_.front().fiber != nullptr)
      return take(queue_.front());
    const bool is_crowded = fiber_count_ > 1;
    lock.unlock();
    if (runtime_.preemption.allows_early_start(worker, is_crowded))
      return nullptr;
    lock.lock();
    const auto entry = std::ranges::find_if(queue_, &Entry::fiber);
    return entry == queue_.end() ? nullptr : take(*entry);
  }

  void push(Worker& worker, Entry entry) {
    {
      const std::lock_guard lock(lock_);
      if (queue_.size() >= next_sweep_) {
        std::erase_if(queue_, std::mem_fn(&Entry::stale));
        next_sweep_ = queue_.size() * 2 + 256;
      }
      entry.ticket = ++last_ticket_;
      if (entry.fiber != nullptr) {
        entry.fiber->ticket.store(entry.ticket, std::memory_order_relaxed);  // The lock orders it.
        ++fiber_count_;
      }
      queue_.push_back(entry);
      size_ = queue_.size();
    }
    // This worker keeps its timer until it finds the queue empty.
    runtime_.preemption.ensure_timer(worker);
    pool_.notify();
  }

  // Drops stale entries from the front, and says whether any other is left. The lock is held.
  bool skip_stale() {
    BRILJIT_ASSERT(lock_.is_held_by_caller());
    while (!queue_.empty() && queue_.front().stale())
      queue_.pop_front();
    size_ = queue_.size();
    return !queue_.empty();
  }

  Fiber* find(Worker& worker) override {
    while (size_ != 0) {
      std::unique_lock lock(lock_);
      if (!skip_stale())
        break;
      const Entry entry = queue_.front();
      queue_.pop_front();
      fiber_count_ -= entry.fiber != nullptr ? 1 : 0;
      size_ = queue_.size();
      lock.unlock();
      if (Fiber* fiber = entry.fiber != nullptr ? entry.fiber : start_thread(worker, entry.handle))
        return fiber;
    }
    return nullptr;
  }

  bool has_work() override {
    const std::lock_guard lock(lock_);
    return skip_stale();
  }

  Runtime& runtime_;
  WorkerPool pool_;
  QueueLock lock_;  // Protects the rest; `size_` may be read without it.
  std::deque<Entry> queue_;
  std::atomic<size_t> size_ = 0;
  size_t next_sweep_ = 0;
  size_t fiber_count_ = 0;
  uint64_t last_ticket_ = 0;
};

}  // namespace

std::unique_ptr<Scheduler> make_global_scheduler(Runtime& runtime) {
  return std::make_unique<GlobalScheduler>(runtime);
}

}  // namespace briljit::sched
