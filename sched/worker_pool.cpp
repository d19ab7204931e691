#include "sched/worker_pool.h"

#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/task_arena.h>

#include <algorithm>

// oneTBB is built without ThreadSanitizer, which therefore cannot see it hand a task to a thread.
// It is told of that hand-over, and ignores the accesses that oneTBB itself makes.
#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>
extern "C" const char* __tsan_default_suppressions() {
  return "called_from_lib:libtbb.so\nrace_top:oneapi/tbb/\n";
}
static char hand_over;
#define BRILJIT_TSAN(event) __tsan_##event(&hand_over)
#else
#define BRILJIT_TSAN(event)
#endif

namespace briljit::sched {
namespace {
// Waking a worker costs its waker several microseconds, so a short gap between phases is spun over.
constexpr int64_t spin_nanoseconds = 200'000;
// So many dispatches elsewhere, with nothing to steal, mean that threads are taking turns.
constexpr uint64_t rapid_turns = 64;
constexpr int64_t nap_nanoseconds = 100'000;
constexpr int64_t recheck_without_barrier = 1'000'000;
}  // namespace

struct WorkerPool::Arena {
  explicit Arena(uint32_t size)
      : parallelism(tbb::global_control::max_allowed_parallelism, size),
        arena(static_cast<int>(size)) {}
  tbb::global_control parallelism;
  tbb::task_arena arena;
};

WorkerPool::WorkerPool(Runtime& runtime, Source& source)
    : runtime_(runtime), source_(source), size_(runtime.options().workers), idle_(size_ - 1) {}

WorkerPool::~WorkerPool() = default;

void WorkerPool::launch(Worker& worker) {
  if (arena_ == nullptr) {
    has_barrier_ = prepare_barrier();
    arena_ = std::make_unique<Arena>(size_);
  }
  ++launched_;
  BRILJIT_TSAN(release);
  arena_->arena.enqueue([ this, &worker ]()
                            __attribute__((no_sanitize("thread"))) { serve(worker); });
}

void WorkerPool::serve(Worker& worker) {
  BRILJIT_TSAN(acquire);
  // Waits for the launcher to finish with the arena.
  std::unique_lock(mutex_).unlock();
  runtime_.work(worker);
  --launched_;
}

void WorkerPool::wake_one() {
  std::unique_lock lock(mutex_);
  if (idle_ == 0 || searching_ != 0 || done_)
    return;
  --idle_;
  ++searching_;
  Worker& worker = sleepers_.empty() ? runtime_.add_worker() : *sleepers_.back();
  worker.searching = true;
  if (sleepers_.empty())
    return launch(worker);
  sleepers_.pop_back();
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
      relax();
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
  for (Backoff backoff; launched_ != 0;)
    backoff.pause();
}

}  // namespace briljit::sched
