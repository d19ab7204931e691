#include "sched/scheduler.h"

#include "sched/dispatch.h"
#include "sched/schedulers/schedulers.h"

namespace briljit::sched {

std::span<const SchedulerType> scheduler_types() {
  static const SchedulerType types[] = {
      {.name = "steal", .make = make_steal_scheduler, .hides_threads = true},
      {.name = "global", .make = make_global_scheduler},
      {.name = "os", .make = make_os_scheduler, .shares_workers = false},
      {.name = "tbb", .make = make_tbb_scheduler}};
  return types;
}

void PullingScheduler::run(Worker& first) {
  work(first);
  join_workers();
}

void PullingScheduler::work(Worker& worker) {
  Runtime& runtime = worker.runtime;
  runtime.perform(worker, [&] {
    runtime.attach(worker);
    runtime.activity.step_in(worker);
    while (Fiber* fiber = dequeue(worker))
      dispatch(worker, *fiber);
  });
  runtime.detach(worker);
}

}  // namespace briljit::sched
