// A summary of any number of durations, in a fixed amount of memory.
#pragma once

#include <cstdint>
#include <vector>

namespace briljit::vm {

// Durations that differ by under one part in 128 may share a bucket, which keeps their mean. So a
// quantile is that accurate, and is exact when there are few.
class Durations {
 public:
  void add(uint64_t nanoseconds);
  void add(const Durations& other);

  uint64_t count() const { return count_; }
  uint64_t total() const { return total_; }
  uint64_t least() const { return count_ == 0 ? 0 : least_; }
  uint64_t most() const { return most_; }
  // The least duration that so many in a hundred do not exceed. Zero if there are none.
  uint64_t percentile(uint64_t percent) const;

 private:
  struct Bucket {
    uint64_t count = 0, total = 0;
  };

  std::vector<Bucket> buckets_;  // As many as the longest needs.
  uint64_t count_ = 0, total_ = 0, least_ = UINT64_MAX, most_ = 0;
};

}  // namespace briljit::vm
