// What has been seen of a function so far. The interpreter notes it, and the compiler reads it
// while workers may still be adding to it. A lost or late update only spoils a guess, so no access
// orders anything.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>

#include "frontend/bytecode.h"

namespace briljit::jit {

// Adds to a count that workers share without synchronising, and returns the sum.
inline uint32_t bump(std::atomic<uint32_t>& counter) {
  const uint32_t count = counter.load(std::memory_order_relaxed) + 1;
  counter.store(count, std::memory_order_relaxed);
  return count;
}

// A Profile without storage says that nothing has been seen.
class Profile {
 public:
  using FunctionId = bytecode::FunctionId;
  // Whether something has been so every time, no time, or both.
  enum class Seen : uint8_t { not_run, always, never, both };

  // Each bytecode instruction has one. What the words mean depends on its operation.
  struct Entry {
    std::atomic<uint32_t> words[2];
    std::atomic<uint64_t> neighbours;
  };

  Profile() = default;
  // There is one of `doubts` for each Bril instruction.
  Profile(Entry* entries, std::atomic<uint8_t>* doubts) : entries_(entries), doubts_(doubts) {}

  // The function, at its `enter`.
  void note_run() const { flag(0, 0); }
  bool has_run() const { return word(0, 0) != 0; }
  void note_asked_for_handle() const {
    if (entries_ != nullptr)
      flag(0, 1);
  }
  bool was_asked_for_handle() const { return word(0, 1) != 0; }

  // The function again: the shape of the cells that a word of its parameters refers to, if those
  // have become whole since its accesses were profiled. See watch_parameters().
  static constexpr uint32_t max_watched_words = 16;
  void note_whole_parameter(uint32_t word, Shape shape) const {
    entries_[0].neighbours |= (static_cast<uint64_t>(shape) + 1) << 4 * word;
  }
  std::optional<Shape> whole_parameter(uint32_t word) const {
    const uint64_t noted = word < max_watched_words ? neighbours(0) >> 4 * word & 15 : 0;
    return noted == 0 ? std::nullopt : std::optional(static_cast<Shape>(noted - 1));
  }

  // A branch.
  void note_branch(uint32_t pc, bool is_taken) const { bump(entries_[pc].words[is_taken ? 0 : 1]); }
  uint32_t times_taken(uint32_t pc) const { return word(pc, 0); }
  uint32_t times_not_taken(uint32_t pc) const { return word(pc, 1); }

  // A division.
  void note_operands(uint32_t pc, bool are_natural) const { flag(pc, are_natural ? 0 : 1); }
  Seen had_natural_operands(uint32_t pc) const { return seen(pc); }

  // A load or a store.
  void note_allocation(uint32_t pc, bool is_whole) const {
    const uint32_t old = entries_[pc].words[0].load(std::memory_order_relaxed);
    if (const uint32_t bit = is_whole ? 1 : 2; (old & bit) == 0) [[unlikely]]
      set(pc, 0, old | bit);
  }
  Seen met_whole_allocation(uint32_t pc) const { return static_cast<Seen>(word(pc, 0) % 4); }

  // One whose value is tagged, or a `length`. For the cells' type, the value's tag and the cell's
  // place, it keeps `nothing`, the only one that it has met, or `various`. Once a value has been
  // wide, that is all it says of tags.
  static constexpr uint32_t nothing = 0, various = UINT16_MAX - 1, wide = UINT16_MAX;
  void note_cell_type(uint32_t pc, uint32_t type) const {
    update(pc, 0, 4 * merged(cell_type(pc), std::min(type, various)) + word(pc, 0) % 4);
  }
  uint32_t cell_type(uint32_t pc) const { return word(pc, 0) / 4; }
  uint32_t tag(uint32_t pc) const { return word(pc, 1) & UINT16_MAX; }

