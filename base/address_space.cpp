#include "base/address_space.h"

#include <sys/mman.h>
#include <sys/resource.h>

#include <atomic>
#include <bit>
#include <cstdlib>

namespace briljit {
namespace {

// Where to ask when the system's own choice is too high: at this many places, evenly spread.
constexpr uintptr_t hint_places = 64;
constexpr uintptr_t hint_alignment = uintptr_t{2} << 20;

// Null if the memory came too high.
char* map_below(uintptr_t limit, uintptr_t hint, size_t bytes) {
  void* start = mmap(std::bit_cast<void*>(hint), bytes, PROT_READ | PROT_WRITE,
                     MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (start == MAP_FAILED)
    throw std::bad_alloc();
  if (std::bit_cast<uintptr_t>(start) + bytes <= limit)
    return static_cast<char*>(start);
  munmap(start, bytes);
  return nullptr;
}

}  // namespace

LowMapping::LowMapping(size_t bytes, int bits) : bytes_(bytes) {
  // The system takes a hint only if the range is free, so each one lies past those given before.
  static std::atomic<uintptr_t> hinted_bytes = 0;
  const uintptr_t limit = uintptr_t{1} << bits;
  start_ = map_below(limit, 0, bytes);
  if (start_ != nullptr)
    return;
  const uintptr_t offset = hinted_bytes.fetch_add((bytes + hint_alignment - 1) & -hint_alignment);
  for (uintptr_t place = 1; start_ == nullptr && place < hint_places; ++place)
    start_ = map_below(limit, (limit / hint_places * place + offset) % limit, bytes);
  if (start_ == nullptr)
    throw NoLowAddresses();
}

LowMapping::~LowMapping() {
  if (start_ != nullptr)
    munmap(start_, bytes_);
}

// A block is cut back to end where the huge page begins. What is left of it is never touched.
void grow_malloc_by_huge_page() {
  constexpr size_t margin = 64;
  auto* block = static_cast<char*>(std::malloc(2 * huge_page_bytes + margin));
  if (block == nullptr)
    return;
  const size_t gap = margin + -(reinterpret_cast<uintptr_t>(block) + margin) % huge_page_bytes;
  madvise(block + gap, huge_page_bytes, MADV_HUGEPAGE);
  [[maybe_unused]] static void* volatile kept = nullptr;
  kept = std::realloc(block, gap);
}

size_t address_space_limit() {
  rlimit limit{};
  return getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY ? limit.rlim_cur
                                                                              : SIZE_MAX;
}

const char* describe_refusal(const std::bad_alloc& refusal) {
  return dynamic_cast<const NoLowAddresses*>(&refusal) != nullptr
             ? refusal.what()
             : "out of memory: the system refused more";
}

}  // namespace briljit
