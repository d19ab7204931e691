#include "sched/timer.h"

#include <unistd.h>

#include <cerrno>
#include <cstring>

#include "base/strings.h"
#include "sched/runtime.h"

namespace briljit::sched {
namespace {

// A signal that finds the worker where it cannot stop is tried again: soon if that was an inline
// sequence, and later if it was C++, which polls on its way out. Each try waits that much longer
// than the last. With a fixed delay, a host whose signals take longer than the delay, such as one
// under strace, would do nothing but handle them.
int64_t retry_gap(Host::Interruption result) {
  return result == Host::Interruption::unsafe ? 2 * cost::signal : cost::sleep;
}

// ThreadSanitizer keeps only one pending signal of each number. If other workers used the timer's,
// the end of a slice could be lost.
int timer_signal() {
  return SIGRTMIN;
}

// Unlike a real-time signal, this one is delivered whatever `ulimit -i` is.
int request_signal() {
  return SIGURG;
}

sigset_t both_signals() {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, timer_signal());
  sigaddset(&set, request_signal());
  return set;
}

void unblock_signals() {
  const sigset_t set = both_signals();
  pthread_sigmask(SIG_UNBLOCK, &set, nullptr);
}

// Only the signal handler reads it.
thread_local Worker* signalled_worker = nullptr;

}  // namespace

void Timer::attach(Worker& worker) {
  // A signal's frame grows with the processor's vectors and matrices.
  const size_t signal_stack_bytes = std::max<size_t>(size_t{64} << 10, SIGSTKSZ);
  if (signal_stack_ == nullptr)
    signal_stack_ = std::make_unique_for_overwrite<char[]>(signal_stack_bytes);
  const stack_t stack{signal_stack_.get(), 0, signal_stack_bytes};
  sigaltstack(&stack, &previous_stack_);
  signalled_worker = &worker;
  struct sigaction action {};
  action.sa_sigaction = on_signal;
  action.sa_flags = SA_SIGINFO | SA_ONSTACK | SA_RESTART;
  action.sa_mask = both_signals();
  for (const int signal : {timer_signal(), request_signal()})
    sigaction(signal, &action, nullptr);
  unblock_signals();
  thread_ = gettid();
  // The handler cannot create a timer in order to retry. Without one, every request sends a signal.
  if (worker.runtime.options.stops_threads)
    create();
}

void Timer::detach() {
  if (thread_.exchange(0) == 0)
    return;
  armed_ = false;
  signalled_worker = nullptr;
  if (created_.exchange(false))
    timer_delete(timer_);
  sigaltstack(&previous_stack_, nullptr);
}

void Timer::undo_stray_blocking() {
  if (++polls_ == 0)
    unblock_signals();
}

bool Timer::create() {
  sigevent event{};
  event.sigev_notify = SIGEV_THREAD_ID;
  event.sigev_signo = timer_signal();
  event._sigev_un._tid = thread_;
  created_ = timer_create(CLOCK_MONOTONIC, &event, &timer_) == 0;
  return created_;
}

void Timer::set(int64_t nanoseconds) {
  const itimerspec when{{}, {nanoseconds / 1'000'000'000, nanoseconds % 1'000'000'000}};
  if (created_)
    timer_settime(timer_, 0, &when, nullptr);
}

void Timer::arm(int64_t nanoseconds) {
  if (!created_ && !create())
    throw std::runtime_error(
        fmt::format("the system refused a timer for preemption: {}. Each worker's timer counts "
                    "against `ulimit -i`; raise that, or use --timeslice 0",
                    std::strerror(errno)));
  armed_ = nanoseconds != 0;
  retries_ = 0;
  set(nanoseconds);
}

void Timer::disarm() {
  armed_ = false;
  set(0);
  retries_ = 0;
}

// A stop is retried by the worker's own timer. Whoever asks it to publish or to pause must ask
// again.
void Timer::interrupt(Worker& worker, uint8_t reason) {
  const bool is_new = (worker.interrupts.fetch_or(reason) & reason) == 0;
  const pid_t thread = worker.timer.thread_;
  if (thread != 0 && (reason != interrupt::stop || is_new || !worker.timer.created_))
    tgkill(getpid(), thread, request_signal());
}

void Timer::on_signal(int /*signal*/, siginfo_t* info, void* context) {
  Worker* worker = signalled_worker;
  if (worker == nullptr)
    return;
  const int saved_errno = errno;
  if (info->si_code == SI_TIMER)
    worker->interrupts |= interrupt::stop;
  if (worker->fiber != nullptr && worker->interrupts != 0) {
    auto& counter = processor::program_counter(context);
    auto address = static_cast<uintptr_t>(counter);
    const Host::Interruption result = worker->runtime.host.interrupt(*worker, address);
    counter = static_cast<std::remove_reference_t<decltype(counter)>>(address);
    if (result != Host::Interruption::diverted && (worker->interrupts & interrupt::stop) != 0)
      worker->timer.set(++worker->timer.retries_ * retry_gap(result));
  }
  errno = saved_errno;
}

}  // namespace briljit::sched
