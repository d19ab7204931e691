// A worker's handles of threads that may not have started.
//
// The owner appends with two plain stores. Everything else takes the lock, which is rare because a
// join never touches the deque: it claims the thread's record and leaves a stale entry, and stale
// entries are swept out when the array fills. Unlike a Chase-Lev pop, that is equally cheap
// whichever child is joined first.
#pragma once

#include <vector>

#include "sched/thread.h"

namespace briljit::sched {

class Deque {
 public:
  Deque();

  // For the owner. True if it must call make_room() and tell the scheduler before the next push.
  bool push(Handle handle) {
    Handle* slot = cursor.load(std::memory_order_relaxed);
    *slot = handle;
    // The release pairs with the loads of thieves. WorkerPool explains why no fence follows.
    cursor.store(slot + 1, std::memory_order_release);
    std::atomic_signal_fence(std::memory_order_seq_cst);
    return slot + 1 >= limit.load(std::memory_order_relaxed);
  }
  void make_room();
  // Zero if there is no ready thread.
  Handle take_newest();

  // For any worker.
  void watch_next_push() { limit = nullptr; }
  Handle take_oldest();
  bool has_ready();
  // Moves some of a long deque's oldest entries to the caller's own, which is empty.
  bool share_with(Deque& thief);
  uint64_t total_pushed();

  // Compiled code pushes through these.
  std::atomic<Handle*> cursor;
  std::atomic<Handle*> limit = nullptr;

 private:
  bool looks_empty() const { return top_ == cursor; }
  Handle* skip_stale();
  void move_cursor(Handle* to);

  alignas(64) QueueLock lock_;  // Protects the rest, and moving the cursor back.
  std::atomic<Handle*> top_;
  std::vector<Handle> entries_;
  uint64_t removed_ = 0;  // With the cursor's index, this counts pushes at no cost to them.
};

}  // namespace briljit::sched
