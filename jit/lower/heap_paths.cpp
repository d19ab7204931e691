// Accesses, `alloc` and `free`. heap/layout.h explains the bits.
#include "heap/tagged_cells.h"
#include "jit/lower/lowering.h"
#include "sched/mvar.h"

namespace briljit::jit {
namespace {

// Up to this many cells are marked as uninitialized one by one, without a loop.
constexpr int64_t max_unrolled_fill = 12;
// The helper fills more bytes than this faster, since it uses vectors.
constexpr size_t max_inline_fill = 768;
// An inline path is some thirty instructions, and a generated function may have a great many.
constexpr size_t max_heap_paths = 1000;

}  // namespace

Value Lowering::cells_of(Value reference) {
  if (const auto known = new_cells_.find(reference); known != new_cells_.end())
    return known->second;
  // The shifts are not folded, since the collector expects exactly these two.
  const Value shifted = place({Op::shl, Kind::word, {reference, constant(heap::cells_left_shift)}});
  return place({Op::shr, Kind::word, {shifted, constant(heap::cells_right_shift)}});
}

// A test of a length against zero needs no subtraction.
void Lowering::simplify_length_test(Inst& check) {
  const Inst& length = function_[check.args[0]];
  if (check.fault == Fault::double_free && length.op == Op::excess)
    check.set_condition({Cond::above, length.args[0], length.args[1]});
}

// Another worker may have just found the allocation whole. A load that races with its cell's first
// store could then still give the pattern, unless it waits for the header. That is a harmless int
// or float, but the code relies on the ranges of bools and chars.
bool Lowering::must_see_first_stores(Shape shape) const {
  const bytecode::Module& module = environment_.module;
  return !module.spawned.empty() &&
         (shape == Shape::boolean ||
          (shape == Shape::word && std::ranges::count(module.cell_types, type::character) != 0));
}

void Lowering::consult(const Inst& access, Helper helper, Condition condition) {
  place({.op = Op::consult,
         .args = {access.args[0], access.args[1], condition.left, condition.right},
         .number = access.number,
         .cond = condition.cond,
         .shape = access.shape,
         .helper = helper});
}

// One load covers the tags. It may reach beyond the record, which does no harm. Tags that have not
// varied are tested too if that saves a mask.
void Lowering::lower_tags(const Inst& tags) {
  const int first = std::countr_zero(tags.tested);
  const int end = std::bit_width(tags.tested);
  const auto bytes = static_cast<uint8_t>(std::bit_ceil<unsigned>(end - first));
  const int start = std::max(end - bytes, 0);
  uint64_t mask = 0;
  uint64_t stable = 0;
  for (int i = start; i < end; ++i) {
    mask |= (tags.tested >> i & 1) * (uint64_t{UINT8_MAX} << 8 * (i - start));
    stable += tags.tag_at(i) != 0 ? 1 : 0;
  }
  if (stable == bytes)
    mask = UINT64_MAX >> 8 * (8 - bytes);
  Value found = place({.op = Op::load,
                       .kind = Kind::word,
                       .args = {tags.args[1], tags.args[0]},
                       .number = tags.field_at(start),
                       .shape = bytes == 8 ? Shape::word : Shape::tag,
                       .counts_words = true,
                       .bytes = bytes});
  if (const auto length = function_.constant_of(tags.args[0]); length && *length <= INT16_MAX) {
    function_[found].number += 8 * std::max<int64_t>(*length, 0);
    function_[found].args[1] = constant(0);
  }
  if (stable != bytes)
    found = place({Op::bit_and, Kind::word, {found, constant(static_cast<int64_t>(mask))}});
  Inst guard{.op = Op::guard,
             .args = {found, constant(static_cast<int64_t>(tags.number >> 8 * start & mask))},
             .doubt = tags.doubt};
  guard.take_state(tags);
  place(std::move(guard));
}

void Lowering::lower_checked_load(Value load) {
  Inst& inst = function_[load];
  inst.checked = false;
  keep(load);
  if (inst.shape == Shape::boolean)
    return consult(inst, Helper::pattern_loaded, {Cond::above, load, constant(1)});
  // Loading a float again, as a word, is cheaper than moving it.
  Inst bits = inst;
  bits.kind = Kind::word;
  consult(inst, Helper::pattern_loaded,
          {Cond::eq, inst.kind == Kind::word ? load : place(bits), constant(heap::uninitialized)});
}

void Lowering::lower_note_pattern(const Inst& inst) {
  const Value value = inst.args[2];
  const Value bits =
      function_[value].kind == Kind::word ? value : make({Op::cast, Kind::word, {value}});
  consult(inst, Helper::pattern_stored, {Cond::eq, bits, constant(heap::uninitialized)});
}

// vm::confirm_initialized() explains why the context names the cell meanwhile.
void Lowering::lower_checked_add(Value add) {
  Inst& inst = function_[add];
  inst.checked = false;
  poke_context(
      CONTEXT_OFFSET(adding_to),
      make(Op::add, make(Op::add, inst.args[0], make(Op::mul, inst.args[1], 8)), inst.number));
  hold_worker();
  keep(add);
  consult(inst, Helper::pattern_stored,
          {Cond::eq, make(Op::add, add, inst.args[2]), constant(heap::uninitialized)});
  poke_context(CONTEXT_OFFSET(adding_to), constant(0));
  let_go();
}

bool Lowering::affords_heap_path() {
  return heap_paths_[is_in_loop_ ? 1 : 0]++ < max_heap_paths;
}

Value Lowering::lower_alloc(const Inst& inst) {
  const Value length = inst.args[0];
  const TypeId type = environment_.module.cell_types[inst.number];
  const Shape shape =
      type == type::mvar_cell ? Shape::word : environment_.program.types.shape(type);
  const int64_t cell_size = type == type::mvar_cell  ? sizeof(sched::MVar)
                            : shape == Shape::tagged ? heap::tagged_cell_bytes
                                                     : cell_bytes(shape);
  const std::optional<int64_t> known = function_.constant_of(length);
  const auto longest =
      static_cast<int64_t>((inst.whole ? heap::largest_small : max_inline_fill) / cell_size);
  const auto call_allocate = [&] {
    return call_helper(inst.whole ? Helper::allocate_whole : Helper::allocate,
                       {constant(inst.number), length});
  };
  if ((known && (*known < 1 || *known > longest)) || !affords_heap_path())
    return call_allocate();
  Merge done{function_.add_block()};
  const BlockId slow = function_.add_block();
  if (!known)
    require({Cond::below, make(Op::add, length, -1), constant(longest)}, slow, odds::likely);
  const Value bytes = make(Op::mul, length, cell_size);
  const Value size_class =
      known ? constant(heap::size_class(*known * cell_size))
            : peek(make(Op::add, make(Op::shr, make(Op::add, bytes, 7), 3),
                        std::bit_cast<int64_t>(heap::size_classes_by_words.data())),
                   0, 1);
  const Value class_offset = make(Op::mul, size_class, sizeof(heap::FreeList));
  Value lists = peek_context(CONTEXT_OFFSET(heap.free_lists));
  hold_worker();
  auto list = static_cast<int64_t>(sizeof(heap::FreeList) * heap::size_classes * inst.number);
  if (known)
    list += function_[class_offset].number;
  else
    lists = make(Op::add, lists, class_offset);
  const Value slot = peek(lists, list);
  require({Cond::ne, slot, constant(0)}, slow);
  const Value cells = make(Op::shl, slot, heap::address_shift);
  const Value header = header_of(cells);
  const Value next = make(Op::bit_and, header, heap::address_mask);
  poke(lists, list, next);
  // A collection would take the slot for a free one until it has its header.
  if (!environment_.options.collects)
    let_go();
  const Value reference = make(Op::add, make(Op::sub, make(Op::add, header, slot), next),
                               -int64_t{heap::generation_step});
  const Value stated = make(
      Op::sub, length, static_cast<int64_t>(heap::lacking_bit(shape == Shape::tagged, inst.whole)));
  poke(cells, heap::header_offset, place({Op::add, Kind::word, {reference, stated}}));
  let_go();
  if (!inst.whole) {
    // A short allocation has no mark, so its first cell takes the store.
    const Condition has_mark{Cond::gt, bytes, constant(heap::largest_linear)};
    if (decide(has_mark) != false)
      poke(select(has_mark, make(Op::add, cells, heap::mark_offset), cells), 0, constant(0));
    fill(cells, bytes, shape);
  }
  leave(done, {reference, cells});
  start(slow);
  const Value given = call_allocate();
  leave(done, {given, cells_of(given)});
  const Arguments phis = finish(done);
  new_cells_[phis[0]] = phis[1];
  return phis[0];
}

// Of a pair, only the word that loads test is written. A slot has room for whole words of bytes.
void Lowering::fill(Value cells, Value bytes, Shape shape) {
  const int64_t stride = int64_t{8} * cell_words(shape);
  const auto mark = [&](Value address, int64_t offset) {
    poke(address, offset, constant(heap::uninitialized));
  };
  const Value count = make(Op::shr, make(Op::add, bytes, 7), std::countr_zero<uint64_t>(stride));
  if (const auto known = function_.constant_of(count); known && *known <= max_unrolled_fill) {
    for (int64_t i = 0; i < *known; ++i)
      mark(cells, i * stride);
    return;
  }
  const Value end = make(Op::add, cells, make(Op::mul, count, stride));
  const BlockId loop = function_.add_block();
  const BlockId filled = function_.add_block();
  jump(loop);
  start(loop);
  const Value at = function_.add_phi(loop, Kind::word, {cells});
  mark(at, 0);
  const Value next = make(Op::add, at, stride);
  function_[at].args.push_back(next);
  function_.end_with_branch(loop, {Cond::ne, next, end}, loop, filled, odds::fair);
  start(filled);
}

void Lowering::lower_release(const Inst& inst) {
  const Value reference = inst.args[0];
  const Value cells = inst.args[1];
  if (!affords_heap_path()) {
    call_helper(Helper::free, {reference});
    return;
  }
  Merge done{function_.add_block()};
  const BlockId foreign = function_.add_block();
  const BlockId slow = function_.add_block();
  const BlockId push = function_.add_block();
  const Value generation = make(Op::shr, reference, heap::generation_shift);
  require({Cond::ne, make(Op::bit_and, generation, heap::generation_mask >> heap::generation_shift),
           constant(0)},
          slow);
  const Value page = page_of(cells);
  const Value own_heap = context_address(CONTEXT_OFFSET(heap));
  hold_worker();
  require({Cond::eq, own_heap, peek(page, offsetof(heap::Page, owner))}, foreign, odds::likely);
  const Value own_list = peek(page, offsetof(heap::Page, free_list));
  jump(push);
  // A slot of another worker's page joins this worker's list while that has room.
  start(foreign, true);
  require({Cond::ne, peek(page, offsetof(heap::Page, owner)), constant(0)}, slow, odds::even);
  const Value bin = peek(page, offsetof(heap::Page, bin), sizeof(heap::Page::bin));
  const Value adopting = make(Op::add, peek_context(CONTEXT_OFFSET(heap.free_lists)),
                              make(Op::mul, bin, sizeof(heap::FreeList)));
  const Value room = peek(adopting, offsetof(heap::FreeList, room));
  require({Cond::gt, room, constant(0)}, slow, odds::likely);
  poke(adopting, offsetof(heap::FreeList, room), make(Op::add, room, -1));
  jump(push);
  start(push, true);
  const Value list = function_.add_phi(push, Kind::word, {own_list, adopting});
  const Value older = make(Op::shl, make(Op::add, generation, -1), heap::generation_shift);
  poke(cells, heap::header_offset,
       make(Op::add, older, peek(list, offsetof(heap::FreeList, first))));
  poke(list, offsetof(heap::FreeList, first), make(Op::shr, cells, heap::address_shift));
  leave(done);
  start(slow);
  call_helper(Helper::free, {reference});
  leave(done);
  finish(done);
}

}  // namespace briljit::jit
