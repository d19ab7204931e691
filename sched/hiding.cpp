#include "sched/hiding.h"

#include <algorithm>

namespace briljit::sched {
namespace {

// Handles that have gone to another worker once will probably go again.
constexpr uint32_t spawns_kept_open = 1000;
constexpr ptrdiff_t longest_burst = 256;

// The chain is left empty, and each link null, so that unlinking a spawn later changes nothing.
void promote_latent(Worker& worker) {
  Latent* oldest = nullptr;
  for (Latent* spawn = worker.latent.load(std::memory_order_relaxed); spawn != nullptr;)
    spawn = std::exchange(spawn->previous, std::exchange(oldest, spawn));
  worker.latent.store(nullptr, std::memory_order_relaxed);
  for (Latent* spawn = oldest; spawn != nullptr; spawn = std::exchange(spawn->previous, nullptr)) {
    const auto [function, words, spawn_index] = Unnamed::decode(spawn->thread);
    spawn->thread = worker.runtime.records.create(
        worker, function, reinterpret_cast<const uint64_t*>(spawn + 1), words, spawn_index);
    worker.deque.push({spawn->thread, reinterpret_cast<uintptr_t>(spawn)});
    worker.promotions += 1;
  }
}

// A thief stores to the first two in the other order, so it never believes that it is watching when
// it is not.
void stop_watching(Worker& worker) {
  worker.deque.stop_watching();
  worker.watched_since = 0;
  worker.is_in_burst = false;
  worker.runtime.preemption.ensure_timer(worker);
}

}  // namespace

void publish_hidden(Worker& worker) {
  if (worker.is_in_burst)
    stop_watching(worker);
  promote_latent(worker);
  renew_key(worker);
  if (worker.deque.publish())
    worker.runtime.scheduler().published(worker);
}

void note_spawn(Worker& worker) {
  if (worker.is_in_burst)
    publish(worker);
  worker.deque.make_room();
  if (!worker.deque.is_watched())
    return;
  if (worker.was_asked_for_record && worker.was_asked_for_record.exchange(false))
    worker.open_spawns = spawns_kept_open;
  if (worker.open_spawns != 0 || !worker.runtime.options.scheduler->hides_threads) {
    worker.open_spawns -= worker.open_spawns != 0 ? 1 : 0;
  } else if (worker.spawns_in_bursts && worker.latent == nullptr && worker.watched_since != 0) {
    worker.is_in_burst = true;
    worker.claim_key.store(0, std::memory_order_relaxed);
    worker.deque.watch_after(longest_burst);
    return worker.runtime.scheduler().published(worker);
  } else {
    stop_watching(worker);
    worker.first_spawned_at = now_nanoseconds();
  }
  publish(worker);
}

// A join that meets a published thread shows that thieves are about, and its siblings are likely
// to be what they want next.
void publish_siblings(Worker& worker) {
  const bool has_siblings = worker.deque.has_hidden() && worker.runtime.options.workers > 1;
  if (has_siblings && !worker.spawns_in_bursts)
    worker.spawns_in_bursts = now_nanoseconds() - worker.first_spawned_at < cost::signal / 2;
  if (has_siblings || worker.claim_key.load(std::memory_order_relaxed) == 0)
    publish(worker);
}

void answer(Worker& worker) {
  worker.interrupts &= ~interrupt::publish;
  worker.spawns_in_bursts &= !worker.is_in_burst;
  worker.runtime.activity.end_solo(worker);
  publish(worker);
}

// A signal may find the victim where it cannot answer. Each further one waits twice as long.
void request_work(Worker& thief, Worker& victim, int64_t now) {
  const int64_t since = victim.watched_since;
  if (since == 0) {
    victim.watched_since = now;
    victim.deque.watch();
    victim.claim_key = 0;
    return;
  }
  if (now - since < cost::signal || !victim.hides_work())
    return;
  // A spawn hides its thread for a moment even when it is about to publish it.
  const int64_t seen = victim.hiding_since;
  if (seen < since)
    victim.hiding_since = now;
  int64_t asked = victim.asked_at;
  if (seen < since || now - seen < std::max(cost::signal, 2 * (asked - seen)) ||
      !victim.asked_at.compare_exchange_strong(asked, now))
    return;
  thief.requests += 1;
  Timer::interrupt(victim, interrupt::publish);
}

void request_record(Worker& worker, Worker& owner, uint64_t key) {
  // The owner may be waiting for this worker in the same way.
  publish(worker);
  owner.was_asked_for_record = true;
  owner.deque.watch();
  ask_until(worker, owner, [&] { return owner.key != key; });
}

// One that is busy with services needs no signal, so the first is held back for a moment.
void ask_until(Worker& worker, Worker& other, const std::function<bool()>& has_answered) {
  other.interrupts |= interrupt::publish;
  for (int64_t gap = cost::move;; gap *= 2) {
    const int64_t deadline = now_nanoseconds() + gap;
    for (Backoff backoff; now_nanoseconds() < deadline; backoff.pause())
      if (has_answered())
        return;
    worker.runtime.activity.heed_end();
    worker.requests += 1;
    Timer::interrupt(other, interrupt::publish);
    gap = std::max(gap, cost::signal);
  }
}

}  // namespace briljit::sched
