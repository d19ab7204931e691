// A worker's handles of threads that may not have started.
//
//     stale or taken    published           hidden
//                    | ................ | ............ |
//                   top               shared         cursor
//
// The owner appends with plain stores, and other workers see only what it has published. Taking
// anything needs the lock, which is rare because a join never removes an entry: it claims the
// thread's record and leaves a stale entry, and those are swept out when the array fills. Unlike a
// Chase-Lev pop, that is equally cheap whichever child is joined first.
#pragma once

#include <algorithm>
#include <vector>

#include "sched/thread.h"

namespace briljit::sched {

class Deque {
 public:
  struct Entry {
    Handle handle;
    uintptr_t spawner;  // The address of its frame, by which siblings are recognised.
  };

  Deque();

  // For the owner.
  void push(Entry entry);
  // It must follow a push by compiled code that reached the limit.
  void make_room();
  // False if no ready thread was hidden.
  bool publish();
  // Nothing may be hidden. Zero if there is no ready thread.
  Handle take_newest();
  // Tells thieves which way the owner is going, and saves them from looking at the entries that it
  // has passed. A few claims may go unnoted in between.
  static constexpr ptrdiff_t claims_between_notes = 31;
  void note_claim(Handle handle);
  bool is_watched() const { return limit.load(std::memory_order_relaxed) == nullptr; }
  void watch_after(ptrdiff_t pushes) {
    Entry* const next = cursor;
    limit.store(next + std::min(pushes, entries_.data() + entries_.size() - next),
                std::memory_order_relaxed);
  }
  void stop_watching() { limit = entries_.data() + entries_.size(); }

  // For any worker. The first two are hints, which order nothing.
  bool looks_empty() const { return top_.load(std::memory_order_relaxed) == shared_; }
  bool has_hidden() const {
    return cursor.load(std::memory_order_relaxed) != shared_.load(std::memory_order_relaxed);
  }
  void watch() { limit = nullptr; }
  Handle take_oldest();
  bool has_ready();
  // Gives the oldest thread. But if that begins a run of siblings, gives the one that their joiner
  // will reach last, and moves the rest of that half to the caller's own deque, which is empty.
  Handle share_with(Deque& thief);
  uint64_t total_pushed();
  uint64_t times_locked() const { return lock_.times_taken; }
  // Fetches a record that another worker has written, and the arguments that follow it.
  static void prefetch_record(uintptr_t address) {
    processor::prefetch_to_write(std::bit_cast<const void*>(address));
    processor::prefetch_to_write(std::bit_cast<const void*>(address + 64));
  }

  // Compiled code pushes through these. A null limit means that the next spawn must be published.
  std::atomic<Entry*> cursor;
  std::atomic<Entry*> limit = nullptr;

 private:
  Entry* first() const;
  Entry* skip_stale();
  void move_cursor(Entry* to);
  void receive_loot();

  // Only the owner writes these. The entries before `claimed_` are stale.
  std::atomic<Entry*> claimed_;
  std::atomic<bool> joins_newest_first_ = false;
  Counter removed_;          // With the cursor's index, this counts pushes at no cost to them.
  std::vector<Entry> loot_;  // On its way from another deque.

  alignas(64) QueueLock lock_;  // Protects the published entries, and the array itself.
  std::atomic<Entry*> top_;
  std::atomic<Entry*> shared_;
  std::vector<Entry> entries_;
};

}  // namespace briljit::sched
