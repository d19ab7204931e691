#include "sched/stack.h"

#include <algorithm>
#include <bit>
#include <memory>
#include <new>
#include <utility>

#include "base/assertion.h"

namespace briljit::sched {
namespace {

// Larger segments get their own mapping, so that their memory returns to the system.
constexpr size_t largest_pooled = size_t{64} << 10;
constexpr size_t reservation_bytes = size_t{8} << 20;
constexpr size_t smallest_growth = 2048;
constexpr uint32_t hot_entries = 8;

Mapping map_stacks(size_t bytes, bool is_dense) {
  Mapping memory(bytes);
  if (is_dense && huge_page_bytes() <= bytes)
    use_huge_pages(memory.start(), bytes);
  return memory;
}

}  // namespace

Segment* SegmentPool::acquire(size_t bytes) {
  const std::lock_guard lock(mutex_);
  char* end = nullptr;
  if (bytes > largest_pooled) {
    Mapping memory = map_stacks(bytes, bytes > reservation_bytes);
    end = memory.end();
    large_segments_.emplace(end - bytes, std::move(memory));
  } else if (SizeClass& pool = classes_[std::countr_zero(bytes)]; pool.free != nullptr) {
    end = reinterpret_cast<char*>(std::exchange(pool.free, pool.free->previous) + 1);
  } else {
    if (pool.left == 0) {
      const bool is_dense = bytes <= smallest_growth && pool.reservations++ > 0;
      pool.next = reservations_.emplace_back(map_stacks(reservation_bytes, is_dense)).start();
      pool.left = reservation_bytes;
    }
    pool.left -= bytes;
    end = pool.next += bytes;
  }
  used_bytes_ += bytes;
  peak_bytes_ = std::max(peak_bytes_, used_bytes_);
  return new (end - sizeof(Segment)) Segment{nullptr, nullptr, bytes};
}

void SegmentPool::release(Segment* segment) {
  while (segment != nullptr) {
    Segment* released = std::exchange(segment, segment->spare);
    if (released->is_piece()) {
      const std::unique_ptr<Piece> piece(static_cast<Piece*>(released));
      if (--piece->whole->pieces != 0)
        continue;
      released = std::unique_ptr<Piece::Whole>(piece->whole)->segment;
    }
    const std::lock_guard lock(mutex_);
    used_bytes_ -= released->bytes;
    if (released->bytes > largest_pooled)
      large_segments_.erase(released->bottom());
    else
      released->previous =
          std::exchange(classes_[std::countr_zero(released->bytes)].free, released);
  }
}

size_t SegmentPool::used_bytes() {
  const std::lock_guard lock(mutex_);
  return used_bytes_;
}

size_t SegmentPool::peak_bytes() {
  const std::lock_guard lock(mutex_);
  return peak_bytes_;
}

Stack::~Stack() {
  pool_.release(first());
  pool_.release(set_aside_);
}

Segment* Stack::first() const {
  Segment* segment = current_;
  while (segment->previous != nullptr)
    segment = segment->previous;
  return segment;
}

void Stack::reset(size_t allowance) {
  current_ = first();
  if (set_aside_ != nullptr)
    pool_.release(std::exchange(current_, std::exchange(set_aside_, nullptr)));
  else if (current_->is_piece())
    pool_.release(std::exchange(current_, pool_.acquire(first_bytes_)));
  if (current_->spare != nullptr)
    pool_.release(std::exchange(current_->spare, nullptr));
  allow(allowance);
}

void Stack::allow(size_t allowance) {
  allowance_ = allowance;
  const size_t allowed = allowance - std::min(allowance, current_->below);
  limit_ = top() - std::min(allowed, static_cast<size_t>(top() - current_->bottom()) - reserve);
}

char* Stack::top_above(const void* address) const {
  Segment* segment = current_;
  while (segment != nullptr && !segment->holds(address))
    segment = segment->previous;
  return segment == nullptr ? nullptr : segment->top();
}

size_t Stack::depth_at(const void* address) const {
  Segment* segment = current_;
  while (segment->previous != nullptr && !segment->holds(address))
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
    const size_t doubled = current_->is_piece() ? largest_pooled : current_->bytes * 2;
    current_->spare = pool_.acquire(std::max({smallest_growth, doubled, std::bit_ceil(needed)}));
    current_->spare->previous = current_;
  }
  current_ = current_->spare;
  current_->below = below;
  if (const uint32_t entries = ++current_->entries;
      entries >= hot_entries && std::has_single_bit(entries))
    current_->moves_left = entries;
  allow(allowance_);
  return true;
}

bool Stack::keeps_segment(size_t bytes) {
  if (current_->moves_left == 0 || top() - limit_ < static_cast<ptrdiff_t>(bytes))
    return false;
  --current_->moves_left;
  return true;
}

void Stack::shrink() {
  BRILJIT_ASSERT(current_->previous != nullptr);
  pool_.release(std::exchange(current_->spare, nullptr));
  current_ = current_->previous;
  allow(allowance_);
}

void Stack::split(char* address, Stack& lower, size_t allowance) {
  Segment* segment = current_;
  while (!segment->holds(address))
    segment = segment->previous;
  const bool is_current = segment == current_;
  if (!segment->is_piece()) {
    auto* piece = new Piece{{segment->previous, segment->spare, 0, segment->below},
                            new Piece::Whole{segment, 1},
                            segment->bottom(),
                            segment->top()};
    if (piece->previous != nullptr)
      piece->previous->spare = piece;
    segment = piece;
  }
  auto& given = *static_cast<Piece*>(segment);
  const size_t depth = given.below + (given.end - address);
  auto* kept = new Piece{{nullptr, given.spare, 0, depth}, given.whole, given.start, address};
  ++given.whole->pieces;
  if (kept->spare != nullptr)
    kept->spare->previous = kept;
  given.spare = nullptr;
  given.start = address - reserve;
  lower.set_aside_ = std::exchange(lower.current_, &given);
  lower.allow(allowance_);
  if (is_current)
    current_ = kept;
  allow(std::max(allowance_, depth + allowance));
}

bool Stack::reclaim() {
  if (!current_->is_piece())
    return false;
  auto& piece = *static_cast<Piece*>(current_);
  char* const bottom = piece.whole->segment->bottom();
  if (piece.whole->pieces != 1 || std::exchange(piece.start, bottom) == bottom)
    return false;
  allow(allowance_);
  return true;
}

}  // namespace briljit::sched
