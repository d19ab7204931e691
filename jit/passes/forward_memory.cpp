// Reuses the values of earlier loads and stores, and the lengths of allocations. It also drops the
// initialization check of a cell that has been accessed before, since a cell stays initialized.
//
// If it may `trust`, an allocation that has been whole so far gets a guard that it still is. That
// gives its length too, and no access after it needs a test for the pattern.
//
// The first guard of a record's tags takes on the later ones, if it has seen the same tags. A store
// of the tag that a cell is known to have is dropped.
//
// Memory has a version for the cells of each shape, and one for their lengths. A write makes a new
// version that remembers its predecessor, so a lookup can step back over writes to other places.
// In the same way it steps back over the arms of a branch, or a loop, that write only other fields.
#include <array>
#include <bit>
#include <memory_resource>
#include <tuple>

#include "jit/analysis/fields.h"
#include "jit/analysis/loops.h"
#include "jit/analysis/range.h"
#include "jit/ir/folder.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

// The versions are numbered like the bits of the effects that change them.
constexpr size_t memories = size_t{2} * shape_count;
static_assert((effect::writes | effect::frees) == (1U << memories) - 1);
// One more is for the lengths of allocations whose shape is unknown, and changes with each of
// those.
constexpr size_t any_lengths = memories;
constexpr auto tag_memory = static_cast<size_t>(Shape::tag);
constexpr int max_steps_back = 12;

size_t cells_of(const Inst& inst) {
  return std::countr_zero(effect::writing(inst.shape));
}
size_t lengths_of(Shape shape) {
  return std::countr_zero(effect::freeing(shape));
}

// A set of fields has a bit for each remainder by a prime, since most fields are multiples of
// eight.
using FieldSet = uint64_t;
constexpr FieldSet all_fields = UINT64_MAX;
FieldSet set_of(std::optional<int64_t> field) {
  return field ? FieldSet{1} << static_cast<uint64_t>(*field) % 61 : all_fields;
}

class Forwarder {
 public:
  Forwarder(Function& function, const Environment& environment, bool trusts)
      : environment_(environment),
        trusts_(trusts),
        function_(function),
        table_(function, function.value_count() / 4),
        loops_(function),
        states_(function.block_count()),
        loop_writes_(loops_.all().size()),
        serials_(function.value_count()) {}

  bool run() {
    find_loop_writes();
    for (const uint32_t id : loops_.graph().tree_order()) {
      block_ = BlockId(id);
      enter_block();
      kept_.clear();
      for (const Value phi : function_[block_].phis)
        serials_[phi] = ++next_serial_;
      for (const Value value : function_[block_].insts)
        visit(value);
      function_[block_].insts = kept_;
    }
    function_.apply_replacements();
    return changed_;
  }

 private:
  // For a length, `base` is the reference.
  struct Place {
    Value base, index{};
    int64_t offset = 0;
    std::optional<int64_t> field{};
  };
  struct Version {
    uint32_t previous = no_index;  // None if anything may have changed.
    FieldSet fields = all_fields;  // That may have been written since.
    Place written{};               // If there was just one write.
  };
  struct Known {
    Value value;
    BlockId block;
  };
  using State = std::array<uint32_t, memories + 1>;
  using Key = std::tuple<uint32_t, uint32_t, int64_t, uint32_t>;
  struct KeyHash {
    size_t operator()(const Key& key) const {
      const auto [base, index, offset, version] = key;
      return ((uint64_t{base} << 32 | index) * 31 + offset) * 31 + version;
    }
  };

  static Key key(const Place& place, uint32_t version) {
    return {place.base, place.index, place.offset, version};
  }

  uint32_t new_version(Version version) {
    versions_.push_back(version);
    return versions_.size() - 1;
  }

  void clobber(uint16_t effects) {
    for (size_t i = 0; i < memories; ++i)
      if ((effects >> i & 1) != 0)
        states_[block_][i] = new_version({});
    if ((effects & effect::frees) != 0)
      states_[block_][any_lengths] = new_version({});
  }

  void find_loop_writes() {
    for (const uint32_t block : loops_.graph().order()) {
      const uint32_t loop = loops_.forest().loop_of(block);
      if (loop == no_index)
        continue;
      for (const Value value : function_[BlockId(block)].insts) {
        const Inst& inst = function_[value];
        if ((inst.effects & effect::writes) == 0 ||
            loops_.all()[loop].is_about_own_allocation(function_, inst))
          continue;
        if (inst.op == Op::store)
          loop_writes_[loop][cells_of(inst)] |= set_of(field_of(function_, inst));
        for (size_t memory = 0; inst.op != Op::store && memory < shape_count; ++memory)
          loop_writes_[loop][memory] |= (inst.effects >> memory & 1) != 0 ? all_fields : 0;
      }
    }
    for (size_t loop = 0; loop < loop_writes_.size(); ++loop)
      if (const uint32_t parent = loops_.all()[loop].shape.parent; parent != no_index)
        for (size_t memory = 0; memory < shape_count; ++memory)
          loop_writes_[parent][memory] |= loop_writes_[loop][memory];
  }

