// The record of a thread, the fiber that it gets once it starts, and the queues that fibers wait
// in.
//
// A thread's states. Most threads never get a fiber, and many never get a record; see hiding.h.
//
//               spawn            a joiner claims it, if nothing could observe it
//     unused ----------> ready -------------------------------------------------> unused
//                         | |  a joiner claims it                                  ^ ^
//                         | +----------------------> called ------------------------+ | join, kill,
//                         | a worker, or an            | |      returns to a `join`   | or detach
//                         | operation, gives it        | +----------------------+     |
//                         v a fiber                    | returns to a `wait`    v     |
//                      started <-----------------------+ its fiber is split   ended --+
//                         |                                                     ^
//                         +-----------------------------------------------------+
//                                           returns, or terminate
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
// `suspend` does not move a fiber itself. It sets a flag, interrupts the worker
// if it is running, and leaves the rest to whoever dequeues it next. `terminate` marks a running
// fiber `doomed`, for its own worker to end. It marks any other `dead`, and pools it at once if it
// can take it out of the place where it is.
#pragma once

#include <array>
#include <bit>
#include <utility>

#include "base/assertion.h"
#include "base/mapping.h"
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
  void push(Fiber& fiber, bool at_front = false);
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
  // `starting` lasts only while whoever has claimed the thread fills in `fiber`.
  enum State : uint64_t { ready, starting, called, started, ended, unused };
  static constexpr uint64_t state_mask = 7;
  // Someone holds the lock of `waiters`, or has left something to do at the thread's end. The
  // exchanges that need no lock all expect this bit to be clear, so they fail and take the lock.
  static constexpr uint64_t watched = 8;
  static constexpr uint64_t generation_step = 16;
  static constexpr int alignment_shift = 6;
  static constexpr int address_shift = 64 - (address_bits - alignment_shift);
  static constexpr uint64_t generation_mask = (uint64_t{1} << address_shift) - generation_step;

  // The current handle plus a State. Whoever moves it away from `ready` runs the thread, so the
  // handles in queues are mere hints.
  std::atomic<uint64_t> word;
  // The Worker::key under which it was spawned. A joiner may read these two while the record is
  // being reused; the word then tells it so.
  std::atomic<uint64_t> key;
  std::atomic<uint32_t> function;
  // The lock of `waiters` protects these two.
  bool detached;
  bool doomed;                  // A `terminate` is under way.
  std::atomic<bool> is_marked;  // Only during a collection.
  // For the host's profiles, which may read it at any time: which `spawn` has made it.
  std::atomic<uint8_t> spawn_index;
  union {
    // Where it runs; for a `called` thread, only if threads can be stopped. A split changes it
    // under the lock of the old fiber, so it is read through fiber_ref().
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
    return (of(handle).word.load(std::memory_order_relaxed) & ~watched) == handle;
  }
  // `unused` if the handle is stale.
  static State state_of(Handle handle) {
    const uint64_t offset = of(handle).word - handle;
    return offset < generation_step ? static_cast<State>(offset & state_mask) : unused;
  }
  // The word that makes the handle stale.
  static uint64_t consumed(Handle handle) {
    return handle + (is_last_generation(handle) ? 0 : generation_step) + unused;
  }
  static bool is_last_generation(Handle handle) {
    return (handle & generation_mask) == generation_mask;
  }
  Handle handle() const { return word & ~(state_mask | watched); }
  State state() const { return static_cast<State>(word & state_mask); }
  std::atomic_ref<Fiber*> fiber_ref() { return std::atomic_ref(fiber); }

  static_assert(ready == 0 && are_consecutive({ready, starting, called, started, ended, unused}));
};

// Stands for a thread that has no record, where a handle would be. Unless it has a `spawn_index`,
// it fits a 32-bit immediate.
struct Unnamed {
  static constexpr uint32_t max_function = (1U << 19) - 1;
  static constexpr uint32_t max_words = 255;

