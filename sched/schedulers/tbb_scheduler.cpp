// Fibers as tasks of a oneTBB arena, whose threads are the workers. oneTBB decides which worker
// runs what, and when workers sleep. A fiber that blocks simply ends its task. All tasks are in one
// group, so the run is over, or deadlocked, when that is empty.
//
// oneTBB cannot take a task back, but most threads are run by their joiner, and a ready fiber may
// be killed. A task for each would pile up by the million behind a fiber that keeps its worker. So:
//
//  - A fiber has at most one task, which is enqueued. It runs the fiber if that is ready by then.
//  - A deque has at most one *token* for each worker: a task that starts one of its threads, and is
//    spawned again if there are more. Idle workers steal tokens, as they do any spawned task.
#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/task_arena.h>
#include <oneapi/tbb/task_group.h>
#include <oneapi/tbb/task_scheduler_observer.h>

#include <condition_variable>

#include "sched/dispatch.h"
#include "sched/schedulers/schedulers.h"

namespace briljit::sched {
namespace {

// Lends a Worker to each of oneTBB's threads while that is in the arena.
class ArenaWorkers final : tbb::task_scheduler_observer {
 public:
  // An arena has at least two slots.
  ArenaWorkers(tbb::task_arena& arena, Runtime& runtime, Worker& first)
      : task_scheduler_observer(arena),
        runtime_(runtime),
        by_slot_(runtime.options.workers + 1),
        unused_{&first} {
    unused_.reserve(by_slot_.size());
    observe(true);
  }

  // Each thread must have left, since only it can detach its worker.
  ~ArenaWorkers() override {
    std::unique_lock lock(mutex_);
    is_closed_ = true;
    returned_.notify_all();
    returned_.wait(lock, [&] { return unused_.size() == runtime_.worker_count(); });
    lock.unlock();
    observe(false);
  }

  Worker& current() { return *slot(); }

 private:
  Worker*& slot() { return by_slot_[tbb::this_task_arena::current_thread_index()]; }

  // For a moment, oneTBB may let in one more thread than it was asked to.
  void on_scheduler_entry(bool /*is_worker*/) override {
    std::unique_lock lock(mutex_);
    returned_.wait(lock, [&] {
      return is_closed_ || !unused_.empty() || runtime_.worker_count() < runtime_.options.workers;
    });
    if (is_closed_)
      return;
    if (unused_.empty())
      unused_.push_back(&runtime_.add_worker());
    Worker& worker = *(slot() = unused_.back());
    unused_.pop_back();
    lock.unlock();
    runtime_.perform(worker, [&] { runtime_.attach(worker); });
  }

  void on_scheduler_exit(bool /*is_worker*/) override {
    const std::lock_guard lock(mutex_);
    if (Worker* worker = std::exchange(slot(), nullptr)) {
      runtime_.detach(*worker);
      unused_.push_back(worker);
      returned_.notify_all();
    }
  }

  Runtime& runtime_;
  std::vector<Worker*> by_slot_;  // Each entry belongs to the thread in that slot of the arena.
  std::mutex mutex_;              // Protects the rest.
  std::condition_variable returned_;
  std::vector<Worker*> unused_;
  bool is_closed_ = false;
};

class TbbScheduler final : public Scheduler {
 public:
  // The thread that calls run() only waits, so no slot is reserved for it.
  explicit TbbScheduler(Runtime& runtime)
      : runtime_(runtime),
        thread_limit_(tbb::global_control::max_allowed_parallelism, runtime.options.workers + 1),
        arena_(static_cast<int>(runtime.options.workers), 0),
        states_(runtime.options.workers) {}
  ~TbbScheduler() noexcept override = default;

  void run(Worker& first) override {
    arena_.initialize();
    workers_.emplace(arena_, runtime_, first);
    submit(*first.next.exchange(nullptr));
    tasks_.wait();
    workers_.reset();
  }

  void published(Worker& worker) override {
    runtime_.preemption.ensure_timer(worker);
    std::atomic<uint32_t>& tokens = states_[worker.index].tokens;
    // Unlike a load, the addition cannot come before the publishing; see use_token().
    if (tokens.fetch_add(0) < runtime_.options.workers) {
      ++tokens;
      tasks_.run(Token{*this, worker});
    }
  }

  void enqueue(Worker& worker, Fiber& fiber) override {
    submit(fiber);
    runtime_.preemption.ensure_timer(worker);
  }

  void hand_off(Worker& worker, Fiber& fiber) override {
    if (Fiber* displaced = worker.next.exchange(&fiber))
      enqueue(worker, *displaced);
  }

  bool enqueue_self(Worker& worker, Fiber& fiber, bool /*voluntary*/) override {
    if (worker.next == nullptr && ready_fibers_ == 0 && !has_unstarted())
      return false;
    enqueue(worker, fiber);
    return true;
  }

  bool withdraw(Fiber& fiber) override { return take(fiber.ticket.fetch_and(~is_ready)); }

