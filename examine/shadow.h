// What the race detector remembers about each cell, found by the cell's address.
#pragma once

#include <functional>
#include <memory>
#include <span>

#include "base/arena.h"
#include "base/word_map.h"

namespace briljit::examine {

// An instruction together with its backtrace, as the VM numbers them from one.
using Site = uint32_t;
constexpr int site_bits = 24;

// A *strand* is what a thread does between two points at which it lets others know. They are
// numbered from one. An access has its strand, whether it is atomic, and its site, from the top
// down. It is zero if there is none.
using Access = uint64_t;
constexpr Access atomic_bit = Access{1} << site_bits;
constexpr int strand_shift = site_bits + 1;
constexpr uint64_t strand_of(Access access) {
  return access >> strand_shift;
}
constexpr bool is_atomic(Access access) {
  return (access & atomic_bit) != 0;
}
constexpr Site site_of(Access access) {
  return access & ((1U << site_bits) - 1);
}
constexpr Access with_strand(Access access, uint64_t strand) {
  return strand << strand_shift | access % (Access{1} << strand_shift);
}

struct ShadowCell {
  bool is_used() const { return (write | reads) != 0; }

  Access write;  // The last.
  Access reads;  // Since then: one access, or a list of them; see Readers.
};

// Cells that lie side by side, at least 2^shift bytes apart.
struct Cells {
  uintptr_t address;
  int shift;
};

// The memory that all of a run's Shadows may take together.
struct ShadowBudget {
  size_t bytes_left;
};

class Shadow {
 public:
  explicit Shadow(ShadowBudget& budget) : budget_(budget) {}

  // Throws std::runtime_error beyond the budget.
  ShadowCell& operator[](Cells cell) {
    const Tile* found = tiles_.find(key_of(cell));
    return in_tile(found != nullptr ? *found : add_tile(cell), cell);
  }
  // Null if it is not in use.
  ShadowCell* find(Cells cell) {
    const Tile* tile = tiles_.find(key_of(cell));
    ShadowCell* found = tile != nullptr ? &in_tile(*tile, cell) : nullptr;
    return found != nullptr && found->is_used() ? found : nullptr;
  }

  // Forgets the cells that start within `bytes`. First `visit` gets each that has been accessed,
  // with the lowest address that it could have.
  template <class Visit>
  void clear(Cells cells, size_t bytes, Visit visit) {
    for (const uintptr_t end = cells.address + bytes; cells.address < end;) {
      const uintptr_t start = cells.address;
      const uintptr_t stop = std::min(end, (start | (tile_bytes - 1)) + 1);
      if (const Tile* tile = tiles_.find(key_of(cells))) {
        ShadowCell* cell = &in_tile(*tile, cells);
        for (uintptr_t at = start; (stop - at) >> cells.shift != 0;
             at += size_t{1} << cells.shift) {
          if (cell->is_used())
            visit(std::as_const(*cell), at);
          *cell++ = {};
        }
        if (stop - start == tile_bytes)
          drop_tile(key_of(cells));
      }
      cells.address = stop;
    }
  }

  void clear(Cells cells, size_t bytes) {
    clear(cells, bytes, [](const ShadowCell& /*cell*/, uintptr_t /*address*/) {});
  }

  // Gives `visit` all cells, a tile at a time, and drops the tiles for which it returns false.
  void sweep(const std::function<bool(std::span<ShadowCell>)>& visit);
  size_t bytes() const { return bytes_; }

 private:
  // The cells of so many bytes of the heap, made when the first is accessed.
  using Tile = ShadowCell*;
  static constexpr size_t tile_bytes = 4096;
  static constexpr uint64_t shifts = 8;
  // Neighbouring tiles have consecutive keys, which the table spreads best.
  static constexpr int shift_place = 56;

  static uint64_t key_of(Cells cell) {
    return cell.address / tile_bytes | uint64_t(cell.shift) << shift_place;
  }
  static size_t cells_in(uint64_t key) { return tile_bytes >> (key >> shift_place); }
  static ShadowCell& in_tile(Tile tile, Cells cell) {
    return tile[cell.address % tile_bytes >> cell.shift];
  }
  Tile add_tile(Cells cell);
  void drop_tile(uint64_t key);

  WordMap<Tile> tiles_;
  std::array<std::vector<Tile>, shifts> spare_tiles_;
  Arena arena_;
  size_t bytes_ = 0;
  ShadowBudget& budget_;
};

}  // namespace briljit::examine
