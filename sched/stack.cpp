#include "sched/stack.h"

#include <sys/mman.h>

#include <algorithm>
#include <bit>
#include <new>
#include <utility>

#include "base/assertion.h"

namespace briljit::sched {
namespace {

// Larger segments get their own mapping, so that their memory returns to the system.
constexpr size_t largest_pooled = size_t{64} << 10;
constexpr size_t reservation_bytes = size_t{8} << 20;
constexpr size_t smallest_growth = 2048;

char* map(size_t bytes, bool dense) {
  void* start = mmap(nullptr, bytes, PROT_READ | PROT_WRITE,
                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (start == MAP_FAILED)
    throw std::bad_alloc();
  madvise(start, bytes, dense ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
  return static_cast<char*>(start);
}

}  // namespace

SegmentPool::~SegmentPool() {
  for (const auto& [start, bytes] : reservations_)
    munmap(start, bytes);
}

Segment* SegmentPool::acquire(size_t bytes) {
  const std::lock_guard lock(mutex_);
  used_bytes_ += bytes;
  peak_bytes_ = std::max(peak_bytes_, used_bytes_);
  char* end = nullptr;
  if (bytes > largest_pooled) {
    end = map(bytes, bytes > reservation_bytes) + bytes;
  } else if (SizeClass& pool = classes_[std::countr_zero(bytes)]; pool.free != nullptr) {
    end = reinterpret_cast<char*>(std::exchange(pool.free, pool.free->previous) + 1);
  } else {
    if (pool.left == 0) {
      pool.next = map(reservation_bytes, bytes <= smallest_growth && pool.reservations++ > 0);
      pool.left = reservation_bytes;
      reservations_.emplace_back(pool.next, reservation_bytes);
    }
    pool.left -= bytes;
    end = pool.next += bytes;
  }
  return new (end - sizeof(Segment)) Segment{nullptr, nullptr, bytes};
}

void SegmentPool::release(Segment* segment) {
  while (segment != nullptr) {
    Segment* released = std::exchange(segment, segment->spare);
    const std::lock_guard lock(mutex_);
    used_bytes_ -= released->bytes;
    if (released->bytes > largest_pooled)
      munmap(released->bottom(), released->bytes);
    else
      released->previous =
          std::exchange(classes_[std::countr_zero(released->bytes)].free, released);
  }
}

size_t SegmentPool::peak_bytes() {
  const std::lock_guard lock(mutex_);
  return peak_bytes_;
}

Stack::~Stack() {
  reset(0);
  pool_.release(current_);
}

void Stack::reset(size_t allowance) {
  while (current_->previous != nullptr)
    current_ = current_->previous;
  pool_.release(std::exchange(current_->spare, nullptr));
  allow(allowance);
}

void Stack::allow(size_t allowance) {
  allowance_ = allowance;
  const size_t allowed = allowance - std::min(allowance, current_->below);
  limit_ = top() - std::min(allowed, current_->bytes - sizeof(Segment) - reserve);
}

size_t Stack::depth_at(const void* address) const {
  Segment* segment = current_;
  while (segment->previous != nullptr && (address > segment->top() || address < segment->bottom()))
    segment = segment->previous;
  return segment->below + (segment->top() - static_cast<const char*>(address));
}

bool Stack::grow(size_t bytes) {
  const size_t below = current_->below + (top() - limit_);
  if (below + bytes > allowance_)
    return false;
  const size_t needed = bytes + sizeof(Segment) + reserve;
  if (current_->spare == nullptr || current_->spare->bytes < needed) {
    pool_.release(std::exchange(current_->spare, nullptr));
    current_->spare =
        pool_.acquire(std::max({smallest_growth, current_->bytes * 2, std::bit_ceil(needed)}));
    current_->spare->previous = current_;
  }
  current_ = current_->spare;
  current_->below = below;
  allow(allowance_);
  return true;
}

void Stack::shrink() {
  BRILJIT_ASSERT(current_->previous != nullptr);
  pool_.release(std::exchange(current_->spare, nullptr));
  current_ = current_->previous;
  allow(allowance_);
}

}  // namespace briljit::sched
