// Where the records of threads come from, and how they are reused.
#pragma once

#include <functional>
#include <map>
#include <mutex>

#include "sched/worker.h"

namespace briljit::sched {

class Records {
 public:
  explicit Records(Runtime& runtime);

  // Makes a thread that is ready, and in no deque. Throws std::bad_alloc or Misuse.
  Handle create(Worker& worker, uint32_t function, const uint64_t* arguments, size_t count,
                uint8_t spawn_index = 0);
  // Gives the worker more unused records.
  void refill(Worker& worker);
  // Makes the thread's handle stale, and keeps its record. The lock of its `waiters` is held.
  void release_locked(Worker& worker, Thread& thread);
  // Keeps the record of a handle that the caller has made stale.
  void reuse(Worker& worker, Handle handle);
  // All that records take. It may be read at any time.
  size_t bytes() const { return bytes_; }
  // The same with their entries in deques, whose arrays are briefly there three times as they
  // double.
  size_t bytes_with_entries() const {
    return bytes() / record_bytes_ * (record_bytes_ + 3 * sizeof(Deque::Entry));
  }

  // For a profile: fills `some` with the records from `cursor` on, and advances that. Returns how
  // many records there are.
  size_t pick(size_t& cursor, size_t most, std::vector<const Thread*>& some);

  // These three are for a collection, while the other workers are paused.
  void for_each(const std::function<void(Thread&)>& visit) const;
  // Null unless a record starts at this address, which may be any word.
  Thread* at(uint64_t address) const;
  // Frees the records of the ended threads that have no mark, and returns their bytes.
  size_t reclaim(Worker& worker);

 private:
  Runtime& runtime_;
  const size_t record_bytes_;
  std::atomic<size_t> bytes_ = 0;

  std::mutex mutex_;  // Protects the rest.
  std::vector<Mapping> mappings_;
  std::map<uint64_t, size_t> ranges_;  // The start of each, and the bytes that are in use.
  char* next_ = nullptr;
  size_t room_ = 0;
};

}  // namespace briljit::sched
