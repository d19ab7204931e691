#include "sched/deque.h"

#include <algorithm>

namespace briljit::sched {
namespace {
constexpr size_t initial_entries = 512;
constexpr ptrdiff_t batch = 128;
}  // namespace

Deque::Deque() : entries_(initial_entries) {
  cursor = entries_.data();
  top_ = entries_.data();
}

void Deque::move_cursor(Handle* to) {
  BRILJIT_ASSERT(lock_.is_held_by_caller());
  removed_ += cursor - to;
  cursor = to;
}

void Deque::make_room() {
  Handle* end = entries_.data() + entries_.size();
  if (cursor == end) {
    const std::lock_guard lock(lock_);
    Handle* kept = entries_.data();
    for (const Handle* entry = top_; entry != end; ++entry) {
      *kept = *entry;
      kept += Thread::is_ready(*entry) ? 1 : 0;
    }
    const size_t count = kept - entries_.data();
    removed_ += entries_.size() - count;
    if (count > entries_.size() / 2)
      entries_.resize(entries_.size() * 2);
    top_ = entries_.data();
    cursor = entries_.data() + count;
  }
  limit = entries_.data() + entries_.size();
}

Handle Deque::take_newest() {
  if (looks_empty())
    return 0;
  const std::lock_guard lock(lock_);
  Handle* entry = cursor;
  Handle found = 0;
  while (found == 0 && entry != top_) {
    --entry;
    found = Thread::is_ready(*entry) ? *entry : 0;
  }
  move_cursor(entry);
  return found;
}

// The oldest ready entry, or null.
Handle* Deque::skip_stale() {
  BRILJIT_ASSERT(lock_.is_held_by_caller());
  Handle* entry = top_;
  const Handle* end = cursor;
  while (entry != end && !Thread::is_ready(*entry))
    ++entry;
  top_ = entry;
  return entry == end ? nullptr : entry;
}

Handle Deque::take_oldest() {
  if (looks_empty())
    return 0;
  const std::lock_guard lock(lock_);
  Handle* entry = skip_stale();
  if (entry == nullptr)
    return 0;
  top_ = entry + 1;
  return *entry;
}

bool Deque::has_ready() {
  const std::lock_guard lock(lock_);
  return skip_stale() != nullptr;
}

bool Deque::share_with(Deque& thief) {
  // A full array of a fork-join tree is nearly all stale; only a grown one is worth sharing.
  if (cursor - top_ <= static_cast<ptrdiff_t>(initial_entries))
    return false;
  Handle taken[batch];
  {
    const std::lock_guard lock(lock_);
    if (cursor - top_ < batch)
      return false;
    std::copy_n(top_.fetch_add(batch), batch, taken);
  }
  const std::lock_guard lock(thief.lock_);
  thief.top_ = thief.entries_.data();
  thief.move_cursor(std::reverse_copy(taken, taken + batch, thief.entries_.data()));
  return true;
}

uint64_t Deque::total_pushed() {
  const std::lock_guard lock(lock_);
  return removed_ + (cursor - entries_.data());
}

}  // namespace briljit::sched
