// Zeroed memory for records that are kept until their owner ends. Page faults would take much of a
// large run's time, but a small one should not pay for a huge page, so only the later bytes are on
// those.
#pragma once

#include <memory_resource>
#include <span>
#include <vector>

#include "base/mapping.h"

namespace briljit {

// Alignments go up to that of std::max_align_t.
class Arena final : public std::pmr::memory_resource {
 private:
  void* do_allocate(size_t bytes, size_t alignment) override;
  void do_deallocate(void* /*memory*/, size_t /*bytes*/, size_t /*alignment*/) override {}
  bool do_is_equal(const memory_resource& other) const noexcept override { return this == &other; }

  size_t taken_ = 0;
  std::vector<std::vector<char>> first_pieces_;
  std::vector<Mapping> slabs_;  // The later pieces are cut from these.
  std::span<char> rest_of_slab_;
};

}  // namespace briljit
