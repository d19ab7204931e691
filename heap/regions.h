// Where the heap's memory comes from, and which parts of it are on huge pages.
//
// Pages and most spans are cut from *arenas*, so that there are few mappings. One arena is on small
// system pages, and one on huge ones. A very large span has a mapping to itself.
//
// The caller provides the lock.
#pragma once

#include <map>
#include <vector>

#include "base/mapping.h"

namespace briljit::heap {

// What the heap assumes about the system. Tests stand in for other systems with it.
struct HostMemory {
  size_t page_bytes = system_page_bytes();
  size_t huge_page_bytes = briljit::huge_page_bytes();
  size_t address_space = address_space_limit();
  uintptr_t first_address = 0;  // Zero leaves the choice to the system.
};

class Regions {
 public:
  struct Piece {
    Mapping memory;
    // Touching the first N bytes may make N resident, rounded up to a multiple of this.
    size_t granule;
  };

  Regions(const HostMemory& host, size_t max_heap_bytes);

  const HostMemory& host() const { return host_; }
  // Zero if huge pages are not used.
  size_t huge_page_bytes() const { return huge_page_bytes_; }
  bool has_own_mapping(size_t bytes) const { return bytes > arena_bytes_ / 4; }

  // `bytes` is a multiple of heap::page_bytes, and the piece is aligned to that. Its first
  // `touched` bytes will soon be used. Throws std::bad_alloc.
  Piece take(size_t bytes, size_t touched);
  // The same, with a mapping to itself.
  Piece take_alone(size_t bytes, size_t touched);
  // Keeps a piece mapped for as long as the heap lasts.
  char* keep(Mapping memory);
  // It must come before a part of a huge page is given back, or the system would in time make all
  // of that page resident again.
  void stop_huge_pages(char* start, size_t bytes);

 private:
  bool suits_huge_pages(size_t touched, size_t resident);
  Mapping map(size_t bytes, bool is_huge);

  const HostMemory host_;
  const size_t arena_bytes_;
  const size_t huge_page_bytes_;
  uintptr_t next_address_;
  size_t touched_bytes_ = 0;
  Mapping arenas_[2];  // What is left of the one on small pages, and of the one on huge pages.
  std::vector<Mapping> kept_;
  std::map<char*, char*> huge_ranges_;  // From the end of each to its start.
};

}  // namespace briljit::heap
