#include "examine/race_detector.h"

#include <algorithm>
#include <numeric>
#include <stdexcept>

#include "base/assertion.h"

namespace briljit::examine {
namespace {

constexpr size_t least_log_room = size_t{1} << 20;

}  // namespace

bool RaceDetector::has_in_tree(uint64_t strand) {
  const std::pair fact(strand, uint64_t{known_->height} << 32 | known_->tree);
  auto& memo = memo_.in_tree[strand % memo_.in_tree.size()];
  if (memo != fact && sets_.has(*known_, strand))
    memo = fact;
  return memo == fact;
}

inline size_t RaceDetector::rank_of(uint64_t strand) const {
  BRILJIT_ASSERT(strand <= next_strand_);
  return strand >= first_young_ ? survivors_.size() + strand - first_young_
                                : std::ranges::lower_bound(survivors_, strand) - survivors_.begin();
}

bool RaceDetector::shares_baton(uint64_t strand) const {
  const size_t rank = rank_of(strand);
  return rank < hands_by_rank_.size() &&
         std::ranges::any_of(hands_by_rank_[rank], [&](uint32_t baton) {
           return baton != 0 && (baton == hands_[0] || baton == hands_[1]);
         });
}

// A strand gets its number at its first access, so threads that touch no memory cost nothing.
Access RaceDetector::own_access(Access without_strand) {
  BRILJIT_ASSERT(known_ != nullptr && strand_of(without_strand) == 0);
  if (strand_ == no_strand) {
    if (next_strand_ == strand_of(Readers::link_bit))
      throw std::runtime_error("the run is too long for --races");
    strand_ = next_strand_++;
    sets_.add(*known_, strand_);
    if (!are_empty(hands_)) {
      hands_by_rank_.resize(rank_of(strand_));
      hands_by_rank_.push_back(hands_);
    }
  }
  return with_strand(without_strand, strand_);
}

Site RaceDetector::read_anew(ShadowCell& cell, Access without_strand) {
  if (is_own(readers_.newest(cell.reads), without_strand & atomic_bit))
    return 0;
  if (!is_atomic(cell.write & without_strand) && !knows(cell.write))
    return site_of(cell.write);
  // A write that is ordered after this read is also after those that this one knows.
  Access others = cell.reads;
  while (others != 0 && knows(readers_.newest(others)))
    others = readers_.rest(others);
  cell.reads = readers_.with(own_access(without_strand), others);
  return 0;
}

bool RaceDetector::knows_every_strand() const {
  uint64_t strand = next_strand_;
  while (strand > first_young_ && sets_.has(*known_, strand - 1))
    --strand;
  return strand == first_young_ &&
         std::ranges::all_of(survivors_, [&](uint64_t old) { return sets_.has(*known_, old); });
}

// A thread that has joined all the readers need not walk every cell's list. Finding that out costs
// no more than the walks since the last attempt.
Site RaceDetector::race_with_list(Access reads) {
  for (Access list = reads; list != 0; list = readers_.rest(list), ++memo_.links_walked)
    if (const Access read = readers_.newest(list); !knows(read))
      return site_of(read);
  memo_.list = reads;
  memo_.knower_of_list = strand_;
  if (memo_.links_walked > survivors_.size() + next_strand_ - first_young_) {
    memo_.links_walked = 0;
    memo_.knower_of_all = knows_every_strand() ? strand_ : 0;
    memo_.end_of_all = next_strand_;
  }
  return 0;
}

inline Site RaceDetector::race_with_reads(Access reads) {
  if (!Readers::is_link(reads))
    return knows(reads) ? 0 : site_of(reads);
  const bool is_known = (reads == memo_.list && strand_ == memo_.knower_of_list) ||
                        (strand_ == memo_.knower_of_all && next_strand_ == memo_.end_of_all);
  return is_known ? 0 : race_with_list(reads);
}

// A long list is most often of plain reads in an earlier phase, which are known all at once.
Site RaceDetector::race_with_plain_reads(Access reads) {
  if (!is_atomic(readers_.newest(reads)) && race_with_reads(reads) == 0)
    return 0;
  for (; reads != 0; reads = readers_.rest(reads))
    if (const Access read = readers_.newest(reads); !is_atomic(read) && !knows(read))
      return site_of(read);
  return 0;
}

inline Site RaceDetector::race_with_write(const ShadowCell& cell) {
  return knows(cell.write) ? race_with_reads(cell.reads) : site_of(cell.write);
}

Site RaceDetector::write_anew(ShadowCell& cell, Site site) {
  const Access access = own_access(site);
  const Site earlier = race_with_write(cell);
  cell = {access, 0};
  return earlier;
}

Site RaceDetector::write_atomically(Cells at, Site site) {
  const ShadowCell old = std::exchange(shadow_[at], {own_access(atomic_bit | site), 0});
  if (!is_atomic(old.write) && !knows(old.write))
    return site_of(old.write);
  return old.reads == 0 ? 0 : race_with_plain_reads(old.reads);
}

std::optional<RaceDetector::Race> RaceDetector::free(Block block, size_t bytes, Site site) {
  const Access access = own_access(site);
  std::optional<Race> race;
  shadow_.clear(block.cells, bytes, [&](const ShadowCell& cell, uintptr_t address) {
    if (const Site earlier = race ? 0 : race_with_write(cell))
      race = {earlier, address};
  });
  if (ShadowCell& header = header_of(block.cells); !race)
    header = {0, log_.add(header.reads, block, site_of(header.write), access,
                          std::max(least_log_room, shadow_.bytes() / sizeof(FreeLog::Run)))};
  return race;
}

std::optional<RaceDetector::Freed> RaceDetector::find_freed(Block block) {
  const std::optional<FreeLog::Run> run = log_.find(block);
  if (!run)
    return std::nullopt;
  return Freed{run->allocated, site_of(run->free), knows(run->free)};
}

// Gives each strand the number of the first that is in the same sets, and had the same batons.
class RaceDetector::Merging {
 public:
  Merging(const RaceDetector& detector, std::span<NumberSet* const> sets,
          std::span<const NumberRange> ranges)
      : detector_(detector), strands_(detector.survivors_) {
    strands_.resize(detector.rank_of(detector.next_strand_));
    std::iota(strands_.begin() + detector.survivors_.size(), strands_.end(), detector.first_young_);
    leaders_ = detector.sets_.fingerprints(sets, ranges, strands_);
    for (size_t i = 0; i < detector.hands_by_rank_.size(); ++i)
      leaders_[i] += scramble(std::bit_cast<uint64_t>(detector.hands_by_rank_[i]));
    WordMap<uint64_t> ranks;
    // Most are in the same sets as the one before, which saves a lookup.
    uint64_t word = 0;
    uint64_t leader = 0;
    for (size_t i = 0; i < leaders_.size(); ++i) {
      if (const uint64_t next = leaders_[i] | 1; std::exchange(word, next) != next) {
        uint64_t& rank = ranks[word];
        rank = rank == 0 ? i + 1 : rank;
        leader = rank - 1;
      }
      leaders_[i] = leader;
    }
    is_used_.resize(strands_.size());
  }

