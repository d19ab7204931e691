#include "vm/examining/examined_threads.h"

#include "sched/dispatch.h"
#include "sched/mvar.h"

namespace briljit::vm {

using examine::Arrival;

bool ExaminedThread::is_held() const {
  if (awaited_thread != 0)
    return sched::Thread::state_of(awaited_thread) < sched::Thread::ended &&
           !sched::Thread::of(awaited_thread).detached;
  return awaited_mvar != 0 && heap::length_of(awaited_mvar) != 0 &&
         reinterpret_cast<sched::MVar*>(heap::cells_of(awaited_mvar))->state != sched::MVar::full;
}

ExaminedThread& ExaminedThreads::adopt(sched::Handle handle, FunctionId function, Site context) {
  // The collector reclaims records without a word.
  if (unused_.empty() && pool_.size() >= next_sweep_) {
    for (ExaminedThread& thread : pool_)
      forget_if_stale(&thread);
    next_sweep_ = 2 * (pool_.size() - unused_.size());
  }
  if (unused_.empty())
    unused_.push_back(&pool_.emplace_back());
  ExaminedThread& thread = *unused_.back();
  unused_.pop_back();
  thread.number = next_number_++;
  thread.handle = handle;
  by_handle_.add(thread);
  thread.context = context;
  thread.place = uint64_t{function} << 32 | UINT32_MAX;
  thread.next_step = {thread.number, function, {function, UINT32_MAX}, Step::Kind::starts};
  if (running_ != nullptr)
    thread.timeline.past = ordering_.tell(running_->timeline);
  return thread;
}

void ExaminedThreads::make_ready(ExaminedThread& thread, Arrival arrival) {
  BRILJIT_ASSERT(!thread.is_ready && thread.handle != 0);
  thread.is_ready = true;
  trial_.chooser.add(thread, arrival);
}

void ExaminedThreads::hold_back(ExaminedThread& thread) {
  if (!std::exchange(thread.is_ready, false))
    return;
  trial_.chooser.remove(thread);
  if (thread.fiber != nullptr)
    stopped_.push(*thread.fiber);
}

void ExaminedThreads::note_end(ExaminedThread& thread) {
  const examine::Chain& chain = ordering_.tell(thread.timeline).longest;
  if (chain.length() > longest_chain_.length())
    longest_chain_ = chain;
}

void ExaminedThreads::release(ExaminedThread& thread) {
  by_handle_.remove(thread);
  std::destroy_at(&thread);
  unused_.push_back(std::construct_at(&thread));
}

// `kill` of a stale handle must still come after the thread's end.
void ExaminedThreads::forget_if_stale(ExaminedThread* thread) {
  constexpr size_t most_buried = 1024;
  if (thread == nullptr || thread == running_ || thread->handle == 0 ||
      sched::Thread::state_of(thread->handle) != sched::Thread::unused ||
      std::exchange(thread->is_buried, true))
    return;
  if (!can_stop_)
    return release(*thread);
  buried_.push_back(thread);
  if (buried_.size() <= most_buried)
    return;
  ordering_.merge(long_gone_, buried_.front()->timeline.past);
  release(*buried_.front());
  buried_.pop_front();
}

void ExaminedThreads::list_sets(std::vector<examine::NumberSet*>& sets) {
  sets.push_back(&long_gone_.strands);
  for (ExaminedThread& thread : pool_)
    if (thread.handle != 0)
      thread.timeline.list_sets(sets);
}

// A blocked thread is woken by the very `put` or end that it comes after.
void ExaminedThreads::enqueue(sched::Worker& /*worker*/, sched::Fiber& fiber) {
  if (fiber.dead)
    return stopped_.push(fiber);
  const sched::Handle handle = fiber.thread->handle();
  ExaminedThread& thread =
      next_number_ == 0 ? adopt(handle, FunctionId(0), Sites::main_context) : *find(handle);
  thread.fiber = &fiber;
  const ExaminedThread::Block block = std::exchange(thread.block, ExaminedThread::Block::none);
  if (block == ExaminedThread::Block::taking)
    woken_taker = &thread;
  else if (block == ExaminedThread::Block::waiting)
    ordering_.await(thread.timeline, ordering_.tell(running_->timeline));
  if (fiber.suspended)
    stopped_.push(fiber);
  else if (!thread.is_ready)
    make_ready(thread, Arrival::woken);
}

bool ExaminedThreads::enqueue_self(sched::Worker& /*worker*/, sched::Fiber& /*fiber*/,
                                   bool /*voluntary*/) {
  make_ready(*running_, Arrival::paused);
  return true;
}

bool ExaminedThreads::withdraw(sched::Fiber& fiber) {
  if (fiber.queue != &stopped_)
    return false;
  stopped_.remove(fiber);
  return true;
}

// The runtime enqueues only a fiber that it has held.
void ExaminedThreads::note_resumed(sched::Worker& worker, ExaminedThread& thread) {
  if (thread.fiber != nullptr && withdraw(*thread.fiber))
    enqueue(worker, *thread.fiber);
}

void ExaminedThreads::retire(sched::Worker& /*worker*/, sched::Fiber& fiber) {
  if (fiber.dead)
    return;
  note_end(*running_);
  if (trial_.search != nullptr && trial_.search->is_recording())
    trial_.search->touch(running_->object(), examine::Touch::writes);
}

sched::Fiber* ExaminedThreads::dequeue(sched::Worker& worker) {
  ordering_.run_as(nullptr);
  forget_if_stale(std::exchange(running_, nullptr));
  while (sched::Fiber* fiber = stopped_.pop()) {
    if (fiber->dead || fiber->suspended)
      return fiber;
    enqueue(worker, *fiber);
  }
  running_ = static_cast<ExaminedThread*>(trial_.chooser.choose());
  if (running_ == nullptr)
    return nullptr;
  BRILJIT_ASSERT(running_->is_ready);
  running_->is_ready = false;
  ordering_.run_as(&running_->timeline);
  log_.add(running_->next_step);
  if (running_->fiber == nullptr)
    running_->fiber = sched::start_thread(worker, running_->handle);
  return running_->fiber;
}

}  // namespace briljit::vm
