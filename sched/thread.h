// The record of a thread, the fiber that it gets once it starts, and the queues that fibers wait
// in.
//
// A thread's states. Most threads take only the short way round at the top, and never get a fiber.
//
//                spawn              a joiner claims it, and calls its function
//     unused ------------> ready ----------------------------------------------> unused
//                            | a worker, or an operation on it, gives it a fiber    ^
//                            v                                                      | join, kill,
//                         started ----------------------> ended --------------------+ or detach
//                                   returns, or terminate
//
// Each return to `unused` steps the generation, which makes the old handle stale. While a thread is
// `started`, its fiber is in exactly one of these places:
//
//                 dequeued                    blocks
//     queued ------------------> running --------------> waiting (`waiting_on`)
//      ^ ^ |  <------------------  |                        |
//      | | |  yields, preempted    | returns                | put, or the awaited thread ends
//      | +-|-----------------------|------------------------+
//      |   | dequeued while        v
//      |   v `suspended`         pooled <--- dequeued while `dead`
//      +- held
//    resume
//
// `suspend` and `terminate` do not move a fiber themselves. They set a flag, interrupt the worker
// if it is running, and leave the rest to whoever dequeues it next. So `terminate` on a fiber that
// is waiting or held queues it, `dead`, and on a running one marks it `doomed` for its own worker.
#pragma once

#include <array>
#include <bit>
#include <utility>

#include "base/address_space.h"
#include "base/assertion.h"
#include "sched/stack.h"
#include "sched/sync.h"

namespace briljit::sched {

struct Fiber;
struct Worker;

// What a thread ends with, and what an MVar holds. All zero means no value.
using Value = std::array<uint64_t, 3>;

// Copies words one at a time. A wider load would have to wait for the stores that just wrote them.
template <size_t count>
void copy_words(const volatile uint64_t* from, uint64_t* to) {
#pragma GCC unroll 4
  for (size_t i = 0; i < count; ++i)
    to[i] = from[i];
}

// An intrusive first-in, first-out list. Its user provides the lock.
class FiberQueue {
 public:
  // Without the lock this is only a hint, so it orders nothing.
  bool empty() const { return head_.load(std::memory_order_relaxed) == nullptr; }
  void push(Fiber& fiber);
  Fiber* pop();
  void remove(Fiber& fiber);

 private:
  std::atomic<Fiber*> head_ = nullptr;
};

// A handle is a record's address above a generation and four zero bits. Records are never
// unmapped, and one whose generation has run out is not reused, so a stale handle stays stale.
using Handle = uint64_t;

// Compiled code creates records, and claims them, by itself.
struct Thread {
  // States are compared by order, and `ready` is zero so that the word then equals the handle.
  enum State : uint64_t { ready, started, ended, unused };
  static constexpr uint64_t state_mask = 15;
  static constexpr uint64_t generation_step = 16;
  static constexpr int alignment_shift = 6;
  static constexpr int address_shift = 64 - (address_bits - alignment_shift);
  static constexpr uint64_t generation_mask = (uint64_t{1} << address_shift) - generation_step;

  // The current handle plus a State. Whoever moves it away from `ready` runs the thread, so the
  // handles in queues are mere hints. Other changes hold the lock of `waiters`.
  std::atomic<uint64_t> word;
  // The worker that spawned it and gets the record back. A joiner may read these two while the
  // record is being reused; the word then tells it so.
  std::atomic<Worker*> owner;
  std::atomic<uint32_t> function;
  // The lock of `waiters` protects the rest once the thread has started.
  bool detached;
  bool doomed;  // A `terminate` is under way.
  union {
    Fiber* fiber;
    Thread* next_unused;
  };
  FiberQueue waiters;

  // The arguments follow the record, and later the result.
  uint64_t* words() { return reinterpret_cast<uint64_t*>(this + 1); }

  static Thread& of(Handle handle) {
    return *std::bit_cast<Thread*>(handle >> address_shift << alignment_shift);
  }
  // A hint, to be confirmed by claiming the thread.
  static bool is_ready(Handle handle) {
    return of(handle).word.load(std::memory_order_relaxed) == handle;
  }
  Handle handle() const { return word & ~state_mask; }
  State state() const { return static_cast<State>(word & state_mask); }

  static_assert(ready == 0 && are_consecutive({ready, started, ended, unused}));
};

// Unless noted, a field belongs to the worker that runs the fiber.
struct Fiber {
  Fiber(SegmentPool& pool, size_t bytes) : stack(pool, bytes) {}
  Fiber(const Fiber&) = delete;
  Fiber& operator=(const Fiber&) = delete;
  virtual ~Fiber() = default;

  Stack stack;
  Thread* thread = nullptr;  // Null while the fiber is pooled.
  Value value{};             // Its result, or what an MVar handed to it.
  bool fresh = true;         // It has not run yet.
  bool repeating = false;    // The current operation has already blocked or asked for a retry.
  bool yields_after_atomic = false;
  bool suspends_itself = false;
  bool roomy = false;

  // Set from before the fiber can be found in a wait list until its worker has left it.
  std::atomic<bool> on_worker = false;

  // Suspension and termination. `lock` protects this group.
  FiberLock lock;
  bool suspended = false;
  bool held = false;  // It was suspended when its turn came, and is in no queue.
  bool doomed = false;
  std::atomic<bool> dead = false;  // Its thread has ended; whoever dequeues it recycles it.
  Worker* running_on = nullptr;
  Value last_value{};  // What `terminate` gave it.

  // The lock of the queue that it is in protects this group.
  std::atomic<FiberQueue*> queue = nullptr;
  std::atomic<FiberQueue*> waiting_on = nullptr;  // The queue, if that is a wait list.
  Fiber* previous = nullptr;
  Fiber* next = nullptr;

  Worker* home = nullptr;  // Under the `os` scheduler, the worker that it stays on.
};

// The stores below are relaxed because the queue's lock orders them.
inline void FiberQueue::push(Fiber& fiber) {
  BRILJIT_ASSERT(fiber.queue == nullptr);
  Fiber* head = head_.load(std::memory_order_relaxed);
  fiber.queue.store(this, std::memory_order_relaxed);
  fiber.next = head == nullptr ? &fiber : head;
  fiber.previous = head == nullptr ? &fiber : head->previous;
  fiber.previous->next = &fiber;
  fiber.next->previous = &fiber;
  if (head == nullptr)
    head_.store(&fiber, std::memory_order_relaxed);
}

inline void FiberQueue::remove(Fiber& fiber) {
  BRILJIT_ASSERT(fiber.queue == this);
  fiber.previous->next = fiber.next;
  fiber.next->previous = fiber.previous;
  if (head_.load(std::memory_order_relaxed) == &fiber)
    head_.store(fiber.next == &fiber ? nullptr : fiber.next, std::memory_order_relaxed);
  fiber.queue.store(nullptr, std::memory_order_relaxed);
  fiber.waiting_on.store(nullptr, std::memory_order_relaxed);
}

inline Fiber* FiberQueue::pop() {
  Fiber* head = head_.load(std::memory_order_relaxed);
  if (head != nullptr)
    remove(*head);
  return head;
}

}  // namespace briljit::sched
