// Where thread records and fibers come from, and how they are reused.
#include <algorithm>

#include "sched/runtime.h"

namespace briljit::sched {
namespace {

constexpr size_t record_block_bytes = size_t{16} << 10;
constexpr size_t record_mapping_bytes = size_t{1} << 20;
constexpr uint32_t fibers_kept_by_worker = 64;

// The first fibers get stacks so roomy that ordinary code never meets a boundary; only what is
// touched costs memory. A program with very many blocked threads gets tiny ones, packed together.
constexpr size_t tiny_stack = 512;
size_t first_segment_bytes(size_t fibers, const Options& options) {
  // Under `ulimit -v`, address space that is never touched counts too.
  static const bool has_room = address_space_limit() == SIZE_MAX;
  // A host with its own scheduler makes many short runs, in which each mapping would count.
  const size_t largest = options.scheduler_of_host != nullptr ? 0
                         : has_room                           ? 8 + size_t{2} * options.workers
                                                              : 1;
  return fibers < largest ? size_t{8} << 20 : fibers < 1024 ? size_t{64} << 10 : tiny_stack;
}

}  // namespace

void Runtime::charge(size_t bytes) {
  memory_ += bytes;
  // Threads that multiply without end fill stacks and the heap too, and the system must not kill
  // the process before it can say so.
  const size_t most = options_.max_memory;
  if (memory_ > most || (memory_ > most / 8 &&
                         (memory_ + segments_.used_bytes() + host_.used_bytes()) / 7 > most / 6))
    throw Misuse("out of memory: the threads need more than the machine has");
}

void Runtime::refill_threads(Worker& worker) {
  worker.unused_threads = worker.returned_threads.exchange(nullptr);
  if (worker.unused_threads != nullptr)
    return;
  std::unique_lock lock(mutex_);
  // Blocks start small, since most programs have one thread.
  const size_t count =
      std::max<size_t>((record_mappings_.empty() ? 512 : record_block_bytes) / record_bytes_, 1);
  const size_t bytes = count * record_bytes_;
  // Each may have an entry in a deque, whose array is briefly there three times as it doubles.
  charge(bytes + count * 3 * sizeof(Deque::Entry));
  if (record_room_ < bytes) {
    record_room_ = std::max(bytes, record_mapping_bytes);
    next_record_ = record_mappings_.emplace_back(record_room_).start();
  }
  record_room_ -= bytes;
  record_ranges_[std::bit_cast<uint64_t>(record_mappings_.back().start())] += bytes;
  record_memory_ += bytes;
  const auto first = std::bit_cast<uint64_t>(std::exchange(next_record_, next_record_ + bytes));
  lock.unlock();
  for (size_t i = count; i-- > 0;) {
    const uint64_t address = first + i * record_bytes_;
    const Handle handle = address << (Thread::address_shift - Thread::alignment_shift);
    auto* thread = new (std::bit_cast<void*>(address))
        Thread{handle + Thread::unused, worker.public_key(), 0, false, false, false, {}, {}};
    thread->next_unused = std::exchange(worker.unused_threads, thread);
  }
  host_.note_records(worker);
}

void Runtime::for_each_record(const std::function<void(Thread&)>& visit) const {
  for (const auto& [start, bytes] : record_ranges_)
    for (size_t offset = 0; offset < bytes; offset += record_bytes_)
      visit(*std::bit_cast<Thread*>(start + offset));
}

Thread* Runtime::record_at(uint64_t address) const {
  auto range = record_ranges_.upper_bound(address);
  if (range == record_ranges_.begin())
    return nullptr;
  const uint64_t offset = address - (--range)->first;
  return offset < range->second && offset % record_bytes_ == 0 ? std::bit_cast<Thread*>(address)
                                                               : nullptr;
}

// The pause orders these accesses.
size_t Runtime::reclaim_records(Worker& worker) {
  size_t bytes = 0;
  for_each_record([&](Thread& thread) {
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

Handle Runtime::create(Worker& worker, uint32_t function, const uint64_t* arguments, size_t count) {
  if (worker.unused_threads == nullptr)
    refill_threads(worker);
  Thread& thread = *std::exchange(worker.unused_threads, worker.unused_threads->next_unused);
  BRILJIT_ASSERT(thread.state() == Thread::unused && thread.waiters.empty());
  const Handle handle = thread.handle();
  // The release of the word publishes these, and pairs with the claim.
  thread.key.store(worker.public_key(), std::memory_order_relaxed);
  thread.function.store(function, std::memory_order_relaxed);
  std::copy_n(arguments, count, thread.words());
  thread.word.store(handle, std::memory_order_release);
  return handle;
}

void Runtime::release_locked(Worker& worker, Thread& thread) {
  BRILJIT_ASSERT(lock_of(thread.waiters).is_held_by_caller());
  BRILJIT_ASSERT(thread.state() != Thread::unused && thread.waiters.empty());
  const Handle handle = thread.handle();
  // Whoever acts on this holds the same lock, or takes the record from a list.
  thread.word.store(Thread::consumed(handle), std::memory_order_relaxed);
  thread.detached = thread.doomed = false;
  reuse(worker, handle);
}

void Runtime::reuse(Worker& worker, Handle handle) {
  if (Thread::is_last_generation(handle))
    return;
  Thread& thread = Thread::of(handle);
  Worker& owner = spawner_of(thread.key.load(std::memory_order_relaxed));
  if (&owner == &worker) {
    thread.next_unused = std::exchange(worker.unused_threads, &thread);
    return;
  }
  thread.next_unused = owner.returned_threads;
  while (!owner.returned_threads.compare_exchange_weak(thread.next_unused, &thread)) {
  }
}

Fiber* Runtime::start(Worker& worker, Handle handle) {
  Thread& thread = Thread::of(handle);
  uint64_t word = handle;
  if (thread.word.compare_exchange_strong(word, handle + Thread::starting))
    return &give_fiber(worker, handle);
  if (word != handle + Thread::watched)
    return nullptr;
  const std::lock_guard lock(lock_of(thread.waiters));
  return start_locked(worker, handle);
}

Fiber* Runtime::start_locked(Worker& worker, Handle handle) {
  Thread& thread = Thread::of(handle);
  BRILJIT_ASSERT(lock_of(thread.waiters).is_held_by_caller());
  uint64_t word = handle + (thread.word & Thread::watched);
  return thread.word.compare_exchange_strong(word, word + Thread::starting)
             ? &give_fiber(worker, word)
             : nullptr;
}

// `word` is what the record held before it was claimed.
Fiber& Runtime::give_fiber(Worker& worker, uint64_t word) {
  Thread& thread = Thread::of(word);
  Fiber& fiber = acquire_fiber(worker);
  BRILJIT_ASSERT(fiber.thread == nullptr && fiber.fresh && fiber.queue == nullptr);
  fiber.thread = &thread;
  thread.fiber = &fiber;
  // The release pairs with the exchange that sets `watched`.
  thread.word.store(word + Thread::started, std::memory_order_release);
  worker.threads_started += 1;
  return fiber;
}

Fiber& Runtime::acquire_fiber(Worker& worker) {
  if (worker.unused_fiber_count != 0) {
    Fiber*& list = worker.unused_fibers[worker.unused_fibers[1] != nullptr ? 1 : 0];
    --worker.unused_fiber_count;
    return *std::exchange(list, list->next);
  }
  const std::lock_guard lock(mutex_);
  if (!spare_fibers_.empty()) {
    Fiber* fiber = spare_fibers_.back();
    spare_fibers_.pop_back();
    return *fiber;
  }
  charge(2 * tiny_stack);
  const size_t bytes = first_segment_bytes(fibers_.size(), options_);
  Fiber& fiber = *fibers_.emplace_back(host_.make_fiber(segments_, bytes));
  first_segment_bytes_ += bytes;
  fiber.roomy = bytes != tiny_stack;
  fiber.stack.reset(options_.max_stack);
  return fiber;
}

void Runtime::recycle(Worker& worker, Fiber& fiber) {
  BRILJIT_ASSERT(fiber.queue == nullptr);
  fiber.stack.reset(options_.max_stack);
  fiber.thread = nullptr;
  fiber.home = nullptr;
  fiber.fresh = true;
  fiber.calls = nullptr;
  fiber.repeating = fiber.yields_after_atomic = fiber.suspends_itself = fiber.awaits_stop = false;
  if (options_.stops_threads) {
    const std::lock_guard lock(fiber.lock);
    fiber.suspended = fiber.doomed = fiber.dead = false;
  }
  // It reaches its next worker through a lock, or stays on this one.
  fiber.on_worker.store(false, std::memory_order_relaxed);
  // A worker of the `os` scheduler ends threads but seldom starts any.
  if (worker.unused_fiber_count < fibers_kept_by_worker &&
      options_.scheduler != SchedulerKind::os) {
    ++worker.unused_fiber_count;
    fiber.next = std::exchange(worker.unused_fibers[fiber.roomy ? 1 : 0], &fiber);
    return;
  }
  const std::lock_guard lock(mutex_);
  spare_fibers_.push_back(&fiber);
}

}  // namespace briljit::sched