  // What has been allocated since the end of `start` is no concern of what was known there.
  FieldSet written_since(BlockId start, size_t memory, uint32_t version) const {
    FieldSet fields = 0;
    for (int step = 0; version != states_[start][memory]; version = versions_[version].previous) {
      const Version& change = versions_[version];
      if (change.previous == no_index || ++step > max_steps_back)
        return all_fields;
      const Value source = change.written.base.valid() ? reference_of(change.written) : Value();
      if (!source.valid() || function_[source].op != Op::alloc ||
          loops_.graph().dominates(function_[source].block, start))
        fields |= change.fields;
    }
    return fields;
  }

  void enter_block() {
    const Graph& graph = loops_.graph();
    const Edges& preds = function_[block_].preds;
    if (block_ == entry_block)
      return clobber(effect::all);
    const BlockId start(graph.dominator(block_));
    states_[block_] = states_[start];
    if (preds.size() == 1)
      return;
    std::array<FieldSet, memories> written{};
    for (const BlockId pred : preds) {
      if (graph.rank(pred) < graph.rank(block_)) {
        for (size_t memory = 0; memory < memories; ++memory)
          written[memory] |= written_since(start, memory, states_[pred][memory]);
        if (states_[pred][any_lengths] != states_[start][any_lengths])
          states_[block_][any_lengths] = new_version({});
      } else if (graph.dominates(block_, pred)) {
        const uint32_t loop = loops_.forest().loop_of(block_);
        clobber(loops_.all()[loop].effects & effect::frees);
        for (size_t memory = 0; memory < shape_count; ++memory)
          written[memory] |= loop_writes_[loop][memory];
      } else {
        return clobber(effect::all);
      }
    }
    for (size_t memory = 0; memory < memories; ++memory) {
      uint32_t& version = states_[block_][memory];
      if (written[memory] != 0)
        version =
            new_version({written[memory] == all_fields ? no_index : version, written[memory]});
    }
  }

  // Invalid if it is not known.
  Value reference_of(const Place& place) const {
    if (!place.index.valid())
      return place.base;
    return function_[place.base].op == Op::cells ? function_[place.base].args[0] : Value();
  }

  // An allocation is different from every reference that is older.
  bool is_newer(Value allocation, Value other) const {
    return function_[allocation].op == Op::alloc &&
           (function_[other].op == Op::alloc ? other != allocation
                                             : serial_of(other) < serial_of(allocation));
  }
  uint32_t serial_of(Value value) const { return value < serials_.size() ? serials_[value] : 0; }

  bool is_spared(const Place& place, const Version& change) const {
    if ((set_of(place.field) & change.fields) == 0)
      return true;
    const Place& written = change.written;
    if (!written.base.valid())
      return false;
    if (place.base == written.base)
      return place.index.valid() && place.index == written.index && place.offset != written.offset;
    const Value left = reference_of(place);
    const Value right = reference_of(written);
    return left.valid() && right.valid() && (is_newer(left, right) || is_newer(right, left));
  }

  // Its own base stands for the index of a field.
  static Place field_at(Value base, int64_t field) { return {base, base, field, field}; }

  Place place_of(const Inst& access) {
    if (const std::optional<int64_t> field = field_of(function_, access))
      return field_at(access.args[0], *field);
    const Inst& index = function_[access.args[1]];
    const auto offset = [&](int64_t cells) {
      return static_cast<int64_t>(access.number + static_cast<uint64_t>(cells) * access.scale());
    };
    if (index.op == Op::constant)
      return {access.args[0], function_.constant(0), offset(index.number)};
    if (index.op == Op::add && function_.is_constant(index.args[1]))
      return {access.args[0], index.args[0], offset(function_[index.args[1]].number)};
    return {access.args[0], access.args[1], access.number};
  }

  Value recall(const Key& at) const {
    const auto found = known_.find(at);
    return found != known_.end() && loops_.graph().dominates(found->second.block, block_)
               ? found->second.value
               : Value();
  }

  void remember(const Place& place, size_t memory, Value value) {
    known_[key(place, states_[block_][memory])] = {value, block_};
  }

  void write(const Place& place, size_t memory, Value value) {
    states_[block_][memory] = new_version({states_[block_][memory], set_of(place.field), place});
    remember(place, memory, value);
  }

  Value look_up(const Place& place, size_t memory) const { return look_up(place, memory, place); }

