// The services for loosely typed programs and for speculation of unknown depth.
#include <algorithm>
#include <cstring>

#include "sched/mvar.h"
#include "vm/errors/failure.h"
#include "vm/machine.h"
#include "vm/services/services.h"

namespace briljit::vm {
namespace {

using jit::Fault;

struct Cell {
  char* address;
  uint8_t* tag;  // Only if its shape is tagged.
  TypeId type;
  Shape shape;
};

Cell locate(Runner& runner, const uint64_t* pointer, Fault fault) {
  const uint64_t length = heap::length_of(pointer[0]);
  if (pointer[1] >= length)
    fail_check(runner, fault, 0, pointer[1], length);
  const TypeId type(heap::page_of(heap::cells_of(pointer[0]))->tag);
  const Shape shape = runner.machine.program.types.shape(type);
  char* cells = heap::cells_of(pointer[0]);
  return {cells + pointer[1] * cell_bytes(shape),
          shape == Shape::tagged ? heap::tags_of(cells, length) + pointer[1] : nullptr, type,
          shape};
}

heap::WideRest& wide_rest(Runner& runner, const uint64_t* pointer) try {
  return runner.machine.heap.wide_rest(pointer[0], pointer[1]);
} catch (const std::bad_alloc&) {
  fail(runner, "out of memory: cannot store the value; the system refused");
}

void require(Runner& runner, bool condition, uint64_t complaint, uint64_t tag) {
  if (!condition)
    fail_check(runner, Fault::complaint, static_cast<int64_t>(complaint), tag, 0);
}

void require_type(Runner& runner, TypeId wanted, uint64_t tag, uint64_t complaint) {
  const Program& program = runner.machine.program;
  if (wanted == type::any || program.types.tag(wanted) == tag)
    return;
  bytecode::Complaint about = runner.machine.module.complaints[complaint];
  about.wanted = wanted == type::pointer ? "a pointer" : program.types.name(wanted);
  fail(runner, about.about(program.types, TypeId(tag)));
}

}  // namespace

void load_any(Runner& runner, uint64_t* words) {
  const Cell cell = locate(runner, words, Fault::bad_load);
  sched::Value value{0, 0, cell.tag == nullptr ? uint32_t{cell.type} : *cell.tag};
  std::memcpy(value.data(), cell.address, cell_bytes(cell.shape));
  if (cell.tag == nullptr) {
    if (cell.shape == Shape::boolean ? value[0] > 1
                                     : static_cast<int64_t>(value[0]) == heap::uninitialized)
      confirm_initialized(runner, cell.address);
  } else if (value[2] == heap::wide_tag) {
    const heap::WideRest rest = wide_rest(runner, words);
    value = {value[0], rest.second, rest.tag};
  } else if (value[2] > heap::wide_tag) {
    fail_check(runner, Fault::uninitialized, static_cast<int64_t>(words[1]), 0, 0);
  }
  std::copy(value.begin(), value.end(), words);
}

void store_any(Runner& runner, const uint64_t* words) {
  // A store of the wrong type that is also out of bounds fails as it would with static types.
  if (heap::length_of(words[0]) != 0)
    require_type(runner, TypeId(heap::page_of(heap::cells_of(words[0]))->tag), words[4], words[5]);
  const Cell cell = locate(runner, words, Fault::bad_store);
  const uint64_t* value = words + 2;
  if (cell.tag == nullptr && static_cast<int64_t>(value[0]) == heap::uninitialized)
    runner.machine.heap.note_pattern_stored(cell.address);
  if (cell.tag != nullptr && !is_narrow(value))
    wide_rest(runner, words) = {value[1], value[2]};
  std::memcpy(cell.address, value, cell_bytes(cell.shape));
  if (cell.tag != nullptr)
    *cell.tag = is_narrow(value) ? value[2] : heap::wide_tag;
}

void free_any(Runner& runner, const uint64_t* words) {
  const TypeKind kind = runner.machine.program.types.kind(TypeId(words[2]));
  require(runner, kind == TypeKind::pointer || kind == TypeKind::mvar, words[3], words[2]);
  if (kind == TypeKind::mvar && heap::length_of(words[0]) != 0)
    reinterpret_cast<sched::MVar*>(heap::cells_of(words[0]))
        ->prepare_to_free(runner.context.worker);
  free_pointer(runner, words[0], kind == TypeKind::mvar ? 0 : words[1]);
}

void check_kind(Runner& runner, const uint64_t* words) {
  const TypeKind kind = runner.machine.program.types.kind(TypeId(words[0]));
  require(runner, kind == static_cast<TypeKind>(words[1]), words[2], words[0]);
}

void check_element(Runner& runner, const uint64_t* words) {
  require_type(runner, runner.machine.program.types.element(TypeId(words[0])), words[1], words[2]);
}

void check_int_cells(Runner& runner, const uint64_t* words) {
  require(runner,
          heap::length_of(words[0]) == 0 ||
              heap::page_of(heap::cells_of(words[0]))->tag == type::integer,
          words[2], 0);
}

void check_speculation(Runner& runner, const uint64_t* words) {
  require(runner, runner.fiber->extras().stash.empty() == (words[0] == 0), words[1], 0);
}

void stash(Runner& runner, const uint64_t* words) {
  std::vector<sched::Value>& values = runner.fiber->extras().stash;
  if (values.size() * sizeof(sched::Value) >= runner.machine.settings.sched.max_stack)
    fail(runner, "stack overflow: speculation nests deeper than --max-stack allows");
  values.push_back({words[0], words[1], words[2]});
}

void unstash(Runner& runner, uint64_t* words) {
  std::vector<sched::Value>& values = runner.fiber->extras().stash;
  std::copy(values.back().begin(), values.back().end(), words);
  values.pop_back();
}

void drop_stash(Runner& runner, const uint64_t* words) {
  std::vector<sched::Value>& values = runner.fiber->extras().stash;
  values.resize(values.size() - words[0]);
}

}  // namespace briljit::vm
