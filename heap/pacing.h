// Decides how much may be allocated before the next collection, and whether that one may be hasty.
//
// Live data that grows slowly beside much garbage is marked hundreds of times, and an *exact*
// collection pays a cache miss for each node of a list, one after the other. A *hasty* collection
// takes all that the last one marked as roots instead. It can read those in the order of their
// addresses, on any number of workers, but it keeps the ones that have died since. So only an exact
// collection lets the heap grow, or shows that it is full.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <random>

namespace briljit::heap {

class Pacing {
 public:
  // A collection is due when the heap has `largest_size` bytes, at the latest. With a seed, both
  // answers are random, for testing.
  Pacing(size_t largest_size, std::optional<uint64_t> seed);

  bool is_random() const { return random_.has_value(); }
  size_t budget() const { return budget_; }
  bool allows_haste() const { return hasty_left_ != 0; }

  // The next collection is due later if this one has had many `root_bytes` to read.
  void note_collection(bool was_hasty, size_t live_bytes, size_t root_bytes, size_t workers);

 private:
  void note_exact(size_t live_bytes, size_t extra_bytes);
  void note_hasty(size_t live_bytes);

  const size_t largest_size_;
  std::optional<std::mt19937_64> random_;
  uint64_t collections_ = 0;
  size_t size_ = 0;  // Of the heap, when the next collection is due.
  size_t budget_ = 0;

  // As exact collections have found the live data.
  size_t last_live_bytes_ = 0;
  size_t usual_live_bytes_ = 0;
  struct Period {
    std::chrono::steady_clock::time_point start;
    uint64_t collections = 0;
    size_t peak = 0;
  } period_{std::chrono::steady_clock::now()};
  size_t earlier_peak_ = 0;

  uint64_t growing_for_ = 0;  // So many collections.
  uint64_t hasty_left_ = 0;
};

}  // namespace briljit::heap
