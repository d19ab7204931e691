// Loads, stores, atomics, `length` and `free`.
#include <algorithm>

#include "heap/tagged_cells.h"
#include "jit/translate/translator.h"

namespace briljit::jit {
namespace {

constexpr size_t max_expected_whole = 100;

}  // namespace

// Without a profile, loads are taken to find whole allocations, and stores to be filling them.
bool Translator::has_been_whole(const Instruction& at) const {
  const uint32_t pc = pc_of(at);
  if ((!is_load(at.op) && !is_store(at.op)) ||
      (profile_.doubts_at(source_.origins[pc]) & doubt::partial) != 0)
    return false;
  const Profile::Seen whole = profile_.met_whole_allocation(pc);
  return whole == Profile::Seen::always ||
         (whole == Profile::Seen::not_run && is_load(at.op) && !profile_.has_run());
}

Translator::Cell Translator::locate(const Instruction& at, Shape shape, Fault fault, Value length) {
  const Value reference = read(at.b);
  const Value offset = read(at.b + 1);
  const Value base = emit({Op::cells, Kind::word, {reference}});
  const bool checks = environment_.options.checks_memory;
  if (checks && shape != Shape::tagged && has_been_whole(at) &&
      std::ranges::count(expected_whole_, reference) == 0) {
    if (expected_whole_.size() == max_expected_whole)
      expected_whole_.clear();
    expected_whole_.push_back(reference);
    emit_with_state({.op = Op::expect_whole, .args = {reference, base}, .shape = shape}, pc_of(at));
  }
  if (!length.valid() && (checks || shape == Shape::tagged))
    length = length_of(reference, base, shape);
  if (checks)
    check(Cond::below, offset, length, fault);
  Cell cell{base,
            cell_words(shape) == 1 ? offset : word(Op::mul, offset, constant(cell_words(shape)))};
  if (shape == Shape::tagged)
    cell.tag_index = word(Op::add, word(Op::mul, length, constant(8)), offset);
  return cell;
}

Value Translator::access(Op op, Kind kind, Arguments args, Shape shape, uint16_t effects,
                         int64_t offset, bool checked) {
  checked &= environment_.options.checks_memory;
  return emit({.op = op,
               .kind = kind,
               .args = std::move(args),
               .number = offset,
               .shape = shape,
               .checked = checked,
               .effects = effects});
}

bool Translator::may_hold_pattern(Shape shape) const {
  return environment_.options.checks_memory &&
         (shape == Shape::word || (shape == Shape::real && environment_.module.makes_float_bits));
}

void Translator::load(const Instruction& at, Shape shape) {
  const Cell cell = locate(at, shape, Fault::bad_load);
  const Kind kind = shape == Shape::real ? Kind::real : Kind::word;
  const Value first =
      access(Op::load, kind, {cell.base, cell.index}, shape, effect::reads, 0, true);
  if (shape == Shape::pair)
    write(at.a + 1, environment_.module.has_zero_offsets[at.cell_type()]
                        ? constant(0)
                        : access(Op::load, kind, {cell.base, cell.index}, shape, effect::reads, 8));
  write(at.a, first);
}

void Translator::store(const Instruction& at, Shape shape) {
  const Cell cell = locate(at, shape, Fault::bad_store);
  for (int i = 0; i < word_count(shape); ++i) {
    const Value value = read(at.a + i, shape == Shape::real ? Kind::real : Kind::word);
    if (may_hold_pattern(shape))
      access(Op::note_pattern, Kind::none, {cell.base, cell.index, value}, shape, effect::none);
    access(Op::store, Kind::none, {cell.base, cell.index, value}, shape, effect::writing(shape),
           int64_t{8} * i);
  }
}

// If the instruction has always met one type of cell and only narrow values, guards say that it
// still does. Otherwise branches try the likely types, and leave the rest to a service.
void Translator::access_any(const Instruction& at) {
  const uint32_t pc = pc_of(at);
  const uint32_t seen = profile_.cell_type(pc);
  const TypeId likely(seen == Profile::nothing || seen == Profile::various ? at.c : seen);
  if (environment_.guards >= Guards::types && has_state(pc) && seen != Profile::various &&
      profile_.tag(pc) != Profile::wide)
    return access_cells_of(at, likely, {}, {});
  const BlockId slow = function_.add_block();
  const BlockId done = function_.add_block();
  const auto go_on_in = [&](BlockId next) {
    finish_block();
    function_.end_with_jump(block_, done);
    start_block(next);
  };
  if (likely != type::any) {
    const BlockId next = function_.add_block();
    access_cells_of(at, likely, next, slow);
    go_on_in(next);
  }
  access_cells_of(at, type::any, slow, slow);
  go_on_in(slow);
  Arguments args{read(at.b), read(at.b + 1)};
  if (is_store(at.op))
    for (const Value value : {read(at.a), read(at.a + 1), read(at.a + 2), constant(at.d)})
      args.push_back(value);
  const auto service = is_store(at.op) ? bytecode::Service::store_any : bytecode::Service::load_any;
  const std::vector<Value> results =
      call(Op::service, static_cast<uint32_t>(service), std::move(args), arity_of(service).gives);
  for (size_t i = 0; i < results.size(); ++i)
    write(at.a + i, results[i]);
  go_on_in(done);
}

void Translator::access_cells_of(const Instruction& at, TypeId type, BlockId other_cells,
                                 BlockId other_value) {
  const Value base = emit({Op::cells, Kind::word, {read(at.b)}});
  Value length;
  if (type == type::any && !other_cells.valid())
    length = emit_with_state({.op = Op::whole_length,
                              .kind = Kind::word,
                              .args = {read(at.b), base, constant(0)},
                              .number = heap::header_offset,
                              .shape = Shape::tagged},
                             pc_of(at));
  else if (at.op == bytecode::Op::load_any || at.op == bytecode::Op::store_any)
    require({Cond::eq, emit({Op::cell_type, Kind::word, {base}}), constant(type)}, at, other_cells);
  if (type == type::any)
    return is_load(at.op) ? load_tagged(at, length, other_value)
                          : store_tagged(at, length, other_value);
  const Shape shape = environment_.program.types.shape(type);
  if (is_store(at.op)) {
    require({Cond::eq, read(at.a + 2), constant(type)}, at, other_value);
    return store(at, shape);
  }
  load(at, shape);
  if (shape != Shape::pair)
    write(at.a + 1, constant(0));
  write(at.a + 2, constant(type));
}

// The test of the tag finds an uninitialized cell too.
void Translator::load_tagged(const Instruction& at, Value length, BlockId otherwise) {
  const Cell cell = locate(at, Shape::tagged, Fault::bad_load, length);
  const Value tag =
      access(Op::load, Kind::word, {cell.base, cell.tag_index}, Shape::tag, effect::reads);
  const uint32_t seen = profile_.tag(pc_of(at));
  const bool is_expected = !otherwise.valid() && seen != Profile::nothing && seen < heap::wide_tag;
  require(
      {is_expected ? Cond::eq : Cond::below, tag, constant(is_expected ? seen : heap::wide_tag)},
      at, otherwise);
  const Value first =
      access(Op::load, Kind::word, {cell.base, cell.index}, Shape::tagged, effect::reads);
  // The checks that would have pinned a reference are all settled by the guard.
  write(at.a, is_expected && seen == type::pointer ? word(Op::pin, first, tag) : first);
  write(at.a + 1, constant(0));
  write(at.a + 2, tag);
}

// The tests are those of vm::is_narrow().
void Translator::store_tagged(const Instruction& at, Value length, BlockId otherwise) {
  const Value tag = read(at.a + 2);
  const Value second = emit({Op::select,
                             Kind::word,
                             {tag, constant(type::pointer), constant(0), read(at.a + 1)},
                             0,
                             Cond::below});
  require({Cond::below, tag, constant(heap::wide_tag)}, at, otherwise);
  require({Cond::eq, second, constant(0)}, at, otherwise);
  const Cell cell = locate(at, Shape::tagged, Fault::bad_store, length);
  access(Op::store, Kind::none, {cell.base, cell.index, read(at.a)}, Shape::tagged,
         effect::writing(Shape::tagged));
  access(Op::store, Kind::none, {cell.base, cell.tag_index, tag}, Shape::tag,
         effect::writing(Shape::tag));
}

Value Translator::length_of(Value reference, Value base, Shape shape, bool has_shape) {
  return emit({.op = Op::length,
               .kind = Kind::word,
               .args = {reference, base},
               .shape = shape,
               .effects = has_shape ? effect::none : effect::reads});
}

void Translator::length(const Instruction& at) {
  const Value reference = read(at.b);
  const Value offset = read(at.b + 1);
  const Value length =
      length_of(reference, emit({Op::cells, Kind::word, {reference}}), at.shape, at.c == 0);
  if (environment_.options.checks_memory) {
    check(Cond::below, constant(0), length, Fault::bad_length);
    check(Cond::below_eq, offset, length, Fault::bad_length);
  }
  write(at.a, word(Op::sub, length, offset));
}

void Translator::free(const Instruction& at) {
  const bool has_shape = at.b == 0;
  const Value reference = read(at.a);
  const Value base = emit({Op::cells, Kind::word, {reference}});
  if (environment_.options.checks_memory) {
    const Value length = length_of(reference, base, at.shape, has_shape);
    check(Cond::ne, length, constant(0), Fault::double_free);
    check(Cond::eq, read(at.a + 1), constant(0), Fault::free_offset);
  }
  emit({.op = Op::release,
        .args = {reference, base},
        .effects = has_shape ? effect::freeing(at.shape) : uint16_t{effect::frees}});
}

void Translator::atomic(const Instruction& at) {
  const bool stores = at.op == bytecode::Op::atomic_store;
  const Cell cell = locate(at, Shape::word, stores ? Fault::bad_store : Fault::bad_load);
  const Value base = cell.base;
  const Value index = cell.index;
  const auto barrier = [&](Op op, Arguments args) {
    return access(op, Kind::word, std::move(args), Shape::word, effect::all, 0,
                  op == Op::atomic_load || op == Op::atomic_add);
  };
  const auto note = [&](Value value) {
    if (may_hold_pattern(Shape::word))
      access(Op::note_pattern, Kind::none, {base, index, value}, Shape::word, effect::none);
    return value;
  };
  if (stores) {
    barrier(Op::atomic_store, {base, index, note(read(at.a))});
    return;
  }
  Value old = barrier(Op::atomic_load, {base, index});
  if (at.op == bytecode::Op::atomic_swap)
    old = barrier(Op::atomic_swap, {base, index, read(at.c), note(read(at.d))});
  // Only the addition knows what it has stored, so it is a `checked` one that notes the pattern.
  if (at.op == bytecode::Op::atomic_add)
    old = barrier(Op::atomic_add, {base, index, read(at.c)});
  write(at.a, old);
}

}  // namespace briljit::jit
