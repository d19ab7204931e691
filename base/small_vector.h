// A vector of ids that holds up to four in place. Nearly every list of operands or edges is that
// short, and allocating them was a quarter of the compiler's time. With Boost's small_vector in its
// place, a compilation runs 6% more instructions.
#pragma once

#include <algorithm>
#include <cstdint>
#include <initializer_list>
#include <span>
#include <utility>
#include <vector>

namespace briljit {

template <class T>
class SmallVector {
 public:
  SmallVector() = default;
  SmallVector(std::initializer_list<T> items) { append({items.begin(), items.size()}); }
  SmallVector(const std::vector<T>& items) { append(items); }
  SmallVector(const SmallVector& other) { append({other.begin(), other.size()}); }
  SmallVector(SmallVector&& other) noexcept { swap(other); }
  SmallVector& operator=(SmallVector other) noexcept {
    swap(other);
    return *this;
  }
  ~SmallVector() {
    if (capacity_ > in_place)
      delete[] storage_.elsewhere;
  }

  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  T* begin() { return capacity_ > in_place ? storage_.elsewhere : storage_.here; }
  const T* begin() const { return capacity_ > in_place ? storage_.elsewhere : storage_.here; }
  T* end() { return begin() + size_; }
  const T* end() const { return begin() + size_; }
  T& operator[](size_t index) { return begin()[index]; }
  const T& operator[](size_t index) const { return begin()[index]; }
  const T& back() const { return end()[-1]; }
  bool operator==(const SmallVector& other) const {
    return std::equal(begin(), end(), other.begin(), other.end());
  }

  void push_back(T item) {
    if (size_ == capacity_)
      reserve(2 * size_t{size_});
    begin()[size_++] = item;
  }
  void append(std::span<const T> items) {
    if (size_ + items.size() > capacity_)
      reserve(size_ + items.size());
    for (const T item : items)
      begin()[size_++] = item;
  }
  void pop_back() { --size_; }
  void clear() { size_ = 0; }

 private:
  static constexpr uint32_t in_place = 4;

  void swap(SmallVector& other) {
    std::swap(storage_, other.storage_);
    std::swap(size_, other.size_);
    std::swap(capacity_, other.capacity_);
  }

  void reserve(size_t capacity) {
    T* items = new T[capacity];
    std::copy(begin(), end(), items);
    if (capacity_ > in_place)
      delete[] storage_.elsewhere;
    storage_.elsewhere = items;
    capacity_ = capacity;
  }

  union Storage {
    T here[in_place];
    T* elsewhere;
  } storage_{.here = {}};
  uint32_t size_ = 0;
  uint32_t capacity_ = in_place;
};

}  // namespace briljit
