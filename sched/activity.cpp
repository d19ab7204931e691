#include "sched/activity.h"

#include "sched/hiding.h"

namespace briljit::sched {

void Activity::step_aside(Worker& worker) {
  BRILJIT_ASSERT(worker.is_active && !worker.is_solo);
  worker.is_active = false;
  --active_workers_;
}

void Activity::step_in(Worker& worker) {
  BRILJIT_ASSERT(!worker.is_active);
  for (++active_workers_; halts_ != 0; ++active_workers_) {
    --active_workers_;
    wait_out_pause(worker);
  }
  worker.is_active = true;
  if (Worker* soloist = soloist_)
    ask_until(worker, *soloist, [&] { return soloist_ == nullptr; });
}

// A worker that allocates soon comes to a safe point by itself, so the first request is no signal.
// A signal may find its worker where it cannot stop, so each is repeated ever less often.
void Activity::interrupt_others_until(Worker& worker, const std::function<bool()>& is_done) {
  for (int64_t gap = cost::signal; !is_done(); gap = std::min(gap + gap / 2, cost::sleep)) {
    for (uint32_t i = 0; i < runtime_.worker_count(); ++i) {
      Worker& other = runtime_.worker(i);
      if (&other == &worker || !other.is_active)
        continue;
      if (gap == cost::signal)
        other.interrupts |= interrupt::pause;
      else
        Timer::interrupt(other, interrupt::pause);
    }
    const int64_t deadline = now_nanoseconds() + gap;
    for (Backoff backoff; !is_done() && now_nanoseconds() < deadline;)
      backoff.pause();
  }
}

bool Activity::pause_others(Worker& worker, const std::function<void()>& action) {
  if (halts_.fetch_or(pausing) != 0) {
    sit_out(worker);
    return false;
  }
  answer(worker);
  interrupt_others_until(worker, [&] { return active_workers_ == 1 || halts_ != pausing; });
  // A worker that has been unwound may have left its fiber in any state.
  heed_end();
  action();
  halts_ &= ~pausing;
  stir_paused();
  return true;
}

// Others may be waiting for what it hides, and must be able to come to a safe point too.
void Activity::sit_out(Worker& worker) {
  heed_end();
  answer(worker);
  step_aside(worker);
  step_in(worker);
}

void Activity::stir_paused() {
  ++pause_events_;
  pause_events_.notify_all();
}

void Activity::wait_out_pause(Worker& worker) {
  const Options& options = runtime_.options;
  const bool has_own_core =
      options.scheduler->shares_workers && runtime_.worker_count() <= options.cores;
  for (uint32_t seen = pause_events_; halts_ != 0; seen = pause_events_) {
    heed_end();
    runtime_.errands.help(worker);
    const int64_t deadline = has_own_core ? now_nanoseconds() + cost::sleep : 0;
    while (pause_events_ == seen && now_nanoseconds() < deadline)
      processor::relax();
    pause_events_.wait(seen);
  }
}

void Activity::announce_end() {
  halts_ |= ending;
  stir_paused();
}

void Activity::await_end(Worker& worker) {
  runtime_.scheduler().wake_all();
  interrupt_others_until(worker, [&] { return active_workers_ == 0; });
}

void Activity::try_solo(Worker& worker) {
  if (active_workers_ != 1)
    return;
  soloist_ = &worker;
  worker.is_solo = true;
  if (active_workers_ != 1)
    end_solo(worker);
}

}  // namespace briljit::sched