  // What has been remembered under `name`, if `place` has not been written since.
  Value look_up(const Place& place, size_t memory, const Place& name) const {
    uint32_t version = states_[block_][memory];
    for (int step = 0; step < max_steps_back; ++step) {
      if (const Value earlier = recall(key(name, version)); earlier.valid())
        return earlier;
      if (versions_[version].previous == no_index || !is_spared(place, versions_[version]))
        break;
      version = versions_[version].previous;
    }
    return {};
  }

  void replace(Value value, Value with) {
    function_.replace(value, with);
    changed_ = true;
  }
  void drop(Value value) { replace(value, function_.constant(0)); }

  void read(const Place& place, size_t memory, Value value) {
    if (const Value earlier = look_up(place, memory);
        earlier.valid() && function_[earlier].kind == function_[value].kind)
      replace(value, earlier);
    else
      remember(place, memory, value);
  }

  // A place without an index stands for all the cells at its base.
  bool is_whole(Value cells) const {
    const Inst& inst = function_[cells];
    return (inst.op == Op::cells && function_[inst.args[0]].whole) ||
           recall(key({cells}, no_index)).valid();
  }

  // True if the place was already known to be initialized.
  bool note_initialized(const Place& place) {
    if (recall(key(place, no_index)).valid())
      return true;
    known_[key(place, no_index)] = {place.base, block_};
    return false;
  }

  void visit_load(Value value, Inst& inst) {
    const Place place = place_of(inst);
    // An unchecked load may be a guard's peek, or one word of a wider cell.
    if (inst.checked && !is_whole(place.base) && !note_initialized(place))
      return remember(place, cells_of(inst), value);
    changed_ |= std::exchange(inst.checked, false);
    read(place, cells_of(inst), value);
  }

  void visit_expectation(Value value, Inst& inst) {
    const Inst& source = function_[inst.args[0]];
    const bool has_length = look_up({inst.args[0]}, lengths_of(inst.shape)).valid();
    // What is used once in each life is not worth looking through.
    const bool is_new = source.op == Op::alloc &&
                        loops_.forest().loop_of(source.block) == loops_.forest().loop_of(block_);
    if (is_new || (has_length && is_whole(inst.args[1])))
      return drop(value);
    if (!trusts_)
      return;
    const Inst hint = inst;
    inst.op = Op::whole_length;
    inst.kind = Kind::word;
    inst.args = {hint.args[0], hint.args[1], function_.constant(0)};
    inst.doubt = doubt::partial;
    inst.take_state(hint);
    changed_ = true;
    visit_whole_length(value, inst);
  }

  Range range_of(Value value) const {
    const std::optional<int64_t> number = function_.constant_of(value);
    return number ? Range{*number, *number} : range_of_result(function_[value], {}, {});
  }

  void visit_whole_length(Value value, const Inst& inst) {
    const Value earlier = look_up({inst.args[0]}, lengths_of(inst.shape));
    // The length that was given to `alloc` may be a constant, which is better still.
    const bool is_proven = earlier.valid() && function_[earlier].op != Op::length;
    const bool was_whole = inst.shape == Shape::tagged
                               ? is_proven
                               : note_initialized({inst.args[1]}) || function_[inst.args[0]].whole;
    if (!was_whole || !earlier.valid()) {
      if (!is_proven) {
        remember({inst.args[0]}, lengths_of(inst.shape), value);
        remember({inst.args[0]}, any_lengths, value);
      }
      return;
    }
    replace(value, earlier);
    // Only its test of the length is left to make.
    if (decide(Cond::gt, range_of(earlier), range_of(inst.args[2])) == true)
      return;
    Inst guard = inst;
    guard.op = Op::guard;
    guard.kind = Kind::none;
    guard.cond = Cond::gt;
    guard.args = {earlier, inst.args[2]};
    guard.take_state(inst);
    kept_.push_back(function_.create(block_, std::move(guard)));
  }

  // What has just been forwarded has had its address computed already. Finding that here lets one
  // pass follow a whole chain of pointers.
  void reuse_address(Value value, const Inst& inst) {
    if (inst.kind != Kind::word)
      return;
    Value& known = table_.entry(inst);
    if (known.valid() && loops_.graph().dominates(function_[known].block, block_))
      replace(value, known);
    else
      known = value;
  }

  void visit_cell_type(Value value, const Inst& cells) {
    if (cells.op == Op::cells && function_[cells.args[0]].op == Op::alloc)
      replace(value,
              function_.constant(environment_.module.cell_types[function_[cells.args[0]].number]));
  }

  static Place window_at(Value cells, int64_t window) { return {cells, Value(), window}; }

