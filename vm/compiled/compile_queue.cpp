#include "vm/compiled/compile_queue.h"

#include <algorithm>
#include <utility>

namespace briljit::vm {

void CompileQueue::add(Heat& heat, Work work) {
  const std::lock_guard lock(mutex_);
  jobs_.push_back({&heat, std::move(work), heat.total()});
}

bool CompileQueue::serve() {
  std::unique_lock lock(mutex_);
  if (thread_ == nullptr && !has_stopped_)
    has_stopped_ = (thread_ = SystemThread::start([this] { run_thread(); })) == nullptr;
  const bool has_thread = !has_stopped_;
  if (has_thread)
    thread_->avoid_callers_core();
  const bool was_wanted = std::exchange(is_wanted_, true);
  lock.unlock();
  if (!was_wanted)
    wakes_.notify_one();
  return has_thread;
}

std::optional<CompileQueue::Work> CompileQueue::take(const Heat& heat) {
  const std::lock_guard lock(mutex_);
  const auto job = std::ranges::find(jobs_, &heat, &Job::heat);
  if (job == jobs_.end())
    return std::nullopt;
  Work work = std::move(job->work);
  jobs_.erase(job);
  return work;
}

void CompileQueue::stop() {
  {
    const std::lock_guard lock(mutex_);
    has_stopped_ = true;
  }
  wakes_.notify_one();
  thread_.reset();
}

void CompileQueue::run_thread() {
  std::unique_lock lock(mutex_);
  for (;;) {
    wakes_.wait(lock, [&] { return is_wanted_ || has_stopped_; });
    if (has_stopped_)
      return;
    const std::optional<Work> work = take_hottest();
    if (is_wanted_ = work.has_value(); !work)
      continue;
    lock.unlock();
    (*work)(track_);
    lock.lock();
  }
}

// The hottest is the one that has run most since the last choice. One that has not run for a whole
// compilation has ended, or has been inlined, and is dropped.
std::optional<CompileQueue::Work> CompileQueue::take_hottest() {
  std::erase_if(jobs_, [](const Job& job) {
    const bool is_idle = !job.is_new && job.heat->total() == job.last_count;
    if (is_idle)
      job.heat->end_request();
    return is_idle;
  });
  const auto hottest = std::ranges::max_element(
      jobs_, {}, [](const Job& job) { return job.heat->total() - job.last_count; });
  if (hottest == jobs_.end())
    return std::nullopt;
  Work work = std::move(hottest->work);
  jobs_.erase(hottest);
  for (Job& job : jobs_) {
    job.last_count = job.heat->total();
    job.is_new = false;
  }
  return work;
}

}  // namespace briljit::vm
