#include "sched/preemption.h"

#include "sched/runtime.h"

namespace briljit::sched {

Preemption::Preemption(Runtime& runtime)
    : runtime_(runtime),
      has_timeslice_(runtime.options.timeslice != 0),
      timeslice_(has_timeslice_ ? runtime.options.timeslice : Options::default_timeslice),
      is_on_(has_timeslice_) {}

void Preemption::set(bool is_on) {
  if (is_on_.exchange(is_on) || !is_on || has_timeslice_)
    return;
  // No timer was running. Each worker starts its own when it is interrupted.
  for (uint32_t i = 0; i < runtime_.worker_count(); ++i)
    Timer::interrupt(runtime_.worker(i), interrupt::stop);
}

bool Preemption::allows_early_start(Worker& worker, bool is_crowded) {
  // Compiled code must then ask the VM at its next join of a published thread, which notes it.
  worker.unaided_claims = 0;
  return worker.pacer.allows_start(
      is_crowded, runtime_.host.used_bytes() + runtime_.fibers.grown_stack_bytes());
}

}  // namespace briljit::sched
