// The scheduler's state for one operating-system thread.
#pragma once

#include "base/start_pacer.h"
#include "sched/deque.h"
#include "sched/ready_fibers.h"
#include "sched/steal_account.h"
#include "sched/timer.h"

namespace briljit::sched {

class Runtime;

// Why a worker must come to the runtime at its next safe point.
namespace interrupt {
enum : uint8_t {
  stop = 1,     // Its slice is over, or another worker is stopping its thread.
  publish = 2,  // Another worker wants what it hides.
  pause = 4,    // All workers are to pause, or its host wants them to; see activity.h.
};
}

// Unless noted, a field belongs to the worker itself.
struct Worker {
  // A key is a count above its worker's index.
  static constexpr uint64_t key_step = uint64_t{1} << 16;

  Worker(Runtime& runtime, uint32_t index)
      : key(2 * key_step + index),
        claim_key(key.load()),
        runtime(runtime),
        index(index),
        random(index * 2654435761U + 1) {}

  // A key that is never the current one.
  uint64_t public_key() const { return key_step + index; }
  // A compare-and-swap of what was just loaded from an MVar or from `next`.
  template <class T>
  bool swap_if(std::atomic<T>& word, T seen, T value) const {
    if (!is_solo)
      return word.compare_exchange_strong(seen, value);
    word.store(value, std::memory_order_relaxed);
    return true;
  }
  StealAccount::Reading reading(int64_t now) const { return {now, dispatches, threads_started}; }
  // For another worker: waits for so long, unless this one ends the turn that `dispatches` counted.
  bool stays_in_turn(uint64_t turn, int64_t time) const {
    // It looks seldom, since each look takes a cache line that every switch of fibers needs.
    for (int64_t look = now_nanoseconds(), end = look + time; look < end;) {
      for (look += cost::move; now_nanoseconds() < look;)
        processor::relax();
      if (dispatches != turn)
        return false;
    }
    return true;
  }
  // A hint for other workers, which orders nothing.
  bool hides_work() const {
    return latent.load(std::memory_order_relaxed) != nullptr || deque.has_hidden();
  }

  Deque deque;
  alignas(64) Thread* unused_threads = nullptr;
  // What it hides from other workers; see hiding.h. They read the first two, and clear the third.
  std::atomic<Latent*> latent = nullptr;
  std::atomic<uint64_t> key;
  std::atomic<uint64_t> claim_key;
  // Compiled code may itself claim so many more threads that were published under this key.
  uint64_t published_key = 0;
  int64_t unaided_claims = 0;
  Call* calls = nullptr;  // The innermost on the running fiber.
  // While either of these is set, the fiber may not stop. Stubs test them as one word.
  alignas(8) uint32_t atomic_depth = 0;
  uint32_t is_mid_join = 0;             // It has claimed a thread that no Call stands for.
  std::atomic<uint8_t> interrupts = 0;  // Set by the timer or by another worker.
  std::atomic<Fiber*> fiber = nullptr;  // Atomic for the signal handler.

  Runtime& runtime;
  const uint32_t index;
  uint32_t random;
  Timer timer;
  // Pooled fibers with small and with roomy stacks.
  Fiber* unused_fibers[2] = {};
  uint32_t unused_fiber_count = 0;
  uint32_t open_spawns = 0;      // So many more are published at once.
  int64_t first_spawned_at = 0;  // When it last published a spawn for a thief.
  bool spawns_in_bursts = false;
  bool is_in_burst = false;
  uintptr_t last_joined = 0;  // The address of that record.
  StartPacer pacer;
  bool prefers_unstarted = true;
  bool slice_ended = false;
  uint8_t slices_owed = 0;  // Those that have ended since a spent or unstarted thread had a turn.
  bool is_solo = false;     // See activity.h.
  uint64_t last_errand = 0;

  // For WorkerPool.
  struct Search {
    bool is_counted = false;    // Among the searchers. Its waker writes this while it sleeps.
    bool is_extra = false;      // It may run although every core is taken.
    bool was_rebuffed = false;  // A victim ran the work before this worker could take it.
    bool saw_more = false;      // Its last steal left more to steal.
    std::atomic<bool> is_napping = false;
    StealAccount account;
    // Whose ready fiber it last stole, and that worker's `dispatches` at the time.
    const Worker* victim = nullptr;
    uint64_t victim_turn = 0;
  } search;

  // The fiber to run next. Thieves may take it, and the ones in `ready`.
  alignas(64) std::atomic<Fiber*> next = nullptr;
  Counter dispatches;
  ReadyFibers ready;

  // Other workers write the rest, up to the counters.
  alignas(64) std::atomic<Thread*> returned_threads = nullptr;
  // While it spins for work it points here to itself, and another worker may put a fiber instead.
  std::atomic<void*> mailbox = nullptr;
  // Since when a thief has been watching its deque, or zero; since when one has seen it hide work;
  // and when one last sent a signal.
  std::atomic<int64_t> watched_since = 0;
  std::atomic<int64_t> hiding_since = 0;
  std::atomic<int64_t> asked_at = 0;
  std::atomic<bool> was_asked_for_record = false;
  std::atomic<bool> is_active = false;  // Only the worker writes this one; see activity.h.
  Event wake_up;

  alignas(64) Counter threads_created, threads_started, steals, parks, preemptions, suspensions;
  Counter promotions, probes, requests, sleeps, wake_ups, idle_nanoseconds;
};

}  // namespace briljit::sched
