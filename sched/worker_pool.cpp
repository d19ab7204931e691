#include "sched/worker_pool.h"

#include <algorithm>

namespace briljit::sched {
namespace {
// Waking a worker costs its waker several microseconds, so a short gap between phases is spun over.
constexpr int64_t spin_nanoseconds = 200'000;
// So many dispatches elsewhere, with nothing to steal, mean that threads are taking turns.
constexpr uint64_t rapid_turns = 64;
constexpr int64_t nap_nanoseconds = 100'000;
constexpr int64_t recheck_without_barrier = 1'000'000;
}  // namespace

WorkerPool::WorkerPool(Runtime& runtime, Source& source)
    : runtime_(runtime), source_(source), size_(runtime.options().workers), idle_(size_ - 1) {}

// False if the system refused. The pool then goes on with the workers that it has. The lock is
// held.
bool WorkerPool::launch() {
  if (threads_.empty()) {
    has_barrier_ = prepare_barrier();
    threads_.reserve(size_);
  }
  // The worker is added only once its thread exists, and the lock holds that back until then.
  const uint32_t index = runtime_.worker_count();
  std::unique_ptr<SystemThread> thread = SystemThread::start([this, index] {
    std::unique_lock(mutex_).unlock();
    if (index < runtime_.worker_count())
      runtime_.work(runtime_.worker(index));
  });
  if (thread == nullptr) {
    idle_ -= size_ - index;
    size_ = index;
    return false;
  }
  threads_.push_back(std::move(thread));
  runtime_.add_worker().searching = true;
  return true;
}

void WorkerPool::wake_one() {
  std::unique_lock lock(mutex_);
  if (idle_ == 0 || searching_ != 0 || done_ || (sleepers_.empty() && !launch()))
    return;
  --idle_;
  ++searching_;
  if (sleepers_.empty())
    return;
  Worker& worker = *sleepers_.back();
  sleepers_.pop_back();
  worker.searching = true;
  lock.unlock();
  worker.wake_up.post();
}

Fiber* WorkerPool::search(Worker& worker) {
  if (!std::exchange(worker.searching, true))
    ++searching_;
  const int64_t start = now_nanoseconds();
  Fiber* fiber = nullptr;
  for (uint64_t dispatches = count_dispatches(); (fiber = spin(worker, dispatches)) == nullptr;) {
    // Threads that take turns on one worker would wake this one at every turn. It naps instead,
    // and since it still counts as searching they leave it alone.
    const timespec nap{0, nap_nanoseconds};
    const uint64_t before = std::exchange(dispatches, count_dispatches());
    if (dispatches - before >= rapid_turns && searching_ == 1)
      nanosleep(&nap, nullptr);
    else if (sleep(worker))
      dispatches = count_dispatches();
    else
      break;
  }
  worker.idle_nanoseconds += now_nanoseconds() - start;
  if (fiber == nullptr)
    return nullptr;
  worker.searching = false;
  if (--searching_ == 0)
    notify();
  return fiber;
}

uint64_t WorkerPool::count_dispatches() const {
  uint64_t total = 0;
  for (uint32_t i = 0; i < runtime_.worker_count(); ++i)
    total += runtime_.worker(i).dispatches;
  return total;
}

Fiber* WorkerPool::spin(Worker& worker, uint64_t dispatches) {
  const int64_t deadline = now_nanoseconds() + spin_nanoseconds;
  Fiber* found = nullptr;
  worker.mailbox = &worker;
  for (int round = 0; worker.mailbox == &worker; ++round) {
    found = source_.find(worker);
    if (found != nullptr || count_dispatches() - dispatches >= rapid_turns ||
        idle_ + searching_ >= size_ || now_nanoseconds() > deadline)
      break;
    // Each look takes cache lines from the busy workers, so they are spaced out.
    for (int i = 0; i < 16 << std::min(round, 2) && worker.mailbox == &worker; ++i)
      processor::relax();
    if (round >= 8 && worker.mailbox == &worker)
      sched_yield();
  }
  void* delivered = worker.mailbox.exchange(nullptr);
  if (delivered == &worker)
    return found;
  if (found != nullptr)
    runtime_.scheduler().enqueue(worker, *found);
  return static_cast<Fiber*>(delivered);
}

// False if there will never be work again. Otherwise the worker is searching when it returns.
bool WorkerPool::sleep(Worker& worker) {
  if (worker.timer.armed())
    worker.timer.disarm();
  worker.interrupted = false;
  {
    const std::lock_guard lock(mutex_);
    --searching_;
    if (++idle_ == size_) {
      done_ = true;
      for (Worker* sleeper : sleepers_)
        sleeper->wake_up.post();
      return false;
    }
    sleepers_.push_back(&worker);
  }
  for (uint32_t i = 0; i < runtime_.worker_count(); ++i)
    runtime_.worker(i).deque.watch_next_push();
  if (has_barrier_)
    barrier_on_all_workers();
  if (source_.has_work())
    notify();
  if (has_barrier_)
    worker.wake_up.wait();
  while (!has_barrier_ && !worker.wake_up.wait_for(recheck_without_barrier))
    if (source_.has_work())
      notify();
  const std::lock_guard lock(mutex_);
  return !done_;
}

void WorkerPool::shut_down() {
  threads_.clear();
}

}  // namespace briljit::sched
