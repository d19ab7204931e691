// Most threads are run by the worker that spawned them, so it hides them until another wants some.
//
//  - A *latent* spawn has no record. Its handle never leaves the spawner's frame, so its arguments
//    stay there too, on a chain. A join that finds it still latent unlinks it and makes a call.
//  - A *hidden* record bears its worker's current key. No other worker may touch it, so compiled
//    code claims it and ends it with plain stores.
//
// To *publish* is to give each latent spawn a record, oldest first, to change the key, and to show
// the new entries of the deque. A worker does so when its fiber stops or enters the interpreter,
// and when it is asked. A thief asks by watching the deque, which the next spawn or claim notices.
// If neither comes soon, it sends a signal. tests/model/claiming.pml checks this protocol.
//
// A worker that has been seen to spawn a few siblings and join them at once publishes such a
// *burst* only at its first join. Thieves then divide each phase as they did the last, and find its
// data in their caches.
#pragma once

#include "sched/runtime.h"

namespace briljit::sched {

// For publish().
void publish_hidden(Worker& worker);
inline void renew_key(Worker& worker) {
  // The release pairs with expose(). Nothing is hidden, so a thief's zero may be overwritten.
  const uint64_t key = worker.key.load(std::memory_order_relaxed) + Worker::key_step;
  worker.key.store(key, std::memory_order_release);
  worker.claim_key.store(key, std::memory_order_relaxed);
}

// Lets other workers at every thread that this one hides.
inline void publish(Worker& worker) {
  if (worker.hides_work() || worker.is_in_burst)
    publish_hidden(worker);
  else
    renew_key(worker);
}
// For a spawn by compiled code that has found its deque full or watched.
void note_spawn(Worker& worker);
// For a join that could not claim its thread alone.
void publish_siblings(Worker& worker);
// For a worker that another has asked to publish.
void answer(Worker& worker);

// For a thief: has the victim publish at its next spawn, or by a signal if that is long in coming.
void request_work(Worker& thief, Worker& victim, int64_t now);
// Asks `other` to publish, again and again, until it `has_answered`.
void ask_until(Worker& worker, Worker& other, const std::function<bool()>& has_answered);
// For expose().
void request_record(Worker& worker, Worker& owner, uint64_t key);
// Returns once no other worker hides the record.
inline void expose(Worker& worker, const Thread& thread) {
  const uint64_t key = thread.key;
  if (Worker& owner = worker.runtime.spawner_of(key); &owner != &worker && owner.key == key)
    request_record(worker, owner, key);
}

}  // namespace briljit::sched
