#include "sched/sync.h"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

namespace briljit::sched {

void Event::post() {
  if (state_.exchange(posted) == awaited)
    syscall(SYS_futex, &state_, FUTEX_WAKE_PRIVATE, 1);
}

bool Event::sleep(const timespec* timeout) {
  if (State expected = quiet; state_.compare_exchange_strong(expected, awaited))
    syscall(SYS_futex, &state_, FUTEX_WAIT_PRIVATE, awaited, timeout);
  return state_.exchange(quiet) == posted;
}

void Event::wait(int64_t spins_until) {
  while (spins_until != 0 && state_ != posted && now_nanoseconds() < spins_until)
    processor::relax();
  while (!sleep(nullptr)) {
  }
}

bool Event::wait_for(int64_t nanoseconds) {
  const timespec timeout{nanoseconds / 1'000'000'000, nanoseconds % 1'000'000'000};
  return sleep(&timeout);
}

int64_t now_nanoseconds() {
  timespec time{};
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1'000'000'000 + time.tv_nsec;
}

}  // namespace briljit::sched
