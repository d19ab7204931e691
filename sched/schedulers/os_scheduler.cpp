// One pooled POSIX thread for each thread. The kernel decides what runs.
#include <cstring>
#include <string>

#include "base/system_thread.h"
#include "sched/dispatch.h"
#include "sched/schedulers/schedulers.h"

namespace briljit::sched {
namespace {

constexpr uint32_t most_guarded_threads = 8192;

class OsScheduler final : public PullingScheduler {
 public:
  explicit OsScheduler(Runtime& runtime) : runtime_(runtime) {}

  void published(Worker& worker) override {
    const Handle handle = worker.deque.take_newest();
    if (Fiber* fiber = handle == 0 ? nullptr : start_thread(worker, handle))
      enqueue(worker, *fiber);
  }

  void enqueue(Worker& worker, Fiber& fiber) override {
    // The first worker is not counted until it has a fiber, and takes the first one.
    if (fiber.home == nullptr)
      fiber.home = busy_ == 0 ? &worker : &hire();
    else
      ++busy_;
    if (busy_ == 0)
      busy_ = 2;
    Worker& home = *fiber.home;
    home.next = &fiber;
    home.wake_up.post();
  }

  void hand_off(Worker& worker, Fiber& fiber) override { enqueue(worker, fiber); }
  bool enqueue_self(Worker& /*worker*/, Fiber& /*fiber*/, bool /*voluntary*/) override {
    return false;
  }
  bool withdraw(Fiber& /*fiber*/) override { return false; }

  void retire(Worker& /*worker*/, Fiber& fiber) override {
    if (fiber.home == nullptr)
      return;
    const std::lock_guard lock(mutex_);
    unemployed_.push_back(fiber.home);
  }

  Fiber* dequeue(Worker& worker) override {
    if (--busy_ == 0)
      for (uint32_t i = 0; i < runtime_.worker_count(); ++i)
        runtime_.worker(i).wake_up.post();
    const int64_t start = now_nanoseconds();
    runtime_.activity.step_aside(worker);
    worker.wake_up.wait();
    runtime_.activity.step_in(worker);
    worker.idle_nanoseconds += now_nanoseconds() - start;
    return worker.next.exchange(nullptr);
  }

  void wake_all() override {
    const std::lock_guard lock(mutex_);
    is_over_ = true;
    for (uint32_t i = 0; i < runtime_.worker_count(); ++i)
      runtime_.worker(i).wake_up.post();
  }

  // No worker is hired once the run is over.
  void join_workers() override {
    wake_all();
    threads_.clear();
  }

 private:
  Worker& hire() {
    const std::lock_guard lock(mutex_);
    if (is_over_)
      throw RunEnded();
    ++busy_;
    if (!unemployed_.empty()) {
      Worker* worker = unemployed_.back();
      unemployed_.pop_back();
      return *worker;
    }
    ++busy_;
    Worker& worker = runtime_.add_worker();
    std::unique_ptr<SystemThread>& thread = threads_.emplace_back();
    thread = SystemThread::start([this, &worker] { work(worker); },
                                 worker.index < most_guarded_threads ? SystemThread::Guard::page
                                                                     : SystemThread::Guard::none);
    if (thread == nullptr)
      throw Misuse(std::string("the system refused a thread: ") + std::strerror(errno));
    return worker;
  }

  Runtime& runtime_;
  // Workers outside dequeue(), plus fibers handed to one and not yet taken. At zero nothing can
  // run.
  std::atomic<size_t> busy_ = 0;
  std::mutex mutex_;  // Protects the rest.
  bool is_over_ = false;
  std::vector<Worker*> unemployed_;
  std::vector<std::unique_ptr<SystemThread>> threads_;
};

}  // namespace

std::unique_ptr<Scheduler> make_os_scheduler(Runtime& runtime) {
  return std::make_unique<OsScheduler>(runtime);
}

}  // namespace briljit::sched
