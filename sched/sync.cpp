#include "sched/sync.h"

#include <linux/futex.h>
#include <linux/membarrier.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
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

unsigned available_cores() {
  cpu_set_t cores;
  long count = sched_getaffinity(0, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores)
                                                               : sysconf(_SC_NPROCESSORS_ONLN);
  if (std::FILE* file = std::fopen("/sys/fs/cgroup/cpu.max", "re")) {
    char line[64] = {};
    char* rest = std::fgets(line, sizeof line, file);
    const long quota = std::strtol(line, &rest, 10);
    const long period = std::strtol(rest, nullptr, 10);
    if (quota > 0 && period > 0)
      count = std::min(count, (quota + period - 1) / period);
    std::fclose(file);
  }
  return std::max(count, 1L);
}

}  // namespace briljit::sched