  // An access that has always been to the same cell of `any` is one to a *field* of a record. Cells
  // are taken in aligned *windows* of eight, and its `neighbours` are the tags that it has found in
  // its window, a byte for each. The byte is zero if the tag has varied, or the cell was missing,
  // uninitialized or wide.
  static constexpr uint32_t max_field = 8 * UINT8_MAX;
  void note_tagged_cell(uint32_t pc, uint32_t seen_tag, uint64_t offset, uint64_t window) const {
    const uint32_t old_place = word(pc, 1) >> 16;
    const uint32_t place = merged(old_place, offset <= max_field ? offset + 1 : various);
    update(pc, 1, place << 16 | merged(tag(pc), seen_tag));
    const uint64_t old = neighbours(pc);
    const uint64_t same = old_place == nothing ? window : old & ~nonzero_bytes(old ^ window);
    if (same != old)
      entries_[pc].neighbours.store(same, std::memory_order_relaxed);
  }
  std::optional<int64_t> field(uint32_t pc) const {
    const uint32_t place = word(pc, 1) >> 16;
    return place == nothing || place == various ? std::nullopt : std::optional(place - 1);
  }
  uint64_t neighbours(uint32_t pc) const {
    return entries_ == nullptr ? 0 : entries_[pc].neighbours.load(std::memory_order_relaxed);
  }

  // A join or a wait. It keeps the functions of the first two kinds of thread that it meets.
  void note_awaited(uint32_t pc, FunctionId function) const {
    const int free = word(pc, 0) == 0 ? 0 : 1;
    if (word(pc, free) == 0 && word(pc, 0) != function + 1)
      set(pc, free, function + 1);
  }
  // Either may be invalid.
  std::array<FunctionId, 2> awaited(uint32_t pc) const {
    static_assert(uint32_t{0} - 1 == no_index);
    return {FunctionId(word(pc, 0) - 1), FunctionId(word(pc, 1) - 1)};
  }

  // A Bril instruction whose guard has failed; see jit::doubt.
  void add_doubt(uint32_t origin, uint8_t doubt) const { doubts_[origin] |= doubt; }
  uint8_t doubts_at(uint32_t origin) const {
    return doubts_ == nullptr ? 0 : doubts_[origin].load(std::memory_order_relaxed);
  }

  // A number that changes when something new is seen.
  uint64_t digest(const bytecode::Function& function) const {
    uint64_t sum = 0;
    for (uint32_t pc = 0; pc < function.code.size(); ++pc) {
      const uint64_t facts =
          is_branch(function.code[pc].op)
              ? static_cast<uint64_t>(seen(pc))
              : (uint64_t{word(pc, 0)} << 32 | word(pc, 1)) + neighbours(pc) * 31;
      sum = (sum * 33 + facts) * 33 + doubts_at(function.origins[pc]);
    }
    return sum;
  }

 private:
  uint32_t word(uint32_t pc, int which) const {
    return entries_ == nullptr ? 0 : entries_[pc].words[which].load(std::memory_order_relaxed);
  }
  void set(uint32_t pc, int which, uint32_t value) const {
    entries_[pc].words[which].store(value, std::memory_order_relaxed);
  }
  // Writing only what is new keeps the cache line shared among workers.
  void update(uint32_t pc, int which, uint32_t value) const {
    if (entries_[pc].words[which].load(std::memory_order_relaxed) != value) [[unlikely]]
      set(pc, which, value);
  }
  void flag(uint32_t pc, int which) const { update(pc, which, 1); }
  static uint32_t merged(uint32_t old, uint32_t seen) {
    return old == nothing || old == seen ? seen : std::max({old, seen, various});
  }
  // All ones in each byte that is not zero. No byte may have its top bit.
  static uint64_t nonzero_bytes(uint64_t bytes) {
    constexpr uint64_t ones = UINT64_MAX / UINT8_MAX;
    return ((bytes + ones * INT8_MAX) >> 7 & ones) * UINT8_MAX;
  }
  Seen seen(uint32_t pc) const {
    return static_cast<Seen>((word(pc, 0) != 0 ? 1 : 0) + (word(pc, 1) != 0 ? 2 : 0));
  }

  Entry* entries_ = nullptr;
  std::atomic<uint8_t>* doubts_ = nullptr;
};

}  // namespace briljit::jit