  // The last guard that has seen this tag in the field, which cannot have changed since.
  Value find_witness(Value cells, int64_t field, int64_t tag) const {
    const Value found = look_up(field_at(cells, field), tag_memory, window_at(cells, field / 8));
    return found.valid() && function_[found].tag_at(static_cast<int>(field % 8)) == tag ? found
                                                                                        : Value();
  }

  void visit_tags(Value value, Inst& inst) {
    const Value cells = inst.args[1];
    Value witness;
    bool is_shared = true;
    for (int i = 0; i < 8; ++i) {
      if ((inst.tested >> i & 1) == 0)
        continue;
      const Value stored = look_up(field_at(cells, inst.field_at(i)), tag_memory);
      if (stored.valid() && function_.constant_of(stored) == inst.tag_at(i)) {
        inst.tested &= ~(1U << i);
        changed_ = true;
        continue;
      }
      const Value found = find_witness(cells, inst.field_at(i), inst.tag_at(i));
      is_shared &= found.valid() && (!witness.valid() || witness == found);
      witness = found;
    }
    if (inst.tested == 0)
      return drop(value);
    if (!is_shared)
      return remember(window_at(cells, inst.window), tag_memory, value);
    function_[witness].tested |= inst.tested;
    replace(value, witness);
  }

  bool holds_tag(const Inst& store) {
    const Place place = place_of(store);
    if (look_up(place, tag_memory) == store.args[2])
      return true;
    const std::optional<int64_t> tag = function_.constant_of(store.args[2]);
    const Value witness =
        tag > 0 && place.field >= 0 ? find_witness(place.base, *place.field, *tag) : Value();
    return witness.valid() && (function_[witness].tested >> *place.field % 8 & 1) != 0;
  }

  void visit(Value value) {
    Inst& inst = function_[value];
    function_.resolve_args(inst);
    serials_[value] = ++next_serial_;
    if (inst.op == Op::load) {
      visit_load(value, inst);
    } else if (inst.op == Op::store) {
      note_initialized(place_of(inst));
      if (inst.shape == Shape::tag && holds_tag(inst))
        drop(value);
      else
        write(place_of(inst), cells_of(inst), inst.args[2]);
    } else if (inst.op == Op::note_pattern) {
      if (is_whole(inst.args[0]))
        drop(value);
    } else if (inst.op == Op::pin && inst.number == 0 && function_.is_constant(inst.args[1])) {
      replace(value, inst.args[0]);
    } else if (inst.op == Op::cells || inst.op == Op::pin || inst.op == Op::add ||
               inst.op == Op::mul) {
      reuse_address(value, inst);
    } else if (inst.op == Op::cell_type) {
      visit_cell_type(value, function_[inst.args[0]]);
    } else if (inst.op == Op::tags) {
      visit_tags(value, inst);
    } else if (inst.op == Op::length) {
      read({inst.args[0]}, inst.effects == effect::none ? lengths_of(inst.shape) : any_lengths,
           value);
      remember({inst.args[0]}, any_lengths, function_.resolve(value));
    } else if (inst.op == Op::expect_whole) {
      visit_expectation(value, inst);
    } else if (inst.op == Op::whole_length) {
      visit_whole_length(value, inst);
    } else if (inst.op == Op::alloc) {
      const TypeId cell = environment_.module.cell_types[inst.number];
      remember({value}, lengths_of(environment_.program.types.shape(cell)), inst.args[0]);
      remember({value}, any_lengths, inst.args[0]);
    } else if (inst.op == Op::release) {
      for (size_t memory = shape_count; memory < memories; ++memory)
        if ((inst.effects >> memory & 1) != 0)
          write({inst.args[0]}, memory, function_.constant(0));
      write({inst.args[0]}, any_lengths, function_.constant(0));
    } else {
      if (is_atomic_access(inst.op) && is_whole(inst.args[0]))
        changed_ |= std::exchange(inst.checked, false);
      clobber(inst.effects);
    }
    kept_.push_back(value);
  }

  const Environment& environment_;
  bool trusts_;
  std::vector<Value> kept_;
  Function& function_;
  ValueTable table_;
  Loops loops_;
  BlockId block_;
  std::vector<State> states_;
  std::vector<Version> versions_;
  std::vector<std::array<FieldSet, shape_count>> loop_writes_;
  std::vector<uint32_t> serials_;  // The order in which values have been visited.
  uint32_t next_serial_ = 0;
  std::pmr::monotonic_buffer_resource memory_;
  std::pmr::unordered_map<Key, Known, KeyHash> known_{function_.value_count() / 2, &memory_};
  bool changed_ = false;
};

}  // namespace

bool forward_memory(Function& function, const Environment& environment, bool trusts) {
  return Forwarder(function, environment, trusts).run();
}

}  // namespace briljit::jit
