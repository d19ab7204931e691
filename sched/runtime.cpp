#include "sched/runtime.h"

#include <algorithm>

#include "sched/dispatch.h"

namespace briljit::sched {
namespace {

// For a scheduler that gives each fiber a worker.
constexpr uint32_t max_own_workers = 1U << 15;
static_assert(max_own_workers <= Worker::key_step);

// Workers take the allowed cores in turn. If the system refuses, the worker stays free to move.
void pin(const Worker& worker, const cpu_set_t& allowed) {
  int skipped = static_cast<int>(worker.index) % std::max(CPU_COUNT(&allowed), 1);
  for (int core = 0; core < CPU_SETSIZE; ++core) {
    if (!CPU_ISSET(core, &allowed) || skipped-- != 0)
      continue;
    cpu_set_t only{};
    CPU_SET(core, &only);
    sched_setaffinity(0, sizeof only, &only);
  }
}

}  // namespace

Runtime::Runtime(Host& host, const Options& options)
    : host(host),
      options(options),
      scheduler_(options.scheduler->make(*this)),
      workers_(std::make_unique_for_overwrite<Worker*[]>(
          options.scheduler->shares_workers ? options.workers : max_own_workers)) {
  if (options.pins_workers)
    sched_getaffinity(0, sizeof allowed_cores_, &allowed_cores_);
}

Runtime::~Runtime() = default;

std::vector<Fiber*> Runtime::run(uint32_t function, const uint64_t* arguments, size_t count) {
  Worker& first = add_worker();
  const Handle main = records.create(first, function, arguments, count);
  scheduler_->hand_off(first, *start_thread(first, main));
  scheduler_->run(first);
  if (first_exception_)
    std::rethrow_exception(first_exception_);
  std::vector<Fiber*> stuck;
  for (const auto& fiber : fibers.all())
    if (fiber->thread != nullptr)
      stuck.push_back(fiber.get());
  return stuck;
}

Worker& Runtime::add_worker() {
  const std::lock_guard lock(mutex_);
  const uint32_t index = worker_count_;
  BRILJIT_ASSERT(index < options.workers || !options.scheduler->shares_workers);
  if (index == max_own_workers)
    throw Misuse("the system refused a thread: --sched=os runs at most 32768 at once");
  workers_[index] = &host.make_worker(*this, index);
  ++worker_count_;
  return *workers_[index];
}

void Runtime::attach(Worker& worker) {
  if (options.pins_workers)
    pin(worker, allowed_cores_);
  worker.timer.attach(worker);
  host.attach(worker);
}

void Runtime::detach(Worker& worker) {
  host.detach(worker);
  worker.timer.detach();
  if (options.pins_workers)
    sched_setaffinity(0, sizeof allowed_cores_, &allowed_cores_);
}

void Runtime::perform(Worker& worker, const std::function<void()>& work) noexcept {
  bool ends_run = false;
  try {
    work();
  } catch (const RunEnded&) {
  } catch (...) {
    // This comes before it steps aside, or a collection could take it for a worker that is idle.
    activity.announce_end();
    const std::lock_guard lock(mutex_);
    ends_run = !first_exception_;
    if (ends_run)
      first_exception_ = std::current_exception();
  }
  BRILJIT_ASSERT(held_ranks() == 0);
  worker.fiber.store(nullptr, std::memory_order_relaxed);
  activity.end_solo(worker);
  if (worker.is_active)
    activity.step_aside(worker);
  if (ends_run)
    activity.await_end(worker);
}

}  // namespace briljit::sched
