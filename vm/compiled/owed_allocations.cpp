#include "vm/compiled/owed_allocations.h"

#include <cstring>

#include "vm/machine.h"
#include "vm/services/services.h"

namespace briljit::vm {
namespace {

// `words` has the value of each, and whether it is set. Tags come after all the first words.
void store_words(Runner& runner, heap::Ref ref, Shape shape, std::span<const uint64_t> words) {
  const uint64_t length = heap::length_of(ref);
  for (size_t i = 0; i < words.size() / 2; ++i) {
    const bool is_tag = shape == Shape::tagged && i >= length;
    const size_t bytes = is_tag || shape == Shape::boolean ? 1 : 8;
    char* place = heap::cells_of(ref) + (is_tag ? 7 * length + i : i * bytes);
    if (words[2 * i + 1] == 0)
      continue;
    if (word_count(shape) == 1 && static_cast<int64_t>(words[2 * i]) == heap::uninitialized)
      runner.machine.heap.note_pattern_stored(place);
    std::memcpy(place, &words[2 * i], bytes);
  }
}

}  // namespace

void make_owed_allocation(Runner& runner, const jit::FrameState& state, std::span<uint64_t> values,
                          std::span<uint64_t* const> homes) {
  const jit::FrameState::Allocation& owed = *state.allocation;
  const Shape shape =
      runner.machine.program.types.shape(runner.machine.module.cell_types[owed.kind]);
  if (owed.length == 0) {
    if (heap::length_of(values[0]) != 0)
      runner.machine.heap.fill_rest(
          {values[0], heap::length_of(values[0]), runner.machine.heap.kinds()[owed.kind]},
          values[1] * (shape == Shape::boolean || shape == Shape::tagged ? 1 : 8));
    return;
  }
  const heap::Ref ref = allocate(runner, owed.kind, owed.length);
  const size_t count = state.slots.size();
  store_words(runner, ref, shape, values.subspan(1, count - 1));
  if (values[0] == 0)
    runner.context.heap.free(ref);
  for (const uint32_t place : owed.places) {
    values[count + place] = ref;
    if (uint64_t* home = homes[count + place])
      *home = ref;
  }
}

}  // namespace briljit::vm
