// The one layer that takes memory from the operating system and gives it back.
#pragma once

#include <cstddef>
#include <cstdint>
#include <new>
#include <optional>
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

// The message for a user.
const char* describe_refusal(const std::bad_alloc& refusal);

constexpr size_t round_up(size_t bytes, size_t unit) {
  return (bytes + unit - 1) / unit * unit;
}

// The units in which the system makes memory resident. They are 4 KiB and 2 MiB on x86-64, and can
// be 16 KiB and 32 MiB, or 64 KiB and 512 MiB, on AArch64.
size_t system_page_bytes();
// Zero if the system has no huge pages.
size_t huge_page_bytes();

// The lower of `ulimit -v` and `ulimit -d`, which count memory that is mapped but never touched.
// SIZE_MAX if neither is set.
size_t address_space_limit();

// Where a new mapping should lie.
struct Placement {
  size_t alignment = 1;
  uintptr_t near = 0;  // Only a wish. Zero leaves the choice to the system.
  int bits = address_bits;
};

// Owns a range of addresses. All sizes are rounded up to whole system pages.
class Mapping {
 public:
  Mapping() = default;
  // Zeroed memory, wholly below 2^bits. It is on small pages whatever the system's default is, so
  // only what is touched becomes resident. Throws std::bad_alloc or NoLowAddresses.
  explicit Mapping(size_t bytes, const Placement& placement = {});
  Mapping(Mapping&& other) noexcept { swap(other); }
  Mapping& operator=(Mapping other) noexcept {
    swap(other);
    return *this;
  }
  ~Mapping();

  // Addresses that cannot be accessed until a part is opened. They count against no limit but
  // `ulimit -v`, and stay out of core dumps. Nothing if the system refuses.
  static std::optional<Mapping> reserve(size_t bytes);
  // These two open a part of a reservation, and are false if the system refuses. The second opens
  // two parts onto the same memory: one to write code, and one to run it.
  static bool open(char* start, size_t bytes);
  static bool open_for_code(char* writable, char* executable, size_t bytes);

  char* start() const { return start_; }
  char* end() const { return start_ + bytes_; }
  size_t bytes() const { return bytes_; }

  // Hands over its first bytes.
  Mapping split_off(size_t bytes);
  // Takes over `next` if that begins where this ends.
  bool absorb(Mapping& next);
  // Unmaps its end, or maps zeroed memory after it. False if the system refuses, or if something
  // else lies there by now.
  bool resize(size_t bytes);

 private:
  static Mapping adopt(void* start, size_t bytes);
  void swap(Mapping& other) {
    std::swap(start_, other.start_);
    std::swap(bytes_, other.bytes_);
  }

  char* start_ = nullptr;
  size_t bytes_ = 0;
};

// The rest take whole system pages of a Mapping. All are advice, which the system may ignore.

// A huge page faults in much faster than its small ones would, but all of it becomes resident.
void use_huge_pages(char* start, size_t bytes);
// The same for any large buffer that is about to be filled from its start. It need not be aligned.
void use_huge_pages_within(void* start, size_t bytes);
// Huge pages that are there already stay.
void use_small_pages(char* start, size_t bytes);
// Faults it in with one call.
void make_resident(char* start, size_t bytes);
// It stays mapped, and reads as zeros.
void give_back(char* start, size_t bytes);

}  // namespace briljit
