// A 32-bit index with a type of its own, so that indices of different tables cannot be mixed up.
#pragma once

#include <cstddef>
#include <cstdint>

namespace briljit {

// It converts to an integer in order to index vectors, but only explicitly from one.
template <class Tag>
class Id {
 public:
  constexpr Id() = default;
  constexpr explicit Id(size_t index) : index_(static_cast<uint32_t>(index)) {}
  constexpr operator uint32_t() const { return index_; }
  explicit operator bool() const = delete;
  constexpr bool valid() const { return index_ != UINT32_MAX; }

 private:
  uint32_t index_ = UINT32_MAX;
};

}  // namespace briljit
