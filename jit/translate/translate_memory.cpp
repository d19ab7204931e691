// Loads, stores, atomics, `length` and `free`.
#include <algorithm>

#include "heap/tagged_cells.h"
#include "jit/translate/translator.h"

namespace briljit::jit {
namespace {

// The lists of what a block has guarded are searched at each access, so they are kept short.
constexpr size_t max_listed = 100;

}  // namespace

// Without a profile, loads are taken to find whole allocations, and stores to be filling them.
bool Translator::has_been_whole(const Instruction& at) const {
  const uint32_t pc = pc_of(at);
  if ((profile_.doubts_at(source_.origins[pc]) & doubt::partial) != 0)
    return false;
  const Profile::Seen whole = profile_.met_whole_allocation(pc);
  return whole == Profile::Seen::always ||
         (whole == Profile::Seen::not_run && is_load(at.op) && !profile_.has_run());
}

void Translator::expect_whole_parameters() {
  for (uint32_t word = 0; word < source_.parameter_words; ++word) {
    const std::optional<Shape> shape = profile_.whole_parameter(word);
    if (!shape || !environment_.may_trust_parameters(id_))
      continue;
    const Value base = emit({Op::cells, Kind::word, {read(word)}});
    emit_with_state({.op = Op::expect_whole, .args = {read(word), base}, .shape = *shape}, 0);
  }
}

Translator::Cell Translator::locate(const Instruction& at, Shape shape, Fault fault, Value length) {
  const Value reference = read(at.b);
  const Value offset = read(at.b + 1);
  const Value base = emit({Op::cells, Kind::word, {reference}});
  const bool checks = environment_.options.checks_memory;
  if (checks && shape != Shape::tagged && has_been_whole(at) &&
      std::ranges::count(expected_whole_, reference) == 0) {
    if (expected_whole_.size() == max_listed)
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
  Value length;
  if (type == type::any && !other_cells.valid()) {
    const Record record = guard_record(at);
    if (access_field(at, record))
      return;
    length = record.length;
  } else if (at.op == bytecode::Op::load_any || at.op == bytecode::Op::store_any) {
    const Value base = emit({Op::cells, Kind::word, {read(at.b)}});
    require({Cond::eq, emit({Op::cell_type, Kind::word, {base}}), constant(type)}, at, other_cells);
  }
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

Translator::Record Translator::guard_record(const Instruction& at) {
  const Value reference = read(at.b);
  if (const auto found = std::ranges::find(records_, reference, &Record::reference);
      found != records_.end())
    return *found;
  if (records_.size() == max_listed)
    records_.clear();
  const Value base = emit({Op::cells, Kind::word, {reference}});
  const Value length = emit_with_state({.op = Op::whole_length,
                                        .kind = Kind::word,
                                        .args = {reference, base, constant(0)},
                                        .shape = Shape::tagged},
                                       pc_of(at));
  records_.push_back({reference, base, length});
  return records_.back();
}

// If the access has always been to one field, whose tag has always been that of the value, it is a
// guard and a plain load or store. forward_memory() lets one guard serve a record's other fields.
bool Translator::access_field(const Instruction& at, const Record& record) {
  const uint32_t pc = pc_of(at);
  const std::optional<int64_t> field = profile_.field(pc);
  if (!field)
    return false;
  const int position = static_cast<int>(*field % 8);
  const Inst guard{.op = Op::tags,
                   .kind = Kind::word,
                   .args = {record.length, record.base},
                   .number = static_cast<int64_t>(profile_.neighbours(pc)),
                   .shape = Shape::tag,
                   .window = static_cast<uint8_t>(*field / 8),
                   .tested = static_cast<uint8_t>(1U << position)};
  const Value tag = constant(guard.tag_at(position));
  if (guard.tag_at(position) == 0 || guard.tag_at(position) != profile_.tag(pc))
    return false;
  if (const Inst& offset = function_[read(at.b + 1)]; offset.op != Op::constant) {
    // What is added to the field's number is the pointer's own offset. Any other sum is probably
    // an index into an array, which just has not varied yet.
    if (offset.op == Op::add ? function_.constant_of(offset.args[1]) != field : field != 0)
      return false;
    require({Cond::eq, offset.op == Op::add ? offset.args[0] : read(at.b + 1), constant(0)}, at,
            {});
  } else if (offset.number != field) {
    return false;
  }
  const Value proof = emit_with_state(guard, pc);
  if (is_load(at.op)) {
    const Value first =
        access(Op::load, Kind::word, {record.base, constant(*field)}, Shape::tagged, effect::reads);
    write_narrow(at, first, tag, guard.tag_at(position) == type::pointer ? proof : Value());
    return true;
  }
  require({Cond::eq, read(at.a + 2), tag}, at, {});
  if (guard.tag_at(position) >= type::pointer)
    require({Cond::eq, read(at.a + 1), constant(0)}, at, {});
  access(Op::store, Kind::none, {record.base, constant(*field), read(at.a)}, Shape::tagged,
         effect::writing(Shape::tagged) & ~effect::writing(Shape::tag));
  return true;
}

// A guard of the tag settles the checks that would have pinned a reference, so its `proof` does.
void Translator::write_narrow(const Instruction& at, Value first, Value tag, Value proof) {
  write(at.a, proof.valid() ? word(Op::pin, first, proof) : first);
  write(at.a + 1, constant(0));
  write(at.a + 2, tag);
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
  write_narrow(at, first, is_expected ? constant(seen) : tag,
               is_expected && seen == type::pointer ? tag : Value());
}

// The tests are those of vm::is_narrow().
void Translator::require_narrow(const Instruction& at, BlockId otherwise) {
  const Value tag = read(at.a + 2);
  require({Cond::below, tag, constant(heap::wide_tag)}, at, otherwise);
  const std::optional<int64_t> known = function_.constant_of(tag);
  if (known && *known < type::pointer)
    return;
  const Value second = known ? read(at.a + 1)
                             : emit({Op::select,
                                     Kind::word,
                                     {tag, constant(type::pointer), constant(0), read(at.a + 1)},
                                     0,
                                     Cond::below});
  require({Cond::eq, second, constant(0)}, at, otherwise);
}

void Translator::store_tagged(const Instruction& at, Value length, BlockId otherwise) {
  const Value tag = read(at.a + 2);
  require_narrow(at, otherwise);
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
  const bool is_record = environment_.guards >= Guards::types &&
                         profile_.cell_type(pc_of(at)) == type::any && has_state(pc_of(at));
  const Value length = is_record ? guard_record(at).length
                                 : length_of(reference, emit({Op::cells, Kind::word, {reference}}),
                                             at.shape, at.c == 0);
  if (environment_.options.checks_memory && (!is_record || offset != constant(0))) {
    check(Cond::below, constant(0), length, Fault::bad_length);
    check(Cond::below_eq, offset, length, Fault::bad_length);
  }
  write(at.a, word(Op::sub, length, offset));
}

void Translator::free(const Instruction& at) {
  const bool has_shape = at.b == 0;
  records_.clear();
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
  records_.clear();
  expected_whole_.clear();
  const Cell cell = locate(at, Shape::word, stores ? Fault::bad_store : Fault::bad_load);
  const Value base = cell.base;
  const Value index = cell.index;
  const auto barrier = [&](Op op, Arguments args) {
    return access(op, Kind::word, std::move(args), Shape::word, environment_.module.atomic_effects,
                  0, op == Op::atomic_load || op == Op::atomic_add);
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
  // An update loads first only to find an uninitialized cell, so a plain load will do.
  Value old = at.op == bytecode::Op::atomic_load ? barrier(Op::atomic_load, {base, index})
                                                 : access(Op::load, Kind::word, {base, index},
                                                          Shape::word, effect::reads, 0, true);
  if (at.op == bytecode::Op::atomic_swap)
    old = barrier(Op::atomic_swap, {base, index, read(at.c), note(read(at.d))});
  // Only the addition knows what it has stored, so it is a `checked` one that notes the pattern.
  if (at.op == bytecode::Op::atomic_add)
    old = barrier(Op::atomic_add, {base, index, read(at.c)});
  write(at.a, old);
}

}  // namespace briljit::jit
