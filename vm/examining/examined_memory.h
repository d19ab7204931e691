// Under --races, passes the accesses of a run to the detector, and words what it finds. Otherwise
// it does nothing. An error is thrown as a Failure, or as an UnconfirmedRace.
#pragma once

#include "examine/ordering.h"
#include "vm/examining/sites.h"

namespace briljit::vm {

class ExaminedMemory {
 public:
  ExaminedMemory(Machine& machine, examine::Ordering& ordering, const Sites& sites);

  // It must come before the usual check, which could not say where the memory was freed.
  void require_live(heap::Ref ref, Site site) {
    if (heap::length_of(ref) == 0 && is_on_) [[unlikely]]
      fail_for_freed(ref, site);
  }
  void read(const uint64_t* pointer, const char* cell, Shape shape, Site site) {
    if (const Site earlier = has_threads_ ? detector_.read(cells_at(cell, shape), site) : 0)
      fail_for_race(pointer[0], pointer[1], site, earlier);
  }
  void write(const uint64_t* pointer, const char* cell, Shape shape, Site site) {
    if (const Site earlier = has_threads_ ? detector_.write(cells_at(cell, shape), site) : 0)
      fail_for_race(pointer[0], pointer[1], site, earlier);
  }
  void access_atomically(const uint64_t* pointer, const char* cell, Site site, bool writes) {
    const examine::Cells at = cells_at(cell, Shape::word);
    if (const Site earlier = !has_threads_ ? 0
                             : writes      ? detector_.write_atomically(at, site)
                                           : detector_.read_atomically(at, site))
      fail_for_race(pointer[0], pointer[1], site, earlier);
  }
  // For a pointer whose cells may be of any shape, and which may be out of bounds.
  void access_of_any(const uint64_t* pointer, Site site, bool writes);
  void allocated(heap::Ref ref, Site site);
  void freeing(heap::Ref ref, Site site);

  static bool is_mvar(heap::Ref ref);
  Shape shape_of(heap::Ref ref) const;
  size_t bytes_of(heap::Ref ref) const { return heap::length_of(ref) * cell_bytes(shape_of(ref)); }
  // Where the allocations that are left were made.
  std::string describe_leaks();

 private:
  static examine::Cells cells_at(const char* cell, Shape shape) {
    return {std::bit_cast<uintptr_t>(cell), std::countr_zero<unsigned>(cell_bytes(shape))};
  }
  examine::Block block_of(heap::Ref ref) const;
  std::string_view operation_at(Site site) const;
  std::string passage(std::string_view heading, Site site) const;
  void require_certainty() const;
  [[noreturn]] void fail_at(Site site, std::string message, const std::string& details) const;
  [[noreturn]] void fail_for_race(heap::Ref ref, uint64_t index, Site site, Site earlier);
  [[noreturn]] void fail_for_freed(heap::Ref ref, Site site);

  Machine& machine_;
  examine::RaceDetector& detector_;
  const examine::Ordering& ordering_;
  const Sites& sites_;
  const bool is_on_;
  const bool has_threads_;  // And it is on.
};

}  // namespace briljit::vm
