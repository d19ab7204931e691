// Finds data races in a run of one thread at a time.
//
// As in FastTrack (Flanagan and Freund, 2009), a cell keeps its last write, and its reads since
// then unless they are ordered. But a thread knows a set of strands in place of a vector clock, so
// a thread that has ended leaves nothing behind to be reused. What keeps memory small is that
// strands which all threads know alike can never be told apart again. A collection makes them one.
#pragma once

#include "examine/free_log.h"
#include "examine/number_sets.h"
#include "examine/readers.h"

namespace briljit::examine {

// The batons that a thread holds, or zeros. Strands that had the same baton are ordered.
using Hands = std::array<uint32_t, 2>;
constexpr bool are_empty(Hands hands) {
  return (hands[0] | hands[1]) == 0;
}

class RaceDetector {
 public:
  // An earlier access that is not ordered before the present one.
  struct Race {
    Site earlier;
    uintptr_t address;  // The cell starts less than 2^shift bytes from here.
  };
  struct Freed {
    Site allocated, freed;
    bool is_ordered;  // Before the present access.
  };

  explicit RaceDetector(ShadowBudget& budget) : shadow_(budget) {}

  // The accesses that follow are by the thread that knows this. `strand` is its own, or zero.
  void run_as(NumberSet& known, uint64_t strand, Hands hands) {
    known_ = &known;
    hands_ = hands;
    strand_ = strand >= first_young_ ? strand : no_strand;
  }
  // Null, or more strands that it is known to come after.
  void set_glimpsed(const NumberSet* strands) { glimpsed_ = strands; }
  uint64_t strand() const { return strand_ == no_strand ? 0 : strand_; }
  uint64_t next_strand() const { return next_strand_; }
  // The running thread has let another know what it knows.
  void end_strand() { strand_ = no_strand; }
  // False if a collection has left no way to tell.
  bool surely_has(const NumberSet& known, uint64_t strand) const {
    return strand >= first_young_ && (known.plainly_has(strand) || sets_.has(known, strand));
  }
  void unite(NumberSet& known, const NumberSet& other, NumberRange later) {
    sets_.unite(known, other);
    if (later.end != later.first)
      sets_.add_range(known, later.first, later.end);
  }
  // If so, the running thread knows all that the writer knew, and all that earlier writers did.
  bool knows_last_write(Cells at) { return next_strand_ == 1 || has(strand_of(shadow_[at].write)); }
  bool follows_last_write(Cells at) { return knows(shadow_[at].write); }
  // After a read: whether the running thread knows all the other reads since the last write.
  bool has_one_last_read(Cells at) {
    return next_strand_ != 1 && !Readers::is_link(shadow_[at].reads);
  }

  // These return the site of an access that this one races with, or zero.
  Site read(Cells at, Site site) {
    ShadowCell& cell = shadow_[at];
    return is_own(cell.reads, 0) || is_own(cell.write, 0) ? 0 : read_anew(cell, site);
  }
  Site write(Cells at, Site site) {
    ShadowCell& cell = shadow_[at];
    return is_own(cell.write, 0) ? 0 : write_anew(cell, site);
  }
  // An atomic access comes after the cell's earlier ones unless both read, even where the thread
  // has not been told so.
  Site read_atomically(Cells at, Site site) { return read_anew(shadow_[at], atomic_bit | site); }
  Site write_atomically(Cells at, Site site);

  void allocate(Cells cells, Site site) { header_of(cells).write = site; }
  // For memory that a collector may have reclaimed.
  void forget(Cells cells, size_t bytes) { shadow_.clear(cells, bytes); }
  std::optional<Race> free(Block block, size_t bytes, Site site);
  Site allocation_site(Cells cells) { return site_of(header_of(cells).write); }
  // Nothing if it was too long ago.
  std::optional<Freed> find_freed(Block block);

  bool is_collection_due() const { return collected_bytes() > limit_; }
  // `sets` are all that exist, and `ranges` all that may yet be added to one.
  void collect(std::span<NumberSet* const> sets, std::span<const NumberRange> ranges);

 private:
  static constexpr uint64_t no_strand = UINT64_MAX;
  static constexpr size_t least_room = size_t{2} << 20;
  class Merging;

  // The word before an allocation has a cell too. It holds the allocation's site and the log's
  // hint.
  ShadowCell& header_of(Cells cells) { return shadow_[{cells.address - 8, cells.shift}]; }
  size_t collected_bytes() const {
    return sets_.bytes() + readers_.bytes() + (next_strand_ - first_young_) * 2 * sizeof(uint64_t);
  }
  bool has(uint64_t strand) { return known_->plainly_has(strand) || has_in_tree(strand); }
  bool knows(Access access) {
    const uint64_t strand = strand_of(access);
    return has(strand) || (!are_empty(hands_) && shares_baton(strand)) ||
           (glimpsed_ != nullptr && sets_.has(*glimpsed_, strand));
  }
  // Its place among the survivors, and then the young.
  size_t rank_of(uint64_t strand) const;
  bool shares_baton(uint64_t strand) const;
  // Whether the running strand made this access, and it is of this kind: zero or `atomic_bit`.
  bool is_own(Access access, Access kind) const {
    return access >> site_bits == 2 * strand_ + (kind >> site_bits);
  }
  bool has_in_tree(uint64_t strand);
  bool knows_every_strand() const;
  Access own_access(Access without_strand);
  Site read_anew(ShadowCell& cell, Access without_strand);
  Site write_anew(ShadowCell& cell, Site site);
  Site race_with_list(Access reads);
  Site race_with_reads(Access reads);
  Site race_with_plain_reads(Access reads);
  Site race_with_write(const ShadowCell& cell);

  uint64_t strand_ = no_strand;
  NumberSet* known_ = nullptr;
  const NumberSet* glimpsed_ = nullptr;
  Hands hands_{};
  Shadow shadow_;
  NumberSets sets_;
  Readers readers_;
  FreeLog log_;
  uint64_t next_strand_ = 1;
  uint64_t first_young_ = 1;          // Strands from here on began after the last collection.
  std::vector<uint64_t> survivors_;   // The others that are in use, in order.
  std::vector<Hands> hands_by_rank_;  // It ends with the last strand that had a baton.
  size_t limit_ = least_room;

  // What has lately been found to be known. A collection makes it wrong.
  struct Memo {
    std::array<std::pair<uint64_t, uint64_t>, 32> in_tree{};  // A strand and its tree.
    Access list = 0;
    uint64_t knower_of_list = 0;
    uint64_t knower_of_all = 0, end_of_all = 0;  // A strand that knows all those below the end.
    uint64_t links_walked = 0;
  } memo_;
};

}  // namespace briljit::examine
