#include "vm/profiling/cpu_timer.h"

#include <unistd.h>

#include <cstring>

#include "base/strings.h"
#include "sched/sync.h"

namespace briljit::vm {
namespace {

// The signal handler reads these.
thread_local std::atomic<CpuTimer*> running_timer = nullptr;
thread_local std::atomic<bool> is_in_chore = false;

}  // namespace

int64_t thread_cpu_nanoseconds() {
  timespec time{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
  return time.tv_sec * 1'000'000'000 + time.tv_nsec;
}

void CpuTimer::start(int64_t period) {
  struct sigaction action {};
  action.sa_sigaction = on_signal;
  action.sa_flags = SA_SIGINFO | SA_ONSTACK | SA_RESTART;
  // The scheduler's signals must see the code that was interrupted, and not this handler.
  sigemptyset(&action.sa_mask);
  sigaddset(&action.sa_mask, SIGRTMIN);
  sigaddset(&action.sa_mask, SIGURG);
  sigaction(SIGPROF, &action, nullptr);
  sigset_t own;
  sigemptyset(&own);
  sigaddset(&own, SIGPROF);
  pthread_sigmask(SIG_UNBLOCK, &own, nullptr);

  sigevent event{};
  event.sigev_notify = SIGEV_THREAD_ID;
  event.sigev_signo = SIGPROF;
  event._sigev_un._tid = gettid();
  for (const clockid_t clock : {CLOCK_MONOTONIC, CLOCK_THREAD_CPUTIME_ID}) {
    if (timer_create(clock, &event, &timers_[timer_count_]) != 0)
      throw std::runtime_error(
          fmt::format("the system refused a timer for --sample: {}. Each worker's timers count "
                      "against `ulimit -i`",
                      std::strerror(errno)));
    ++timer_count_;
  }
  // The first sample comes at a random time and counts for a whole period. Threads that live for
  // less than a period then get their share on average.
  period_ = period;
  const int64_t delay = 1 + static_cast<int64_t>(random_() % period);
  counted_until_ = thread_cpu_nanoseconds() + delay - period;
  clock_ = wall;
  running_timer = this;
  arm(delay);
}

void CpuTimer::stop() {
  running_timer = nullptr;
  while (timer_count_ != 0)
    timer_delete(timers_[--timer_count_]);
}

void CpuTimer::arm(int64_t nanoseconds) {
  cpu_when_armed_ = thread_cpu_nanoseconds();
  armed_at_ = sched::now_nanoseconds();
  const itimerspec when{{}, {nanoseconds / 1'000'000'000, nanoseconds % 1'000'000'000}};
  timer_settime(timers_[clock_], 0, &when, nullptr);
}

void CpuTimer::on_signal(int /*signal*/, siginfo_t* info, void* context) {
  const int saved_errno = errno;
  if (CpuTimer* timer = running_timer; timer != nullptr && info->si_code == SI_TIMER)
    timer->tick(context);
  errno = saved_errno;
}

void CpuTimer::tick(void* signal_context) {
  const int64_t used = thread_cpu_nanoseconds();
  const bool has_slept = 4 * (used - cpu_when_armed_) < 3 * (sched::now_nanoseconds() - armed_at_);
  // The wall clock may have woken it, so then its time goes to the next sample.
  if (!is_in_chore && (clock_ == cpu || !has_slept))
    period_ = on_sample(used - counted_until_.exchange(used), signal_context);
  clock_ = has_slept ? cpu : wall;
  // A fixed period could keep in step with a loop.
  arm(period_ / 2 + static_cast<int64_t>(random_() % period_));
}

Chore::Chore(std::atomic<int64_t>* total)
    : total_(total == nullptr || is_in_chore.exchange(true) ? nullptr : total) {
  if (total_ != nullptr)
    start_ = thread_cpu_nanoseconds();
}

Chore::~Chore() {
  if (total_ == nullptr)
    return;
  const int64_t time = thread_cpu_nanoseconds() - start_;
  *total_ += time;
  if (CpuTimer* timer = running_timer)
    timer->counted_until_ += time;
  is_in_chore = false;
}

}  // namespace briljit::vm