  size_t size() const { return strands_.size(); }

  // Returns the rank of the new strand.
  size_t rename(Access& access) {
    const uint64_t strand = strand_of(access);
    if (strand == 0)
      return 0;
    if (std::exchange(last_strand_, strand) != strand) {
      last_leader_ = leaders_[detector_.rank_of(strand)];
      is_used_[last_leader_] = 1;
    }
    access = with_strand(access, strands_[last_leader_]);
    return last_leader_;
  }

  // What belongs to the strands that are still in use.
  template <class T>
  std::vector<T> surviving(const std::vector<T>& by_rank) const {
    std::vector<T> used;
    for (size_t i = 0; i < by_rank.size(); ++i)
      if (is_used_[i] != 0)
        used.push_back(by_rank[i]);
    return used;
  }
  std::vector<uint64_t> survivors() const { return surviving(strands_); }

 private:
  const RaceDetector& detector_;
  std::vector<uint64_t> strands_;
  std::vector<uint64_t> leaders_;  // Ranks in `strands_`.
  std::vector<uint8_t> is_used_;
  uint64_t last_strand_ = 0;
  size_t last_leader_ = 0;
};

void RaceDetector::collect(std::span<NumberSet* const> sets, std::span<const NumberRange> ranges) {
  Merging merging(*this, sets, ranges);
  Readers::Compaction lists(readers_);
  std::vector<std::span<ShadowCell>> tiles_with_lists;
  shadow_.sweep([&](std::span<ShadowCell> cells) {
    Access seen = 0;
    for (ShadowCell& cell : cells) {
      seen |= cell.write | strand_of(cell.reads) << strand_shift;
      merging.rename(cell.write);
      if (Readers::is_link(cell.reads))
        lists.mark(cell.reads);
      else
        merging.rename(cell.reads);
    }
    if (Readers::is_link(seen))
      tiles_with_lists.push_back(cells);
    return seen != 0;
  });
  if (merging.size() > UINT32_MAX / 2)
    throw std::bad_alloc();
  // An atomic read cannot stand for a plain one, since an atomic write races only with that.
  lists.run(2 * merging.size(),
            [&](Access& read) { return 2 * merging.rename(read) + (is_atomic(read) ? 1 : 0); });
  for (const std::span<ShadowCell> cells : tiles_with_lists)
    for (ShadowCell& cell : cells)
      if (Readers::is_link(cell.reads))
        cell.reads = lists.moved(cell.reads);
  for (FreeLog::Run& run : log_.runs)
    merging.rename(run.free);

  survivors_ = merging.survivors();
  BRILJIT_ASSERT(std::ranges::is_sorted(survivors_));
  hands_by_rank_ = merging.surviving(hands_by_rank_);
  sets_.keep_only(sets, survivors_, next_strand_);
  first_young_ = next_strand_;
  strand_ = no_strand;
  memo_ = {};
  // The next one waits until it has about as much to gain as to read.
  limit_ = 2 * collected_bytes() + least_room + shadow_.bytes() / 2 + ranges.size_bytes() +
           (sets.size() + survivors_.size() + log_.runs.size()) * sizeof(NumberSet);
}

}  // namespace briljit::examine
