// An operating-system thread that the system may refuse. oneTBB ends the process when that happens,
// and std::thread cannot be given a small stack, which matters under `ulimit -v`.
#pragma once

#include <pthread.h>

#include <functional>
#include <memory>

namespace briljit {

class SystemThread {
 public:
  // A page below the stack catches its overflow. It also makes the stack take two of the 65,530
  // mappings that Linux allows by default, where stacks without one can share a mapping.
  enum class Guard : uint8_t { page, none };

  // Null if the system refused; errno then says why.
  static std::unique_ptr<SystemThread> start(std::function<void()> body, Guard guard = Guard::page);
  SystemThread(const SystemThread&) = delete;
  SystemThread& operator=(const SystemThread&) = delete;
  // Waits for the body to end.
  ~SystemThread();

  // Lets it run anywhere that the caller may, but on the core that the caller is on now. In a
  // virtual machine, Linux often queues a thread behind the one that woke it although another core
  // is idle, and leaves it there for milliseconds.
  void avoid_callers_core();

 private:
  explicit SystemThread(std::function<void()> body) : body_(std::move(body)) {}

  std::function<void()> body_;
  pthread_t thread_{};
  bool started_ = false;
  int avoided_core_ = -1;
};

}  // namespace briljit
