#include "sched/records.h"

#include <algorithm>

#include "sched/runtime.h"

namespace briljit::sched {
namespace {

constexpr size_t record_block_bytes = size_t{16} << 10;
constexpr size_t record_mapping_bytes = size_t{1} << 20;

}  // namespace

// The arguments follow a record, and later the result.
Records::Records(Runtime& runtime)
    : runtime_(runtime),
      record_bytes_(
          round_up(sizeof(Thread) +
                       std::max(runtime.options.argument_words * sizeof(uint64_t), sizeof(Value)),
                   size_t{1} << Thread::alignment_shift)) {}

void Records::refill(Worker& worker) {
  worker.unused_threads = worker.returned_threads.exchange(nullptr);
  if (worker.unused_threads != nullptr)
    return;
  std::unique_lock lock(mutex_);
  // Blocks start small, since most programs have one thread.
  const size_t count =
      std::max<size_t>((mappings_.empty() ? 512 : record_block_bytes) / record_bytes_, 1);
  const size_t bytes = count * record_bytes_;
  runtime_.fibers.require_room_for_threads();
  if (room_ < bytes) {
    room_ = std::max(bytes, record_mapping_bytes);
    next_ = mappings_.emplace_back(room_).start();
  }
  room_ -= bytes;
  ranges_[std::bit_cast<uint64_t>(mappings_.back().start())] += bytes;
  bytes_ += bytes;
  const auto first = std::bit_cast<uint64_t>(std::exchange(next_, next_ + bytes));
  for (size_t i = count; i-- > 0;) {
    const uint64_t address = first + i * record_bytes_;
    BRILJIT_ASSERT(address >> address_bits == 0 && address % (1 << Thread::alignment_shift) == 0);
    const Handle handle = address << (Thread::address_shift - Thread::alignment_shift);
    auto* thread = new (std::bit_cast<void*>(address))
        Thread{handle + Thread::unused, worker.public_key(), 0, false, false, false, 0, {}, {}};
    thread->next_unused = std::exchange(worker.unused_threads, thread);
  }
  lock.unlock();
  runtime_.host.note_records(worker);
}

void Records::for_each(const std::function<void(Thread&)>& visit) const {
  for (const auto& [start, bytes] : ranges_)
    for (size_t offset = 0; offset < bytes; offset += record_bytes_)
      visit(*std::bit_cast<Thread*>(start + offset));
}

size_t Records::pick(size_t& cursor, size_t most, std::vector<const Thread*>& some) {
  const std::lock_guard lock(mutex_);
  const size_t count = bytes_ / record_bytes_;
  some.clear();
  while (some.size() < std::min(most, count)) {
    cursor %= count;
    size_t first = 0;
    for (const auto& [start, bytes] : ranges_) {
      const size_t end = first + bytes / record_bytes_;
      for (; cursor < end && some.size() < std::min(most, count); ++cursor)
        some.push_back(std::bit_cast<const Thread*>(start + (cursor - first) * record_bytes_));
      first = end;
    }
  }
  return count;
}

Thread* Records::at(uint64_t address) const {
  auto range = ranges_.upper_bound(address);
  if (range == ranges_.begin())
    return nullptr;
  const uint64_t offset = address - (--range)->first;
  return offset < range->second && offset % record_bytes_ == 0 ? std::bit_cast<Thread*>(address)
                                                               : nullptr;
}

// The pause orders these accesses.
size_t Records::reclaim(Worker& worker) {
  size_t bytes = 0;
  for_each([&](Thread& thread) {
    if (thread.is_marked.load(std::memory_order_relaxed)) {
      thread.is_marked.store(false, std::memory_order_relaxed);
    } else if (thread.state() == Thread::ended) {
      const Handle handle = thread.handle();
      thread.word.store(Thread::consumed(handle), std::memory_order_relaxed);
      reuse(worker, handle);
      bytes += record_bytes_;
    }
  });
  return bytes;
}

Handle Records::create(Worker& worker, uint32_t function, const uint64_t* arguments, size_t count,
                       uint8_t spawn_index) {
  if (worker.unused_threads == nullptr)
    refill(worker);
  Thread& thread = *std::exchange(worker.unused_threads, worker.unused_threads->next_unused);
  BRILJIT_ASSERT(thread.state() == Thread::unused && thread.waiters.empty());
  const Handle handle = thread.handle();
  // The release of the word publishes these, and pairs with the claim.
  thread.key.store(worker.public_key(), std::memory_order_relaxed);
  thread.function.store(function, std::memory_order_relaxed);
  thread.spawn_index.store(spawn_index, std::memory_order_relaxed);
  std::copy_n(arguments, count, thread.words());
  thread.word.store(handle, std::memory_order_release);
  return handle;
}

void Records::release_locked(Worker& worker, Thread& thread) {
  BRILJIT_ASSERT(runtime_.lock_of(thread.waiters).is_held_by_caller());
  BRILJIT_ASSERT(thread.state() != Thread::unused && thread.waiters.empty());
  const Handle handle = thread.handle();
  // Whoever acts on this holds the same lock, or takes the record from a list.
  thread.word.store(Thread::consumed(handle), std::memory_order_relaxed);
  thread.detached = thread.doomed = false;
  reuse(worker, handle);
}

void Records::reuse(Worker& worker, Handle handle) {
  if (Thread::is_last_generation(handle))
    return;
  Thread& thread = Thread::of(handle);
  Worker& owner = runtime_.spawner_of(thread.key.load(std::memory_order_relaxed));
  if (&owner == &worker) {
    thread.next_unused = std::exchange(worker.unused_threads, &thread);
    return;
  }
  thread.next_unused = owner.returned_threads;
  while (!owner.returned_threads.compare_exchange_weak(thread.next_unused, &thread)) {
  }
}

}  // namespace briljit::sched
