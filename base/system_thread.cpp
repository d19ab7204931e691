#include "base/system_thread.h"

#include <sched.h>

#include <cerrno>
#include <utility>

namespace briljit {

std::unique_ptr<SystemThread> SystemThread::start(std::function<void()> body, Guard guard) {
  // Bril's frames are on a fiber's stack. This one is for the VM and the compiler.
  constexpr size_t stack_bytes = size_t{1} << 20;
  std::unique_ptr<SystemThread> thread(new SystemThread(std::move(body)));
  const auto run = [](void* self) -> void* {
    static_cast<SystemThread*>(self)->body_();
    return nullptr;
  };
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, stack_bytes);
  if (guard == Guard::none)
    pthread_attr_setguardsize(&attributes, 0);
  const int error = pthread_create(&thread->thread_, &attributes, run, thread.get());
  pthread_attr_destroy(&attributes);
  thread->started_ = error == 0;
  if (!thread->started_)
    thread.reset();
  errno = error;
  return thread;
}

// If the system refuses, the thread just stays where it is.
void SystemThread::avoid_callers_core() {
  const int core = sched_getcpu();
  cpu_set_t cores;
  if (core < 0 || core >= CPU_SETSIZE || std::exchange(avoided_core_, core) == core ||
      sched_getaffinity(0, sizeof cores, &cores) != 0)
    return;
  CPU_CLR(core, &cores);
  if (CPU_COUNT(&cores) != 0)
    pthread_setaffinity_np(thread_, sizeof cores, &cores);
}

SystemThread::~SystemThread() {
  if (started_)
    pthread_join(thread_, nullptr);
}

}  // namespace briljit
