// A vector whose elements never move, so that a pass can hold one while it adds others.
#pragma once

#include <cstddef>
#include <utility>
#include <vector>

namespace briljit {

template <class T>
class StableVector {
 public:
  StableVector() = default;
  StableVector(StableVector&&) noexcept = default;
  StableVector& operator=(StableVector&&) noexcept = default;
  StableVector(const StableVector& other) {
    for (size_t i = 0; i < other.size(); ++i)
      push_back(other[i]);
  }

  size_t size() const { return size_; }
  T& operator[](size_t index) { return chunks_[index / chunk_size][index % chunk_size]; }
  const T& operator[](size_t index) const {
    return chunks_[index / chunk_size][index % chunk_size];
  }

  void push_back(T item) {
    if (size_++ % chunk_size == 0)
      chunks_.emplace_back().reserve(chunk_size);
    chunks_.back().push_back(std::move(item));
  }

 private:
  static constexpr size_t chunk_size = 64;
  std::vector<std::vector<T>> chunks_;
  size_t size_ = 0;
};

}  // namespace briljit
