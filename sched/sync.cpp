#include "sched/sync.h"

#include <linux/futex.h>
#include <linux/membarrier.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <ctime>

namespace briljit::sched {

void Event::post() {
  posted_ = 1;
  syscall(SYS_futex, &posted_, FUTEX_WAKE_PRIVATE, 1);
}

void Event::wait() {
  while (posted_.exchange(0) == 0)
    syscall(SYS_futex, &posted_, FUTEX_WAIT_PRIVATE, 0, nullptr);
}

bool Event::wait_for(int64_t nanoseconds) {
  const timespec timeout{nanoseconds / 1'000'000'000, nanoseconds % 1'000'000'000};
  syscall(SYS_futex, &posted_, FUTEX_WAIT_PRIVATE, 0, &timeout);
  return posted_.exchange(0) != 0;
}

bool prepare_barrier() {
  return syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0, 0) == 0;
}

void barrier_on_all_workers() {
  syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0);
}

int64_t now_nanoseconds() {
  timespec time{};
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1'000'000'000 + time.tv_nsec;
}

}  // namespace briljit::sched
