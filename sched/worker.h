// The scheduler's state for one operating-system thread.
#pragma once

#include "sched/deque.h"
#include "sched/timer.h"

namespace briljit::sched {

class Runtime;

// Unless noted, a field belongs to the worker itself.
struct Worker {
  Worker(Runtime& runtime, uint32_t index)
      : runtime(runtime), index(index), random(index * 2654435761U + 1) {}

  Deque deque;
  alignas(64) Thread* unused_threads = nullptr;
  uint32_t atomic_depth = 0;
  // Set by the timer or by another worker: return to the scheduler at the next safe point.
  std::atomic<bool> interrupted = false;
  std::atomic<Fiber*> fiber = nullptr;  // Atomic for the signal handler.

  Runtime& runtime;
  const uint32_t index;
  uint32_t random;
  Timer timer;
  // Pooled fibers with small and with roomy stacks.
  Fiber* unused_fibers[2] = {};
  uint32_t unused_fiber_count = 0;
  bool prefers_unstarted = true;
  bool slice_ended = false;
  bool searching = false;  // Written by its waker while it sleeps.

  // The fiber to run next. Thieves may take it, and the ones in `ready`.
  alignas(64) std::atomic<Fiber*> next = nullptr;
  Counter dispatches;
  QueueLock ready_lock;
  FiberQueue ready;

  alignas(64) std::atomic<Thread*> returned_threads = nullptr;  // Any worker pushes.
  // While it spins for work it points here to itself, and another worker may put a fiber instead.
  std::atomic<void*> mailbox = nullptr;
  Event wake_up;

  Counter threads_created, threads_started, steals, parks, preemptions, idle_nanoseconds;
};

}  // namespace briljit::sched
