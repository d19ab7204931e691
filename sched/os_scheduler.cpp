// One pooled POSIX thread for each thread. The kernel decides what runs.
#include <sys/prctl.h>

#include <cstring>
#include <string>

#include "base/system_thread.h"
#include "sched/runtime.h"

namespace briljit::sched {
namespace {

constexpr uint32_t most_guarded_threads = 8192;

class OsScheduler final : public Scheduler {
 public:
  explicit OsScheduler(Runtime& runtime) : runtime_(runtime) {
    // Linux 6.17 sizes a process's futex table by its cores, which makes waking one of thousands
    // of sleepers slow. Older kernels refuse this, and do not need it.
    constexpr int futex_hash = 78;
    constexpr int set_slots = 1;
    prctl(futex_hash, set_slots, 8192, 0, 0);
  }

  void published(Worker& worker) override {
    const Handle handle = worker.deque.take_newest();
    if (Fiber* fiber = handle == 0 ? nullptr : runtime_.start(worker, handle))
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
    runtime_.step_aside(worker);
    worker.wake_up.wait();
    runtime_.step_in(worker);
    worker.idle_nanoseconds += now_nanoseconds() - start;
    return worker.next.exchange(nullptr);
  }

  void shut_down() override {
    const std::lock_guard lock(mutex_);
    threads_.clear();
  }

 private:
  Worker& hire() {
    const std::lock_guard lock(mutex_);
    ++busy_;
    if (!unemployed_.empty()) {
      Worker* worker = unemployed_.back();
      unemployed_.pop_back();
      return *worker;
    }
    ++busy_;
    Worker& worker = runtime_.add_worker();
    std::unique_ptr<SystemThread>& thread = threads_.emplace_back();
    thread = SystemThread::start([&worker] { worker.runtime.work(worker); },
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
  std::vector<Worker*> unemployed_;
  std::vector<std::unique_ptr<SystemThread>> threads_;
};

}  // namespace

std::unique_ptr<Scheduler> make_os_scheduler(Runtime& runtime) {
  return std::make_unique<OsScheduler>(runtime);
}

}  // namespace briljit::sched