  uint32_t function;
  uint32_t words;  // Of its arguments.
  uint8_t spawn_index = 0;

  uint64_t encode() const { return uint64_t{spawn_index} << 32 | function << 12 | words << 4 | 1; }
  static bool is_in(uint64_t word) { return (word & 1) != 0; }
  static Unnamed decode(uint64_t word) {
    return {static_cast<uint32_t>(word) >> 12, static_cast<uint32_t>(word >> 4 & max_words),
            static_cast<uint8_t>(word >> 32)};
  }
};

// A spawn that so far exists only in its spawner's frame. Its arguments follow.
struct Latent {
  Latent* previous;
  uint64_t thread;  // Unnamed, or the handle once it has been given a record.
};

// Marks where a thread runs as a call on its joiner's stack, directly above that call's return
// slot. Compiled code leaves it out if nothing could ask who is running.
struct Call {
  Call* previous;
  uint64_t thread;  // Its handle, or Unnamed until something has needed one.
  char* frame;      // The joiner's, if threads can be stopped.
};

// Unless noted, a field belongs to the worker that runs the fiber.
struct Fiber {
  Fiber(SegmentPool& pool, size_t bytes) : stack(pool, bytes) {}
  Fiber(const Fiber&) = delete;
  Fiber& operator=(const Fiber&) = delete;
  virtual ~Fiber() = default;

  Stack stack;
  Thread* thread = nullptr;  // The outermost. Null while the fiber is pooled.
  Call* calls = nullptr;     // Worker::calls, while it is not running.
  Value value{};             // Its result, or what an MVar handed to it.
  bool fresh = true;         // It has not run yet.
  bool repeating = false;    // The current operation has already blocked or asked for a retry.
  bool has_blocked = false;  // Since it last yielded or was preempted.
  bool yields_after_atomic = false;
  bool makes_way_after_atomic = false;
  bool suspends_itself = false;
  bool awaits_stop = false;  // Its `suspend` has marked the other thread, which is still running.
  bool roomy = false;

  // Set from before the fiber can be found in a wait list until its worker has left it.
  std::atomic<bool> on_worker = false;
  // Whether it has a thread. This is a hint for the host's profiles, and orders nothing.
  std::atomic<bool> is_in_use = false;

  // Suspension and termination. `lock` protects this group.
  FiberLock lock;
  bool suspended = false;
  bool held = false;  // It was suspended when its turn came, and is in no queue.
  bool doomed = false;
  bool must_split = false;         // A thread that it runs as a call is to be stopped.
  std::atomic<bool> dead = false;  // Its thread has ended; whoever dequeues it recycles it.
  Worker* running_on = nullptr;
  Value last_value{};  // What `terminate` gave it.

  // The lock of the queue that it is in protects this group.
  std::atomic<FiberQueue*> queue = nullptr;
  std::atomic<FiberQueue*> waiting_on = nullptr;  // The queue, if that is a wait list.
  // The state of the MVar that it last waited for, which names it while it is the only taker.
  std::atomic<uint64_t>* sole_taker_in = nullptr;
  Fiber* previous = nullptr;
  Fiber* next = nullptr;

  // These two are for the scheduler.
  std::atomic<uint64_t> ticket = 0;  // Under `global` and `tbb`, how it is queued.
  Worker* home = nullptr;            // Under `os`, the worker that it stays on.
};

// The stores below are relaxed because the queue's lock orders them.
inline void FiberQueue::push(Fiber& fiber, bool at_front) {
  BRILJIT_ASSERT(fiber.queue == nullptr);
  Fiber* head = head_.load(std::memory_order_relaxed);
  fiber.queue.store(this, std::memory_order_relaxed);
  fiber.next = head == nullptr ? &fiber : head;
  fiber.previous = head == nullptr ? &fiber : head->previous;
  fiber.previous->next = &fiber;
  fiber.next->previous = &fiber;
  if (head == nullptr || at_front)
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
