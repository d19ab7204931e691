// The order that atomic accesses give. A read is ordered with the writes of its cell, and not with
// other reads.
//
// Each access must leave its thread's Past in the cell, and a loop over a large table would spend
// its time copying them. But until a thread learns something from another, its Past gains only its
// own strands, which have consecutive numbers. So a cell names a snapshot, which many cells share,
// and says how many strands came after it. Reads are listed, since most are never awaited.
#pragma once

#include "examine/batons.h"

namespace briljit::examine {

// Timelines must last as long as this does, but may be reset for other threads.
class AtomicCells {
 public:
  enum class Kind : uint8_t { read, write, swap };  // A `cas` that fails is a read.
  struct Allocation {
    uint64_t name;  // Not zero.
    size_t length;
  };

  explicit AtomicCells(Ordering& ordering)
      : ordering_(ordering),
        cells_(ordering.budget),
        released_(ordering.budget),
        batons_(ordering) {}

  // An access by the running thread. `check` passes it to the detector.
  template <class Check>
  void access(uintptr_t address, Allocation allocation, Kind kind, Check check) {
    const Cells at{address, word_shift};
    const bool writes = kind != Kind::read;
    // A loop that only spins or counts adds nothing after its first round.
    const uint64_t mark = address + (writes ? 1 : 0);
    if (ordering_.effort != Effort::full && skips(at, allocation)) {
      check();
    } else if (!ordering_.is_at_mark(mark)) {
      ShadowCell& cell = acquire(at, writes);
      check();
      if (writes)
        cell = {release(), 0};
      else
        add_read(cell.reads, at);
      ordering_.mark = mark;
    }
    if (ordering_.effort == Effort::direct)
      order_directly(at, kind);
  }

  void forget(uintptr_t address, size_t count);

  // For a collection, which must follow.
  void list_sets(std::vector<NumberSet*>& sets, std::vector<NumberRange>& ranges);

 private:
  static constexpr int word_shift = 3;
  static constexpr size_t least_room = size_t{128} << 10;
  // Locks and flags are few, and tend to be in short allocations. A long one with more atomic cells
  // than that is taken for a table, and may be skipped whole.
  static constexpr size_t few_cells = 8;
  static constexpr size_t most_cells = 64;
  static constexpr int table_bits = 4;
  class Compaction;

  struct Snapshot {
    Past past;
    uint64_t next_strand = 0;
    const Timeline* thread = nullptr;  // Null if it unites those of threads that are gone.
    uint64_t serial = UINT64_MAX;      // What `thread` had at the time.
  };

  // A snapshot's index above the count of later strands. Zero names an empty Past.
  using Release = uint64_t;
  static constexpr int count_bits = 32;
  static constexpr uint64_t most_strands = (uint64_t{1} << count_bits) - 1;

  // Zero, one release, or the index of a link with the top bit set. No link is in two lists.
  using Reads = uint64_t;
  static constexpr Reads link_bit = Reads{1} << 63;
  struct Link {
    Release read;
    Reads rest;
  };

  Release& newest(Reads& list) { return list < link_bit ? list : links_[list - link_bit].read; }
  Reads rest(Reads list) const { return list < link_bit ? 0 : links_[list - link_bit].rest; }
  Reads with(Release read, Reads list);

  const Snapshot& snapshot_of(Release release) const { return snapshots_[release >> count_bits]; }
  bool is_own(Release release) const {
    return snapshot_of(release).serial == ordering_.running().serial;
  }
  size_t bytes() const {
    return snapshots_.size() * sizeof(Snapshot) + links_.size() * sizeof(Link);
  }
  static NumberRange later_strands(const Snapshot& snapshot, Release release) {
    return {snapshot.next_strand, snapshot.next_strand + (release & most_strands)};
  }
  bool skips(Cells at, Allocation allocation) {
    uint64_t& table = tables_[allocation.name * golden_step >> (64 - table_bits)];
    if (table == allocation.name)
      return true;
    const bool is_long = allocation.length > few_cells;
    if (used_ < (is_long ? few_cells : most_cells) || cells_.find(at) != nullptr)
      return false;
    table = is_long ? allocation.name : table;
    return ordering_.has_skipped = true;
  }
  void order_directly(Cells at, Kind kind);
  ShadowCell& acquire(Cells at, bool writes);
  Release add(Snapshot snapshot);
  Release release();
  void await(Release release, bool has_its_strands);
  void add_read(Reads& reads, Cells at);
  void sweep(const std::function<bool(std::span<ShadowCell>)>& visit) {
    cells_.sweep(visit);
    released_.sweep(visit);
  }
  void compact();

  Ordering& ordering_;
  Shadow cells_;     // Each holds the release of its last write, and the Reads since then.
  Shadow released_;  // Under Effort::direct. Each holds the release of a write, and no Reads.
  Batons batons_;
  std::vector<Snapshot> snapshots_{1};
  std::vector<Link> links_;
  Release latest_ = 0;  // The running thread's last snapshot, until it has learned more.
  uint64_t last_serial_ = 0;
  size_t limit_ = least_room;
  size_t used_ = 0;                                 // Of `cells_`.
  std::array<uint64_t, 1 << table_bits> tables_{};  // Recent ones, by a hash of their names.
};

}  // namespace briljit::examine
