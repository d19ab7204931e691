#include "heap/pacing.h"

#include <algorithm>
#include <utility>

namespace briljit::heap {
namespace {

// The heap may grow to the most that has lately been live, and beyond that by this many halves of
// what usually is, since that is what a collection costs. Each worker adds some headroom.
constexpr size_t growth_in_halves = 3;
constexpr size_t headroom = size_t{3} << 20;
// What is usually live is an average, in which the last collection has this part.
constexpr size_t averaged_collections = 4;
// "Lately" is this period and the one before. A heap whose live data comes and goes would otherwise
// keep shrinking, and pay for its page faults again.
constexpr std::chrono::milliseconds shortest_period{500};
constexpr uint64_t least_collections_in_period = 2;
// Live data that has grown for more collections than this is expected to go on for as many more.
constexpr uint64_t growth_by_chance = 8;

}  // namespace

Pacing::Pacing(size_t largest_size, std::optional<uint64_t> seed)
    : largest_size_(largest_size), budget_(seed ? 0 : std::min(headroom, largest_size)) {
  if (seed)
    random_.emplace(*seed);
}

void Pacing::note_collection(bool was_hasty, size_t live_bytes, size_t root_bytes, size_t workers) {
  ++collections_;
  if (random_) {
    // The gaps grow, so that every program gets to its end.
    const size_t widest = collections_ * collections_ * 16 + (live_bytes + root_bytes) / 16 + 200;
    size_ = std::min(live_bytes + (*random_)() % widest, largest_size_);
    hasty_left_ = (*random_)() % 4 == 0 ? 1 : 0;
  } else if (was_hasty) {
    note_hasty(live_bytes);
  } else {
    note_exact(live_bytes, headroom * workers + root_bytes);
  }
  budget_ = size_ - std::min(size_, live_bytes);
}

void Pacing::note_exact(size_t live_bytes, size_t extra_bytes) {
  growing_for_ = std::exchange(last_live_bytes_, live_bytes) < live_bytes ? growing_for_ + 1 : 0;
  hasty_left_ = growing_for_ - std::min(growing_for_, growth_by_chance);

  const auto now = std::chrono::steady_clock::now();
  if (now - period_.start >= shortest_period && period_.collections >= least_collections_in_period)
    earlier_peak_ = std::exchange(period_, {now}).peak;
  ++period_.collections;
  period_.peak = std::max(period_.peak, live_bytes);
  // An average would lag far behind steady growth.
  const size_t weight = allows_haste() ? 1 : std::min<size_t>(collections_, averaged_collections);
  usual_live_bytes_ = (usual_live_bytes_ * (weight - 1) + live_bytes) / weight;
  size_ = std::min(largest_size_, std::max(period_.peak, earlier_peak_) +
                                      growth_in_halves * usual_live_bytes_ / 2 + extra_bytes);
}

// Haste ends once half of the room that the last exact collection left has gone, since garbage may
// have taken it. A program where that keeps happening at once is seldom collected in haste.
void Pacing::note_hasty(size_t live_bytes) {
  if (2 * live_bytes < last_live_bytes_ + size_) {
    ++growing_for_;
    --hasty_left_;
  } else {
    growing_for_ /= 2;
    hasty_left_ = 0;
  }
}

}  // namespace briljit::heap
