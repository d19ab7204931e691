// Marks all that some roots can reach, on any number of workers, while nothing else runs.
//
// A page says which words of its cells may be references, but they may be stale or not yet stored,
// and a root may be any word at all. So every word is checked against the page map and against the
// generation in its slot's header.
#pragma once

#include <functional>
#include <mutex>
#include <span>

#include "heap/page_map.h"

namespace briljit::heap {

class Marking {
 public:
  // Is given the words that are no references, since they may name something outside the heap. If
  // it marks that, it returns the words that it holds. Any worker may call it.
  using Outside = std::function<std::span<const uint64_t>(uint64_t word)>;

  // All that is still marked in the `old_pages` counts as a root.
  Marking(const PageMap& pages, Outside outside, std::span<Page* const> old_pages);

  // A root may also be an address in a small allocation, or of the first cell of a large one.
  void add_root(uint64_t word);
  // For the worker that gave the roots. If there proves to be enough to share, it calls `enlist`,
  // which should have other workers help(). Returns the bytes of the small allocations that
  // it has marked. Throws std::bad_alloc.
  size_t run(bool helpers_are_awake, const std::function<void()>& enlist);
  void help();

 private:
  // A word to look at, or with a count, the address of so many cells. If those have no words, it
  // is the address of an old page.
  struct Item {
    uint64_t word;
    uint64_t count : 48;
    uint64_t cell_words : 8;
    uint64_t traced_words : 8;
  };

  // Each has cache lines of its own, since it writes them all the time.
  struct alignas(128) Marker {
    std::vector<Item> stack;  // Only the first `depth` items count.
    size_t depth = 0;
    size_t marked_bytes = 0;

    void push(Item item);
  };
  class Walk;

  // False if it has stopped after about so many steps, with work left.
  bool work(Marker& marker, size_t steps);
  bool may_name_unmarked(uint64_t word, const PageInfo* page) const;
  void revisit(Marker& marker, const Page& page) const;
  void take_part(Marker& marker);
  void give_half(Marker& marker);
  bool take_more(Marker& marker);

  const PageMap& pages_;
  const Outside outside_;
  Marker first_;

  // These two may be read without the lock, as hints.
  alignas(64) std::atomic<uint32_t> busy_ = 1;
  std::atomic<size_t> packet_count_ = 0;
  std::atomic<uint32_t> hungry_ = 0;
  std::atomic<bool> has_failed_ = false;  // A marker has been refused memory.
  std::mutex mutex_;                      // Protects the rest, and changes to the first two.
  std::vector<std::vector<Item>> packets_;
  size_t marked_bytes_ = 0;
};

}  // namespace briljit::heap
