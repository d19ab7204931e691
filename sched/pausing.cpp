// Pauses every worker but one, for a collection. An inactive worker is as good as paused, since it
// must step in before it touches anything. An active one is interrupted, and steps aside at its
// next safe point, which may be inside an atomic section: it keeps its fiber, and nothing else
// runs.
//
//     the worker that pauses the others          any other
//     sets `is_pausing_`                         counts itself as active
//     waits until it alone is active             steps aside again if `is_pausing_` is set
//
// Each side stores and then loads, with sequential consistency, so one of them sees the other.
// tests/model/pausing.pml checks this protocol.
#include "sched/runtime.h"

namespace briljit::sched {
namespace {

// A worker that allocates comes to a safe point by itself within about this many nanoseconds.
constexpr int64_t first_signal_after = 10'000;
constexpr int64_t rarest_signal = 1'000'000;
// Most pauses, and most waits for an errand, are shorter than this.
constexpr int64_t pause_spin_time = 200'000;

}  // namespace

bool Runtime::pause_others(Worker& worker, const std::function<void()>& action) {
  if (is_pausing_.exchange(true)) {
    sit_out(worker);
    return false;
  }
  answer(worker);
  // A signal may find its worker where it cannot stop, so each is repeated ever less often.
  for (int64_t gap = first_signal_after; active_workers_ != 1;
       gap = std::min(gap + gap / 2, rarest_signal)) {
    for (uint32_t i = 0; i < worker_count(); ++i) {
      Worker& other = this->worker(i);
      if (&other == &worker || !other.is_active)
        continue;
      if (gap == first_signal_after)
        other.interrupts |= interrupt::pause;
      else
        Timer::interrupt(other, interrupt::pause);
    }
    const int64_t deadline = now_nanoseconds() + gap;
    for (Backoff backoff; active_workers_ != 1 && now_nanoseconds() < deadline;)
      backoff.pause();
  }
  action();
  is_pausing_ = false;
  announce_pause_event();
  return true;
}

// Others may be waiting for what it hides, and must be able to come to a safe point too.
void Runtime::sit_out(Worker& worker) {
  answer(worker);
  step_aside(worker);
  step_in(worker);
}

void Runtime::announce_pause_event() {
  ++pause_events_;
  pause_events_.notify_all();
}

void Runtime::wait_out_pause() {
  const bool has_own_core =
      options_.scheduler != SchedulerKind::os && worker_count() <= options_.cores;
  for (uint32_t seen = pause_events_; is_pausing_; seen = pause_events_) {
    if (errand_ != nullptr) {
      const bool is_wanted = ++on_errand_ < options_.cores;
      if (const std::function<void()>* errand = errand_; errand != nullptr && is_wanted) {
        scheduler_->recruit();
        (*errand)();
      }
      --on_errand_;
    }
    const int64_t deadline = has_own_core ? now_nanoseconds() + pause_spin_time : 0;
    while (pause_events_ == seen && now_nanoseconds() < deadline)
      processor::relax();
    pause_events_.wait(seen);
  }
}

void Runtime::enlist(const std::function<void()>& errand) {
  errand_ = &errand;
  announce_pause_event();
  scheduler_->recruit();
}

void Runtime::dismiss() {
  errand_ = nullptr;
  for (Backoff backoff; on_errand_ != 0;)
    backoff.pause();
}

}  // namespace briljit::sched
