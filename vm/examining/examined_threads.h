// The scheduler of an examined run: one worker, no timer, and a chooser that picks each thread. No
// thread runs as a call, so each can be switched by itself.
#pragma once

#include <deque>

#include "base/arena.h"
#include "examine/ordering.h"
#include "vm/examining/sites.h"
#include "vm/examining/step_log.h"
#include "vm/examining/thread_index.h"
#include "vm/examining/trial.h"

namespace briljit::vm {

// What a search calls the things that threads share. Cells and MVars get hashes.
namespace shared_object {
constexpr uint64_t output = 1;
constexpr uint64_t sections = 2;
constexpr uint64_t preemption = 3;
constexpr uint64_t first_thread = 4;
}  // namespace shared_object

struct ExaminedThread final : examine::Actor {
  enum class Block : uint8_t { none, taking, waiting };

  bool is_held() const override;
  uint64_t object() const { return shared_object::first_thread + number; }

  sched::Handle handle = 0;  // Zero while this is not in use.
  sched::Fiber* fiber = nullptr;
  Site context = 0;
  examine::Timeline timeline;
  Step next_step;
  bool is_ready = false;  // The chooser has it.
  Block block = Block::none;
  bool is_buried = false;
  uint32_t idle_points = 0;  // Since an operation last changed anything.
  uint64_t changes = 0;      // Plain stores count too, but only in a search.
  // What its next operation would wait for; at most one is set.
  sched::Handle awaited_thread = 0;
  heap::Ref awaited_mvar = 0;
  sched::Handle joined = 0;  // By its last `join`, if that blocked.
};

class ExaminedThreads final : public sched::PullingScheduler {
 public:
  // With `can_stop`, a thread may be killed after its handle has gone stale.
  ExaminedThreads(const Trial& trial, examine::Ordering& ordering, StepLog& log, bool can_stop)
      : trial_(trial), ordering_(ordering), log_(log), can_stop_(can_stop) {}

  ExaminedThread& running() const { return *running_; }
  // Null if it is long gone.
  ExaminedThread* find(sched::Handle handle) { return by_handle_.find(handle); }
  // Takes note of a thread that the running one has made.
  ExaminedThread& adopt(sched::Handle handle, FunctionId function, Site context);
  void make_ready(ExaminedThread& thread, examine::Arrival arrival);
  // For one that is about to be suspended or terminated.
  void hold_back(ExaminedThread& thread);
  void note_resumed(sched::Worker& worker, ExaminedThread& thread);
  void note_end(ExaminedThread& thread);
  void forget_if_stale(ExaminedThread* thread);

  // The ends of all threads that find() no longer knows, if threads can be stopped.
  const examine::Past& long_gone() const { return long_gone_; }
  const examine::Chain& longest_chain() const { return longest_chain_; }
  void list_sets(std::vector<examine::NumberSet*>& sets);

  ExaminedThread* woken_taker = nullptr;  // The last. It has yet to be ordered after the `put`.

 private:
  void published(sched::Worker& /*worker*/) override {}
  void enqueue(sched::Worker& worker, sched::Fiber& fiber) override;
  void hand_off(sched::Worker& worker, sched::Fiber& fiber) override { enqueue(worker, fiber); }
  bool enqueue_self(sched::Worker& worker, sched::Fiber& fiber, bool voluntary) override;
  bool withdraw(sched::Fiber& fiber) override;
  sched::Fiber* dequeue(sched::Worker& worker) override;
  void retire(sched::Worker& worker, sched::Fiber& fiber) override;

  void release(ExaminedThread& thread);

  const Trial& trial_;
  examine::Ordering& ordering_;
  StepLog& log_;
  const bool can_stop_;
  ExaminedThread* running_ = nullptr;
  uint64_t next_number_ = 0;
  Arena arena_;
  std::pmr::deque<ExaminedThread> pool_{&arena_};
  std::vector<ExaminedThread*> unused_;
  size_t next_sweep_ = 1024;
  ThreadIndex<ExaminedThread> by_handle_;
  std::deque<ExaminedThread*> buried_;  // Their handles are stale. The oldest is first.
  sched::FiberQueue stopped_;           // The runtime has yet to hold them or recycle them.
  examine::Past long_gone_;
  examine::Chain longest_chain_;
};

}  // namespace briljit::vm
