#include "sched/schedulers/worker_pool.h"

#include <algorithm>

#include "sched/hiding.h"

namespace briljit::sched {
namespace {

// Even the shortest turn is worth stealing if its victim would have kept it waiting.
void settle_account(Worker& worker, int64_t now) {
  Worker::Search& search = worker.search;
  search.account.settle(worker.reading(now));
  const Worker* victim = std::exchange(search.victim, nullptr);
  if (victim != nullptr && search.account.is_in_debt() && victim->fiber != nullptr &&
      victim->stays_in_turn(search.victim_turn, cost::signal))
    search.account.note_wait_saved(cost::signal);
}

}  // namespace

WorkerPool::WorkerPool(Runtime& runtime, PullingScheduler& scheduler, Source& source)
    : runtime_(runtime),
      scheduler_(scheduler),
      source_(source),
      cores_(runtime.options.cores),
      max_searchers_(std::max(std::min(cores_, runtime.options.workers) / 4, 2U)),
      idle_(runtime.options.workers - 1),
      size_(runtime.options.workers) {}

// Null if the system refused. The pool then goes on with the workers that it has. The lock is held.
Worker* WorkerPool::launch() {
  threads_.reserve(size_);
  // The worker is added only once its thread exists, and the lock holds that back until then.
  const uint32_t index = runtime_.worker_count();
  std::unique_ptr<SystemThread> thread = SystemThread::start([this, index] {
    std::unique_lock(mutex_).unlock();
    if (index < runtime_.worker_count())
      scheduler_.work(runtime_.worker(index));
  });
  if (thread == nullptr) {
    idle_ -= size_ - index;
    size_ = index;
    return nullptr;
  }
  threads_.push_back(std::move(thread));
  return &runtime_.add_worker();
}

void WorkerPool::count_searcher(Worker& worker) {
  uint32_t others = searching_;
  while (others < max_searchers_ && !searching_.compare_exchange_weak(others, others + 1)) {
  }
  worker.search.is_counted = others < max_searchers_;
  if (worker.search.is_counted && others >= peak_searchers_)
    peak_searchers_ = others + 1;
}

// Makes an idle worker a searcher. The lock is held.
void WorkerPool::rouse(Worker& sleeper) {
  std::erase(sleepers_, &sleeper);
  if (sentry_ == &sleeper)
    sentry_ = nullptr;
  --idle_;
  peak_searchers_ = std::max(++searching_, peak_searchers_.load());
  sleeper.search.is_counted = true;
  sleeper.wake_ups += 1;
}

void WorkerPool::wake(uint32_t searchers) {
  for (int woken = 0; woken < 2 && searching_ < searchers && may_wake(); ++woken) {
    std::unique_lock lock(mutex_);
    if (done_ || searching_ >= searchers || !may_wake())
      return;
    Worker* worker = sleepers_.empty() ? launch() : sleepers_.back();
    if (worker == nullptr)
      return;
    rouse(*worker);
    const bool is_last = awake() >= cores_;
    lock.unlock();
    worker->wake_up.post();
    if (is_last)
      return;
  }
}

Fiber* WorkerPool::search(Worker& worker) {
  Worker::Search& search = worker.search;
  const int64_t start = now_nanoseconds();
  runtime_.activity.end_solo(worker);
  settle_account(worker, start);
  if (!search.is_counted) {
    ++searches_;
    count_searcher(worker);
  }
  Fiber* fiber = nullptr;
  while (fiber == nullptr) {
    search.was_rebuffed = search.saw_more = false;
    if (search.is_counted && (std::exchange(search.is_extra, false) || awake() <= cores_))
      fiber = spin(worker);
    if (fiber == nullptr && search.was_rebuffed && others_are_busy()) {
      search.account.note_miss();
    } else if (fiber == nullptr) {
      runtime_.activity.step_aside(worker);
      if (!sleep(worker))
        break;
      runtime_.activity.step_in(worker);
    }
  }
  const int64_t end = now_nanoseconds();
  worker.idle_nanoseconds += end - start;
  if (fiber == nullptr)
    return nullptr;
  search.account.note_steal(worker.reading(end));
  search.is_counted = false;
  if (--searching_ == 0 || search.saw_more)
    wake(search.saw_more ? max_searchers_ : 1);
  return fiber;
}

// Threads that take turns on one worker would wake this one at every turn. It naps instead, and
// since it still counts as searching they leave it alone.
void WorkerPool::hold_back(Worker& worker) {
  Worker::Search& search = worker.search;
  const int64_t wait = search.account.wait_before_stealing();
  if (wait >= cost::sleep) {
    search.is_napping = true;
    runtime_.activity.step_aside(worker);
    if (others_are_busy())
      worker.wake_up.wait_for(wait);
    runtime_.activity.step_in(worker);
    search.is_napping = false;
  }
  worker.mailbox = &worker;
  if (wait == 0 || wait >= cost::sleep)
    return;
  const int64_t end = now_nanoseconds() + wait;
  while (worker.mailbox == &worker && now_nanoseconds() < end)
    processor::relax();
}

Fiber* WorkerPool::spin(Worker& worker) {
  Worker::Search& search = worker.search;
  hold_back(worker);
  const int64_t start = now_nanoseconds();
  Fiber* found = nullptr;
  for (int round = 0; worker.mailbox == &worker; ++round) {
    runtime_.activity.heed_pause(worker);
    runtime_.errands.help(worker);
    found = source_.find(worker);
    if (found != nullptr || search.was_rebuffed || !others_are_busy())
      break;
    const int64_t spun = now_nanoseconds() - start;
    if (spun > cost::sleep) {
      search.account.forgive();
      break;
    }
    // Each look takes cache lines from the busy workers, so they are spaced out.
    for (int i = 0; i < 4 << std::min(round, 2) && worker.mailbox == &worker; ++i)
      processor::relax();
    if (spun > 2 * cost::signal && worker.mailbox == &worker)
      sched_yield();
  }
  void* delivered = worker.mailbox.exchange(nullptr);
  if (delivered != &worker && found != nullptr)
    runtime_.scheduler().enqueue(worker, *found);
  if (delivered != &worker)
    return static_cast<Fiber*>(delivered);
  return found;
}

// False if there will never be work again. Otherwise the worker is searching when it returns.
bool WorkerPool::sleep(Worker& worker) {
  if (worker.timer.armed())
    worker.timer.disarm();
  worker.interrupts = 0;
  worker.deque.watch();
  worker.sleeps += 1;
  std::unique_lock lock(mutex_);
  const bool was_last =
      std::exchange(worker.search.is_counted, false) ? --searching_ == 0 : searching_ == 0;
  if (++idle_ == size_ || done_) {
    done_ = true;
    for (Worker* sleeper : sleepers_)
      sleeper->wake_up.post();
    return false;
  }
  sleepers_.push_back(&worker);
  const bool is_sentry = sentry_ == nullptr;
  if (is_sentry)
    sentry_ = &worker;
  lock.unlock();
  const bool all_are_free = !others_are_busy();
  for (uint32_t i = 0; (was_last || all_are_free) && i < runtime_.worker_count(); ++i) {
    Worker& other = runtime_.worker(i);
    if (other.search.is_napping)
      other.wake_up.post();
    if (was_last && awake() < cores_)
      request_work(worker, other, now_nanoseconds());
  }
  if (was_last && source_.has_work())
    notify();
  if (is_sentry)
    return stand_sentry(worker);
  // It was turned away from searching, and may be wanted again at once.
  const int64_t spins_until = was_last || size_ > cores_ ? 0 : now_nanoseconds() + cost::sleep;
  do {
    worker.wake_up.wait(spins_until);
    lock.lock();
    const bool is_wanted = worker.search.is_counted;
    if (is_wanted || done_)
      return is_wanted;
    lock.unlock();
  } while (true);
}

// It looks soon after it has gone to sleep, and then ever less often.
bool WorkerPool::stand_sentry(Worker& worker) {
  const int64_t slice = runtime_.options.timeslice;
  const int64_t patience =
      slice == 0 ? Options::default_timeslice : std::min(slice, Options::default_timeslice);
  uint64_t searches = searches_;
  int64_t waiting_since = now_nanoseconds();
  for (int64_t gap = std::min(cost::sleep, patience);;
       gap = std::min(2 * gap, Options::default_timeslice)) {
    bool has_work = !worker.wake_up.wait_for(gap) && searching_ == 0;
    if (has_work) {
      has_work = source_.has_work();
      for (uint32_t i = 0; i < runtime_.worker_count(); ++i)
        has_work |= runtime_.worker(i).hides_work();
    }
    if (std::exchange(searches, searches_) != searches || !has_work)
      waiting_since = now_nanoseconds();
    const std::lock_guard lock(mutex_);
    if (worker.search.is_counted || done_)
      return !done_;
    if (has_work && (awake() < cores_ || now_nanoseconds() - waiting_since >= patience)) {
      rouse(worker);
      return worker.search.is_extra = true;
    }
  }
}

void WorkerPool::recruit() {
  if (awake() < cores_)
    wake(size_);
  for (uint32_t i = 0; i < runtime_.worker_count(); ++i)
    if (Worker& worker = runtime_.worker(i); worker.search.is_napping)
      worker.wake_up.post();
}

void WorkerPool::wake_all() {
  const std::lock_guard lock(mutex_);
  done_ = true;
  for (uint32_t i = 0; i < runtime_.worker_count(); ++i)
    runtime_.worker(i).wake_up.post();
}

// No worker is launched once the pool is done.
void WorkerPool::join_workers() {
  wake_all();
  threads_.clear();
}

}  // namespace briljit::sched
