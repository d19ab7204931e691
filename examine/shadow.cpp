#include "examine/shadow.h"

#include <stdexcept>

#include "base/assertion.h"

namespace briljit::examine {

Shadow::Tile Shadow::add_tile(Cells cell) {
  BRILJIT_ASSERT(cell.address >= tile_bytes && static_cast<uint64_t>(cell.shift) < shifts);
  const size_t count = cells_in(key_of(cell));
  std::vector<Tile>& spares = spare_tiles_[cell.shift];
  const size_t bytes = count * sizeof(ShadowCell);
  // A spare tile stays in memory, so it stays paid for.
  if (spares.empty() && bytes > budget_.bytes_left)
    throw std::runtime_error(
        "out of memory: --races needs 16 bytes for each cell, which is more than the machine has");
  bytes_ += bytes;
  if (spares.empty()) {
    budget_.bytes_left -= bytes;
    return tiles_[key_of(cell)] = static_cast<Tile>(arena_.allocate(bytes));
  }
  Tile tile = tiles_[key_of(cell)] = spares.back();
  spares.pop_back();
  std::fill_n(tile, count, ShadowCell{});
  return tile;
}

void Shadow::drop_tile(uint64_t key) {
  BRILJIT_ASSERT(tiles_.find(key) != nullptr);
  bytes_ -= cells_in(key) * sizeof(ShadowCell);
  spare_tiles_[key >> shift_place].push_back(tiles_[key]);
  tiles_.erase(key);
}

void Shadow::sweep(const std::function<bool(std::span<ShadowCell>)>& visit) {
  std::vector<uint64_t> unused;
  tiles_.for_each([&](uint64_t key, const Tile& tile) {
    if (!visit({tile, cells_in(key)}))
      unused.push_back(key);
  });
  for (const uint64_t key : unused)
    drop_tile(key);
}

}  // namespace briljit::examine
