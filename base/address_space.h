// Memory from the operating system, at addresses that fit in references and thread handles.
#pragma once

#include <cstddef>
#include <cstdint>
#include <new>
#include <utility>

namespace briljit {

// References and handles have room for so many bits of an address. That is all that x86-64 Linux
// gives unasked, but other systems give 48 or 52.
constexpr int address_bits = 47;

// The system has memory, but none at a low enough address.
struct NoLowAddresses : std::bad_alloc {
  const char* what() const noexcept override {
    return "out of memory: the system has no addresses below 2^47 to give";
  }
};

// Zeroed memory that lies wholly below 2^bits. Throws std::bad_alloc or NoLowAddresses.
class LowMapping {
 public:
  explicit LowMapping(size_t bytes, int bits = address_bits);
  LowMapping(LowMapping&& other) noexcept
      : start_(std::exchange(other.start_, nullptr)), bytes_(other.bytes_) {}
  ~LowMapping();

  char* start() const { return start_; }

 private:
  char* start_ = nullptr;
  size_t bytes_;
};

constexpr size_t huge_page_bytes = size_t{2} << 20;

// Puts what malloc() takes next from the system on a huge page, which costs as much as some thirty
// small ones.
void grow_malloc_by_huge_page();

// What `ulimit -v` allows; SIZE_MAX if there is no limit.
size_t address_space_limit();

// The message for a user.
const char* describe_refusal(const std::bad_alloc& refusal);

}  // namespace briljit
