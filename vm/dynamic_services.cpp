// The services for loosely typed programs and for speculation of unknown depth.
#include <algorithm>
#include <cstring>

#include "sched/mvar.h"
#include "vm/failure.h"
#include "vm/machine.h"
#include "vm/services.h"

namespace briljit::vm {
namespace {

using bytecode::Service;
using jit::Fault;

struct Cell {
  char* address;
  TypeId type;
  Shape shape;
};

Cell locate(Runner& runner, const uint64_t* pointer, Fault fault) {
  const uint64_t length = heap::length_of(pointer[0]);
  if (pointer[1] >= length)
    fail_check(runner, fault, 0, pointer[1], length);
  const TypeId type(heap::page_of(heap::cells_of(pointer[0]))->tag);
  const Shape shape = runner.machine.program.types.shape(type);
  return {heap::cells_of(pointer[0]) + pointer[1] * cell_bytes(shape), type, shape};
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

void load_any(Runner& runner, uint64_t* words) {
  const Cell cell = locate(runner, words, Fault::bad_load);
  sched::Value value{0, 0, cell.type};
  std::memcpy(value.data(), cell.address, cell_bytes(cell.shape));
  const uint64_t mark = value[cell.shape == Shape::tagged ? 2 : 0];
  if (cell.shape == Shape::boolean ? mark > 1 : static_cast<int64_t>(mark) == heap::uninitialized)
    confirm_initialized(runner, cell.address);
  std::copy(value.begin(), value.end(), words);
}

void store_any(Runner& runner, const uint64_t* words) {
  // A store of the wrong type that is also out of bounds fails as it would with static types.
  if (heap::length_of(words[0]) != 0)
    require_type(runner, TypeId(heap::page_of(heap::cells_of(words[0]))->tag), words[4], words[5]);
  const Cell cell = locate(runner, words, Fault::bad_store);
  if (static_cast<int64_t>(words[2]) == heap::uninitialized)
    runner.machine.heap.note_pattern_stored(cell.address);
  std::memcpy(cell.address, words + 2, cell_bytes(cell.shape));
}

void free_any(Runner& runner, const uint64_t* words) {
  const TypeKind kind = runner.machine.program.types.kind(TypeId(words[2]));
  require(runner, kind == TypeKind::pointer || kind == TypeKind::mvar, words[3], words[2]);
  if (kind == TypeKind::mvar && heap::length_of(words[0]) != 0)
    reinterpret_cast<sched::MVar*>(heap::cells_of(words[0]))
        ->prepare_to_free(runner.context.worker);
  free_pointer(runner, words[0], kind == TypeKind::mvar ? 0 : words[1]);
}

void use_stash(Runner& runner, Service service, uint64_t* words) {
  std::vector<sched::Value>& stash = runner.fiber->extras().stash;
  if (service == Service::check_speculation)
    return require(runner, stash.empty() == (words[0] == 0), words[1], 0);
  if (service == Service::drop_stash)
    return stash.resize(stash.size() - words[0]);
  if (service == Service::unstash) {
    std::copy(stash.back().begin(), stash.back().end(), words);
    return stash.pop_back();
  }
  if (stash.size() * sizeof(sched::Value) >= runner.machine.settings.sched.max_stack)
    fail(runner, "stack overflow: speculation nests deeper than --max-stack allows");
  stash.push_back({words[0], words[1], words[2]});
}

}  // namespace

void run_dynamic_service(Runner& runner, Service service) {
  const Types& types = runner.machine.program.types;
  uint64_t* words = runner.context.arguments();
  switch (service) {
    case Service::check_kind:
      return require(runner, types.kind(TypeId(words[0])) == static_cast<TypeKind>(words[1]),
                     words[2], words[0]);
    case Service::check_element:
      return require_type(runner, types.element(TypeId(words[0])), words[1], words[2]);
    case Service::check_int_cells:
      return require(runner,
                     heap::length_of(words[0]) == 0 ||
                         heap::page_of(heap::cells_of(words[0]))->tag == type::integer,
                     words[2], 0);
    case Service::load_any:
      return load_any(runner, words);
    case Service::store_any:
      return store_any(runner, words);
    case Service::free_any:
      return free_any(runner, words);
    default:
      return use_stash(runner, service, words);
  }
}

}  // namespace briljit::vm