  void recruit() override {
    if (runtime_.activity.active_workers() + recruits_ >=
        std::min(runtime_.options.workers, runtime_.options.cores))
      return;
    ++recruits_;
    arena_.enqueue(tasks_.defer([this] {
      --recruits_;
      as_worker([&](Worker& worker) { runtime_.errands.help(worker); });
    }));
  }

 private:
  // The bits of Fiber::ticket.
  static constexpr uint64_t is_ready = 1;
  static constexpr uint64_t has_task = 2;

  struct alignas(64) State {
    std::atomic<uint32_t> tokens = 0;  // For the worker's deque.
    // The rest belongs to the worker.
    bool owes_fiber = false;  // A slice has ended, and a ready fiber is to have the next.
    int64_t idle_since = 0;
  };

  struct Token {
    void operator()() const {
      scheduler.as_worker([&](Worker& worker) { scheduler.use_token(worker, owner); });
    }

    TbbScheduler& scheduler;
    Worker& owner;
  };

  // The frame of every task.
  template <class Work>
  void as_worker(Work work) {
    Worker& worker = workers_->current();
    State& state = states_[worker.index];
    if (state.idle_since != 0)
      worker.idle_nanoseconds += now_nanoseconds() - state.idle_since;
    runtime_.perform(worker, [&] {
      runtime_.activity.step_in(worker);
      work(worker);
    });
    state.idle_since = now_nanoseconds();
  }

  // True if a fiber with this ticket was ready, and is now the caller's.
  bool take(uint64_t ticket) {
    ready_fibers_ -= ticket & is_ready;
    return (ticket & is_ready) != 0;
  }

  void submit(Fiber& fiber) {
    ++ready_fibers_;
    if ((fiber.ticket.exchange(is_ready | has_task) & has_task) != 0)
      return;
    arena_.enqueue(tasks_.defer([this, &fiber] {
      as_worker([&](Worker& worker) {
        if (take(fiber.ticket.exchange(0)))
          run_from(worker, &fiber);
      });
    }));
  }

  bool has_unstarted() {
    for (uint32_t i = 0; i < runtime_.worker_count(); ++i)
      if (runtime_.worker(i).deque.has_ready())
        return true;
    return false;
  }

  // oneTBB runs a worker's spawned tasks before any that are enqueued, so after a slice a token
  // must go behind the fibers.
  void use_token(Worker& worker, Worker& owner) {
    if (states_[worker.index].owes_fiber && ready_fibers_ != 0)
      return arena_.enqueue(tasks_.defer(Token{*this, owner}));
    // The owner publishes and then reads the count, so the count must fall before the deque is
    // read.
    std::atomic<uint32_t>& tokens = states_[owner.index].tokens;
    --tokens;
    Fiber* fiber = start_from_deque(worker, owner, &owner != &worker);
    if (owner.deque.has_ready()) {
      ++tokens;
      tasks_.run(Token{*this, owner});
      runtime_.preemption.ensure_timer(worker);
    }
    if (fiber != nullptr && &owner != &worker) {
      worker.steals += 1;
      runtime_.host.note_steal(worker, owner);
    }
    run_from(worker, fiber);
  }

  // Slices go in turn to the ready fibers and, as far as the pacer allows, to an unstarted thread.
  Fiber* begin_slice(Worker& worker) {
    if (Fiber* next = worker.next.exchange(nullptr))
      enqueue(worker, *next);
    states_[worker.index].owes_fiber = true;
    worker.prefers_unstarted = !worker.prefers_unstarted;
    if (!worker.prefers_unstarted || !has_unstarted() ||
        !runtime_.preemption.allows_early_start(worker, ready_fibers_ > 1))
      return nullptr;
    const uint32_t count = runtime_.worker_count();
    ++worker.random;
    for (uint32_t i = 0; i < count; ++i)
      if (Fiber* fiber =
              start_from_deque(worker, runtime_.worker((worker.random + i) % count), true))
        return fiber;
    return nullptr;
  }

  // A task goes on with the fibers that are handed off to its worker.
  void run_from(Worker& worker, Fiber* fiber) {
    while (fiber != nullptr) {
      states_[worker.index].owes_fiber = false;
      if (ready_fibers_ != 0 || states_[worker.index].tokens != 0)
        runtime_.preemption.ensure_timer(worker);
      dispatch(worker, *fiber);
      fiber = runtime_.preemption.begins_slice(worker) ? begin_slice(worker)
                                                       : worker.next.exchange(nullptr);
    }
  }

  Runtime& runtime_;
  tbb::global_control thread_limit_;
  tbb::task_arena arena_;
  tbb::task_group tasks_;
  std::optional<ArenaWorkers> workers_;
  std::vector<State> states_;  // For each worker.
  alignas(64) std::atomic<uint64_t> ready_fibers_ = 0;
  std::atomic<uint32_t> recruits_ = 0;  // Tasks for errands that have not begun.
};

}  // namespace

std::unique_ptr<Scheduler> make_tbb_scheduler(Runtime& runtime) {
  return std::make_unique<TbbScheduler>(runtime);
}

}  // namespace briljit::sched
