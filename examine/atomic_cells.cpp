#include "examine/atomic_cells.h"

#include <algorithm>

namespace briljit::examine {

AtomicCells::Reads AtomicCells::with(Release read, Reads list) {
  if (list == 0)
    return read;
  links_.push_back({read, list});
  return link_bit + links_.size() - 1;
}

AtomicCells::Release AtomicCells::add(Snapshot snapshot) {
  snapshots_.push_back(std::move(snapshot));
  return (snapshots_.size() - 1) << count_bits;
}

AtomicCells::Release AtomicCells::release() {
  Timeline& thread = ordering_.running();
  const Past& past = ordering_.tell(thread);
  const uint64_t next_strand = ordering_.races.next_strand();
  if (std::exchange(ordering_.has_learned, false) || latest_ == 0 ||
      next_strand - snapshot_of(latest_).next_strand > most_strands) {
    if (thread.serial == 0)
      thread.serial = ++last_serial_;
    latest_ = add({past, next_strand, &thread, thread.serial});
  }
  return latest_ + (next_strand - snapshot_of(latest_).next_strand);
}

void AtomicCells::await(Release release, bool has_its_strands) {
  const Snapshot& snapshot = snapshot_of(release);
  if (!has_its_strands)
    ordering_.learn(ordering_.running().past, snapshot.past, later_strands(snapshot, release));
  if (!is_own(release))
    ordering_.follow(ordering_.running(), snapshot.past.longest);
}

ShadowCell& AtomicCells::acquire(Cells at, bool writes) {
  if (bytes() > limit_)
    compact();
  ShadowCell& cell = cells_[at];
  __builtin_prefetch(&cell);
  await(cell.write, ordering_.races.knows_last_write(at));
  if (writes)
    for (Reads list = cell.reads; list != 0; list = rest(list))
      await(newest(list), is_own(newest(list)));
  used_ += cell.is_used() ? 0 : 1;
  return cell;
}

// A lock is known by a baton that is used again. It releases nothing more, which saves time.
void AtomicCells::order_directly(Cells at, Kind kind) {
  if (bytes() > limit_)
    compact();
  if (kind == Kind::read) {
    if (ordering_.races.follows_last_write(at))
      return;
    const Release write = released_[at].write;
    ordering_.glimpse(snapshot_of(write).past, later_strands(snapshot_of(write), write));
    return;
  }
  if (!batons_.give_back(at) && kind == Kind::swap)
    batons_.take(ordering_.running(), at);
  if (!batons_.is_used_again(at))
    released_[at].write = release();
}

void AtomicCells::forget(uintptr_t address, size_t count) {
  cells_.clear({address, word_shift}, count << word_shift,
               [&](const ShadowCell& /*cell*/, uintptr_t /*address*/) { --used_; });
  released_.clear({address, word_shift}, count << word_shift);
  batons_.forget({address, word_shift}, count << word_shift);
  ordering_.mark = 0;
}

void AtomicCells::add_read(Reads& reads, Cells at) {
  const Release read = release();
  if (is_own(newest(reads)))
    newest(reads) = read;
  else
    reads = with(read, reads != 0 && ordering_.races.has_one_last_read(at) ? 0 : reads);
}

// Copies what the cells still name. Of each thread's reads, the last stands for all.
class AtomicCells::Compaction {
 public:
  explicit Compaction(AtomicCells& owner)
      : owner_(owner),
        snapshots_(std::exchange(owner.snapshots_, std::vector<Snapshot>(1))),
        links_(std::exchange(owner.links_, {})),
        moved_(snapshots_.size()) {}

  Release keep(Release release) {
    if (release == 0)
      return 0;
    Release& place = moved_[release >> count_bits];
    if (place == 0)
      place = owner_.add(snapshots_[release >> count_bits]);
    return place + (release & most_strands);
  }

  Reads keep_reads(Reads list) {
    if (list < link_bit)
      return keep(list);
    ++lists_;
    present_.clear();
    gone_.clear();
    for (; list >= link_bit; list = links_[list - link_bit].rest)
      sort(links_[list - link_bit].read);
    sort(list);
    Reads kept = 0;
    if (gone_.size() > most_gone)
      kept = unite_gone();
    else
      present_.insert(present_.end(), gone_.begin(), gone_.end());
    for (size_t i = present_.size(); i-- > 0;)
      kept = owner_.with(keep(present_[i]), kept);
    return kept;
  }

 private:
  // Uniting is slow, and a short list is often dropped whole by the next phase's first read.
  static constexpr size_t most_gone = 32;

  void sort(Release read) {
    const Snapshot& snapshot = snapshots_[read >> count_bits];
    if (snapshot.thread == nullptr || snapshot.thread->serial != snapshot.serial)
      gone_.push_back(read);
    else if (std::exchange(last_lists_[snapshot.serial], lists_) != lists_)
      present_.push_back(read);
  }

  Release unite_gone() {
    Snapshot united;
    for (size_t i = gone_.size(); i-- > 0;) {
      const Snapshot& snapshot = snapshots_[gone_[i] >> count_bits];
      owner_.ordering_.merge(united.past, snapshot.past, later_strands(snapshot, gone_[i]));
    }
    return owner_.add(std::move(united));
  }

  AtomicCells& owner_;
  const std::vector<Snapshot> snapshots_;
  const std::vector<Link> links_;
  std::vector<Release> moved_;
  std::vector<Release> present_, gone_;  // The reads of one list, by whether their threads exist.
  WordMap<uint64_t> last_lists_;         // For each thread's serial, the last list that had it.
  uint64_t lists_ = 0;
};

void AtomicCells::compact() {
  Compaction compaction(*this);
  sweep([&](std::span<ShadowCell> cells) {
    uint64_t seen = 0;
    for (ShadowCell& cell : cells) {
      cell = {compaction.keep(cell.write), compaction.keep_reads(cell.reads)};
      seen |= cell.write | cell.reads;
    }
    return seen != 0;
  });
  latest_ = 0;
  // The next one waits until it has about as much to gain as to read.
  limit_ = 2 * bytes() + cells_.bytes() + released_.bytes() + least_room;
}

void AtomicCells::list_sets(std::vector<NumberSet*>& sets, std::vector<NumberRange>& ranges) {
  compact();
  for (Snapshot& snapshot : snapshots_)
    sets.push_back(&snapshot.past.strands);
  const auto list = [&](Release release) {
    if ((release & most_strands) != 0)
      ranges.push_back(later_strands(snapshot_of(release), release));
  };
  sweep([&](std::span<ShadowCell> cells) {
    for (const ShadowCell& cell : cells) {
      list(cell.write);
      for (Reads reads = cell.reads; reads != 0; reads = rest(reads))
        list(newest(reads));
    }
    return true;
  });
}

}  // namespace briljit::examine
