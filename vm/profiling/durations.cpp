#include "vm/profiling/durations.h"

#include <algorithm>
#include <bit>

namespace briljit::vm {

// A bucket is named by the leading eight bits of its durations, and by how many bits follow them.
void Durations::add(uint64_t nanoseconds) {
  const uint64_t dropped_bits = std::bit_width(nanoseconds >> 8);
  const size_t index = 128 * dropped_bits + (nanoseconds >> dropped_bits);
  if (index >= buckets_.size())
    buckets_.resize(index + 1);
  ++buckets_[index].count;
  buckets_[index].total += nanoseconds;
  ++count_;
  total_ += nanoseconds;
  least_ = std::min(least_, nanoseconds);
  most_ = std::max(most_, nanoseconds);
}

void Durations::add(const Durations& other) {
  buckets_.resize(std::max(buckets_.size(), other.buckets_.size()));
  for (size_t i = 0; i < other.buckets_.size(); ++i) {
    buckets_[i].count += other.buckets_[i].count;
    buckets_[i].total += other.buckets_[i].total;
  }
  count_ += other.count_;
  total_ += other.total_;
  least_ = std::min(least_, other.least_);
  most_ = std::max(most_, other.most_);
}

uint64_t Durations::percentile(uint64_t percent) const {
  uint64_t seen = 0;
  for (const Bucket& bucket : buckets_)
    if (bucket.count != 0 && (seen += bucket.count) * 100 >= count_ * percent)
      return bucket.total / bucket.count;
  return 0;
}

}  // namespace briljit::vm
