#include "sched/mvar.h"

#include "sched/operations.h"

namespace briljit::sched {

Stop MVar::take(Worker& worker, uint64_t* taken) {
  for (Backoff backoff;; backoff.pause()) {
    uint64_t seen = state;
    if (seen == full && worker.swap_if<uint64_t>(state, seen, busy)) {
      copy_words<3>(value.data(), taken);
      // This pairs with the next put's exchange.
      state.store(empty, std::memory_order_release);
      return Stop::none;
    }
    if (seen == full || seen == busy)
      continue;
    require_blocking_allowed(worker);
    if (seen == empty) {
      // The exchange orders these for whoever finds the fiber.
      Fiber& fiber = running_fiber(worker);
      fiber.sole_taker_in = &state;
      fiber.waiting_on.store(&takers, std::memory_order_relaxed);
      if (worker.swap_if(state, seen, std::bit_cast<uint64_t>(&fiber)))
        return Stop::blocked;
      fiber.waiting_on.store(nullptr, std::memory_order_relaxed);
      continue;
    }
    const std::lock_guard lock(worker.runtime.lock_of(takers));
    if (!state.compare_exchange_strong(seen, awaited))
      continue;
    if (seen != awaited)
      takers.push(*std::bit_cast<Fiber*>(seen));
    return block_on(worker, takers);
  }
}

bool MVar::withdraw_sole_taker(Fiber& fiber) {
  auto expected = std::bit_cast<uint64_t>(&fiber);
  if (fiber.sole_taker_in == nullptr ||
      !fiber.sole_taker_in->compare_exchange_strong(expected, empty))
    return false;
  fiber.waiting_on = nullptr;
  return true;
}

// Null if there is none after all.
Fiber* MVar::pop_taker(Worker& worker) {
  const std::lock_guard lock(worker.runtime.lock_of(takers));
  if (state != awaited)
    return nullptr;
  Fiber* taker = takers.pop();
  if (takers.empty())
    state.store(empty, std::memory_order_release);
  return taker;
}

Stop MVar::put(Worker& worker, const uint64_t* given) {
  for (Backoff backoff;; backoff.pause()) {
    uint64_t seen = state;
    if (seen == empty && worker.swap_if<uint64_t>(state, seen, busy)) {
      copy_words<3>(given, value.data());
      // This pairs with the next take's exchange.
      state.store(full, std::memory_order_release);
      return Stop::none;
    }
    if (seen == full)
      throw Misuse("put to an mvar that is full");
    Fiber* taker = seen == awaited ? pop_taker(worker) : nullptr;
    if (seen > awaited && worker.swap_if<uint64_t>(state, seen, empty)) {
      taker = std::bit_cast<Fiber*>(seen);
      // Whoever still sees the old value finds that the fiber is in no list.
      taker->waiting_on.store(nullptr, std::memory_order_relaxed);
    }
    if (taker == nullptr)
      continue;
    copy_words<3>(given, taker->value.data());
    worker.runtime.report(worker, *taker, Change::woken);
    worker.runtime.scheduler().enqueue(worker, *taker);
    return seen == awaited ? make_way(worker) : Stop::none;
  }
}

void MVar::prepare_to_free(Worker& worker) {
  const std::lock_guard lock(worker.runtime.lock_of(takers));
  if (!takers.empty() || state > awaited)
    throw Misuse("free of an mvar that a thread is waiting to take");
}

}  // namespace briljit::sched
