// How the interpreter loads and stores a tagged value: in a cell of `any`, or in one whose type is
// known only at run time.
#pragma once

#include <cstring>

#include "heap/cells.h"
#include "vm/machine.h"
#include "vm/services/services.h"

namespace briljit::vm {

// Once it has met an allocation that is not whole, there is no need to look through another.
[[gnu::always_inline]] inline void note_wholeness(const jit::Profile& profile, uint32_t pc,
                                                  heap::Ref ref, Shape shape) {
  if (heap::is_whole(ref)) [[likely]]
    profile.note_allocation(pc, true);
  else if (profile.met_whole_allocation(pc) < jit::Profile::Seen::never) [[unlikely]]
    profile.note_allocation(pc, heap::settle(ref, cell_bytes(shape)));
}

// Null unless the pointer leads to a live, tagged cell.
inline uint8_t* find_tag(const uint64_t* pointer) {
  const int64_t length = heap::tagged_length_of(pointer[0]);
  return length > 0 && pointer[1] < static_cast<uint64_t>(length)
             ? heap::tags_of(heap::cells_of(pointer[0]), length) + pointer[1]
             : nullptr;
}

inline uint64_t& first_word(const uint64_t* pointer) {
  return reinterpret_cast<uint64_t*>(heap::cells_of(pointer[0]))[pointer[1]];
}

inline bool holds_narrow_value(const uint64_t* pointer, const uint64_t* value) {
  const uint8_t* tag = find_tag(pointer);
  return tag != nullptr && is_narrow(value) && *tag == value[2] && first_word(pointer) == value[0];
}

// The access, if it is of a narrow value and a tagged cell. False if it is not.
template <bool profiles, bool stores>
[[gnu::always_inline]] inline bool access_narrow(const jit::Profile& profile, uint32_t pc,
                                                 const uint64_t* pointer, uint64_t* value) {
  uint8_t* const tag = find_tag(pointer);
  if (tag == nullptr || (stores ? !is_narrow(value) : *tag >= heap::wide_tag))
    return false;
  if (profiles) {
    const uint64_t offset = pointer[1];
    profile.note_cell_type(pc, type::any);
    profile.note_tagged_cell(
        pc, stores ? value[2] : *tag, offset,
        heap::narrow_tags(tag - offset, offset & -8, heap::tagged_length_of(pointer[0])));
  }
  if (stores) {
    first_word(pointer) = value[0];
    *tag = value[2];
  } else {
    // A load may overwrite its own pointer.
    const uint64_t first = first_word(pointer);
    value[0] = first;
    value[1] = 0;
    value[2] = *tag;
  }
  return true;
}

// Any other access is left to the services.
template <bool profiles>
[[gnu::noinline]] void access_other(Runner& runner, const jit::Profile& profile,
                                    const bytecode::Instruction& at, uint32_t pc, uint64_t* slots) {
  const uint64_t pointer[] = {slots[at.b], slots[at.b + 1]};
  uint64_t* value = slots + at.a;
  if (is_load(at.op)) {
    value[0] = pointer[0];
    value[1] = pointer[1];
    load_any(runner, value);
  } else {
    const uint64_t words[] = {pointer[0], pointer[1], value[0], value[1], value[2], at.d};
    store_any(runner, words);
  }
  if (!profiles)
    return;
  const TypeId type(heap::page_of(heap::cells_of(pointer[0]))->tag);
  profile.note_cell_type(pc, type);
  if (type == type::any)
    profile.note_tagged_cell(pc, jit::Profile::wide, pointer[1], 0);
  else
    note_wholeness(profile, pc, pointer[0], runner.machine.program.types.shape(type));
}

}  // namespace briljit::vm
