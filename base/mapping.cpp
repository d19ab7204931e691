#include "base/mapping.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <bit>
#include <charconv>

#include "base/assertion.h"

namespace briljit {
namespace {

// Where to ask when the system's own choice is too high: at this many places, evenly spread.
constexpr uintptr_t hint_places = 64;
constexpr uintptr_t hint_alignment = uintptr_t{2} << 20;

// The system takes the hint only if the range is free.
void* map_zeros(uintptr_t hint, size_t bytes, int protection = PROT_READ | PROT_WRITE) {
  return mmap(std::bit_cast<void*>(hint), bytes, protection, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

// Null if the memory came too high.
void* map_below(uintptr_t limit, uintptr_t hint, size_t bytes) {
  void* start = map_zeros(hint, bytes);
  if (start == MAP_FAILED)
    throw std::bad_alloc();
  if (std::bit_cast<uintptr_t>(start) + bytes <= limit)
    return start;
  munmap(start, bytes);
  return nullptr;
}

void* map_low(size_t bytes, const Placement& placement) {
  // Each hint lies past those given before, so that its range is probably free.
  static std::atomic<uintptr_t> hinted_bytes = 0;
  const uintptr_t limit = uintptr_t{1} << placement.bits;
  void* start = map_below(limit, placement.near, bytes);
  if (start != nullptr)
    return start;
  const uintptr_t offset = hinted_bytes.fetch_add(round_up(bytes, hint_alignment));
  for (uintptr_t place = 1; start == nullptr && place < hint_places; ++place)
    start = map_below(limit, (limit / hint_places * place + offset) % limit, bytes);
  if (start == nullptr)
    throw NoLowAddresses();
  return start;
}

size_t read_huge_page_bytes() {
  const int file = open("/sys/kernel/mm/transparent_hugepage/hpage_pmd_size", O_RDONLY | O_CLOEXEC);
  if (file < 0)
    return 0;
  char text[32];
  size_t bytes = 0;
  std::from_chars(text, text + std::max<ssize_t>(read(file, text, sizeof text), 0), bytes);
  close(file);
  return bytes;
}

// perf looks up symbols in its map file only for anonymous memory, so this way comes first.
bool share_anonymously(char* writable, char* executable, size_t bytes) {
  return mmap(writable, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED, -1,
              0) != MAP_FAILED &&
         mremap(writable, 0, bytes, MREMAP_MAYMOVE | MREMAP_FIXED, executable) != MAP_FAILED &&
         mprotect(executable, bytes, PROT_READ | PROT_EXEC) == 0;
}

// Valgrind cannot duplicate an anonymous mapping.
bool share_through_file(char* writable, char* executable, size_t bytes) {
  const int file = memfd_create("briljit-code", MFD_CLOEXEC);
  if (file < 0)
    return false;
  const auto view = [&](char* start, int protection) {
    return mmap(start, bytes, protection, MAP_SHARED | MAP_FIXED, file, 0) != MAP_FAILED;
  };
  const bool is_shared = ftruncate(file, static_cast<off_t>(bytes)) == 0 &&
                         view(writable, PROT_READ | PROT_WRITE) &&
                         view(executable, PROT_READ | PROT_EXEC);
  close(file);
  return is_shared;
}

void advise(char* start, size_t bytes, int advice) {
  BRILJIT_ASSERT((std::bit_cast<uintptr_t>(start) | bytes) % system_page_bytes() == 0);
  madvise(start, bytes, advice);
}

}  // namespace

const char* describe_refusal(const std::bad_alloc& refusal) {
  return dynamic_cast<const NoLowAddresses*>(&refusal) != nullptr
             ? refusal.what()
             : "out of memory: the system refused more";
}

size_t system_page_bytes() {
  return getpagesize();
}

size_t huge_page_bytes() {
  static const size_t bytes = read_huge_page_bytes();
  return bytes;
}

size_t address_space_limit() {
  size_t lowest = SIZE_MAX;
  for (const auto resource : {RLIMIT_AS, RLIMIT_DATA})
    if (rlimit limit{}; getrlimit(resource, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY)
      lowest = std::min<size_t>(lowest, limit.rlim_cur);
  return lowest;
}

// It keeps the highest aligned range. The system hands out addresses downwards, so that range often
// touches the last one, and the two count as one against `vm.max_map_count`.
Mapping::Mapping(size_t bytes, const Placement& placement) {
  bytes = round_up(bytes, system_page_bytes());
  const size_t alignment = std::max(placement.alignment, system_page_bytes());
  const size_t padded = bytes + (alignment > system_page_bytes() ? alignment : 0);
  Mapping whole = adopt(map_low(padded, placement), padded);
  const uintptr_t start = (std::bit_cast<uintptr_t>(whole.end()) - bytes) / alignment * alignment;
  whole.split_off(start - std::bit_cast<uintptr_t>(whole.start()));
  *this = whole.split_off(bytes);
  use_small_pages(start_, bytes_);
}

Mapping::~Mapping() {
  if (bytes_ != 0)
    munmap(start_, bytes_);
}

Mapping Mapping::adopt(void* start, size_t bytes) {
  Mapping mapping;
  mapping.start_ = static_cast<char*>(start);
  mapping.bytes_ = bytes;
  return mapping;
}

std::optional<Mapping> Mapping::reserve(size_t bytes) {
  bytes = round_up(bytes, system_page_bytes());
  void* start = map_zeros(0, bytes, PROT_NONE);
  if (start == MAP_FAILED)
    return std::nullopt;
  madvise(start, bytes, MADV_DONTDUMP);
  return adopt(start, bytes);
}

bool Mapping::open(char* start, size_t bytes) {
  return mprotect(start, bytes, PROT_READ | PROT_WRITE) == 0;
}

bool Mapping::open_for_code(char* writable, char* executable, size_t bytes) {
  return share_anonymously(writable, executable, bytes) ||
         share_through_file(writable, executable, bytes);
}

Mapping Mapping::split_off(size_t bytes) {
  bytes = round_up(bytes, system_page_bytes());
  BRILJIT_ASSERT(bytes <= bytes_);
  bytes_ -= bytes;
  return adopt(std::exchange(start_, start_ + bytes), bytes);
}

bool Mapping::absorb(Mapping& next) {
  if (next.start_ != end())
    return false;
  bytes_ += std::exchange(next.bytes_, 0);
  return true;
}

bool Mapping::resize(size_t bytes) {
  bytes = round_up(bytes, system_page_bytes());
  if (bytes < bytes_ && munmap(start_ + bytes, bytes_ - bytes) != 0)
    return false;
  if (bytes <= bytes_) {
    bytes_ = bytes;
    return true;
  }
  void* start = map_zeros(std::bit_cast<uintptr_t>(end()), bytes - bytes_);
  if (start == MAP_FAILED)
    return false;
  Mapping more = adopt(start, bytes - bytes_);
  use_small_pages(more.start_, more.bytes_);
  return absorb(more);
}

void use_huge_pages(char* start, size_t bytes) {
  advise(start, bytes, MADV_HUGEPAGE);
}

void use_huge_pages_within(void* start, size_t bytes) {
  constexpr size_t least_bytes = 4 << 20;
  if (bytes < least_bytes)
    return;
  const size_t page = system_page_bytes();
  const size_t skipped = -reinterpret_cast<uintptr_t>(start) % page;
  use_huge_pages(static_cast<char*>(start) + skipped, (bytes - skipped) / page * page);
}

void use_small_pages(char* start, size_t bytes) {
  advise(start, bytes, MADV_NOHUGEPAGE);
}

void make_resident(char* start, size_t bytes) {
  advise(start, bytes, MADV_POPULATE_WRITE);
}

void give_back(char* start, size_t bytes) {
  advise(start, bytes, MADV_DONTNEED);
}

}  // namespace briljit
