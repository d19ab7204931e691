#include "sched/mvar.h"

#include "sched/operations.h"

namespace briljit::sched {

Stop MVar::take(Worker& worker, uint64_t* taken) {
  for (Backoff backoff;; backoff.pause()) {
    uint64_t seen = state;
    if (seen == full && state.compare_exchange_strong(seen, busy)) {
      copy_words<3>(value.data(), taken);
      // This pairs with the next put's exchange.
      state.store(empty, std::memory_order_release);
      return Stop::none;
    }
    if (seen == full || seen == busy)
      continue;
    const std::lock_guard lock(worker.runtime.lock_of(takers));
    if (state.compare_exchange_strong(seen, awaited))
      return block_on(worker, takers);
  }
}

void MVar::put(Worker& worker, const uint64_t* given) {
  for (Backoff backoff;; backoff.pause()) {
    uint64_t seen = state;
    if (seen == empty && state.compare_exchange_strong(seen, busy)) {
      copy_words<3>(given, value.data());
      // This pairs with the next take's exchange.
      state.store(full, std::memory_order_release);
      return;
    }
    if (seen == full)
      throw Misuse("put to an mvar that is full");
    if (seen != awaited)
      continue;
    std::unique_lock lock(worker.runtime.lock_of(takers));
    if (state != awaited)
      continue;
    Fiber* taker = takers.pop();
    if (takers.empty())
      state.store(empty, std::memory_order_release);
    lock.unlock();
    if (taker == nullptr)
      continue;
    copy_words<3>(given, taker->value.data());
    return worker.runtime.scheduler().enqueue(worker, *taker);
  }
}

void MVar::prepare_to_free(Worker& worker) {
  const std::lock_guard lock(worker.runtime.lock_of(takers));
  if (!takers.empty())
    throw Misuse("free of an mvar that a thread is waiting to take");
}

}  // namespace briljit::sched
