// Reuses the values of earlier loads and stores, and the lengths of allocations. It also drops the
// initialization check of a cell that has been accessed before, since a cell stays initialized.
//
// If it may `trust`, an allocation that has been whole so far gets a guard that it still is. That
// gives its length too, and no access after it needs a test for the pattern.
//
// A store of what its cell is known to hold is dropped. That is mostly a tag.
//
// Memory has a version for the cells of each shape, and one for their lengths. A write makes a new
// version that remembers its predecessor, so a lookup can step back over writes to other places.
#include <array>
#include <bit>
#include <memory_resource>
#include <tuple>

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
constexpr int max_steps_back = 12;

size_t cells_of(const Inst& inst) {
  return std::countr_zero(effect::writing(inst.shape));
}
size_t lengths_of(Shape shape) {
  return std::countr_zero(effect::freeing(shape));
}

class Forwarder {
 public:
  Forwarder(Function& function, const Environment& environment, bool trusts)
      : environment_(environment),
        trusts_(trusts),
        function_(function),
        table_(function, function.value_count() / 4),
        loops_(function),
        states_(function.block_count()) {}

  bool run() {
    for (const uint32_t id : loops_.graph().tree_order()) {
      block_ = BlockId(id);
      enter_block();
      kept_.clear();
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
    std::optional<int64_t>
        field{};  // The offset, if it counts from the first cell or the first tag.
  };
  struct Version {
    uint32_t previous = no_index;  // None if anything may have changed.
    Place written{};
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

  void enter_block() {
    const Graph& graph = loops_.graph();
    uint16_t changed = block_ == entry_block ? effect::all : effect::none;
    bool first = true;
    for (const BlockId pred : function_[block_].preds) {
      if (graph.rank(pred) >= graph.rank(block_)) {
        changed |= graph.dominates(block_, pred)
                       ? loops_.all()[loops_.forest().loop_of(block_)].effects
                       : uint16_t{effect::all};
        continue;
      }
      if (std::exchange(first, false))
        states_[block_] = states_[pred];
      for (size_t i = 0; i < memories; ++i)
        changed |= states_[pred][i] != states_[block_][i] ? 1U << i : 0;
    }
    clobber(changed);
  }

  bool distinct_references(Value left, Value right) const {
    const auto is_new = [&](Value value) { return function_[value].op == Op::alloc; };
    const auto is_old = [&](Value value) { return function_[value].op == Op::parameter; };
    return left != right &&
           (is_new(left) ? is_new(right) || is_old(right) : is_old(left) && is_new(right));
  }

  bool disjoint(const Place& left, const Place& right) const {
    if (!left.index.valid())
      return distinct_references(left.base, right.base);
    if (left.base == right.base)
      return left.index == right.index && left.offset != right.offset;
    // Allocations never overlap, so different fields differ whichever records they are of.
    if (left.field && right.field && *left.field != *right.field)
      return true;
    const Inst& first = function_[left.base];
    const Inst& second = function_[right.base];
    return first.op == Op::cells && second.op == Op::cells &&
           distinct_references(first.args[0], second.args[0]);
  }

  Place place_of(const Inst& access) {
    const Inst& index = function_[access.args[1]];
    const auto offset = [&](int64_t cells) {
      return static_cast<int64_t>(access.number + static_cast<uint64_t>(cells) * access.scale());
    };
    Place place{access.args[0], access.args[1], access.number};
    if (index.op == Op::constant)
      place = {access.args[0], function_.constant(0), offset(index.number)};
    if (index.op == Op::add && function_.is_constant(index.args[1]))
      place = {access.args[0], index.args[0], offset(function_[index.args[1]].number)};
    if (function_[place.base].op == Op::cells &&
        (access.shape == Shape::tag ? is_start_of_tags(place) : index.op == Op::constant))
      place.field = place.offset;
    return place;
  }

  bool is_start_of_tags(const Place& place) const {
    const Inst& index = function_[place.index];
    if (index.op != Op::mul || function_.constant_of(index.args[1]) != 8)
      return false;
    const Inst& length = function_[index.args[0]];
    return (length.op == Op::length || length.op == Op::whole_length) &&
           length.args[1] == place.base;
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
    states_[block_][memory] = new_version({states_[block_][memory], place});
    remember(place, memory, value);
  }

  Value look_up(const Place& place, size_t memory) const {
    uint32_t version = states_[block_][memory];
    for (int step = 0; step < max_steps_back; ++step) {
      if (const Value earlier = recall(key(place, version)); earlier.valid())
        return earlier;
      if (versions_[version].previous == no_index || !disjoint(place, versions_[version].written))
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
    inst.number = heap::header_offset;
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
    guard.number = 0;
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

  // A tag is a constant once a guard has tested it.
  void visit_guard(const Inst& guard) {
    const Inst& load = function_[guard.args[0]];
    if (guard.cond == Cond::eq && load.op == Op::load && load.shape == Shape::tag &&
        function_.is_constant(guard.args[1]))
      tested_tags_[guard.args[0]] = {guard.args[1], block_};
  }

  bool holds_tag(const Inst& store) {
    const Value held = look_up(place_of(store), cells_of(store));
    const auto tested = held.valid() ? tested_tags_.find(held) : tested_tags_.end();
    return held == store.args[2] ||
           (tested != tested_tags_.end() && tested->second.value == store.args[2] &&
            loops_.graph().dominates(tested->second.block, block_));
  }

  void visit(Value value) {
    Inst& inst = function_[value];
    function_.resolve_args(inst);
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
    } else if (inst.op == Op::guard) {
      visit_guard(inst);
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
  std::pmr::monotonic_buffer_resource memory_;
  std::pmr::unordered_map<Key, Known, KeyHash> known_{function_.value_count() / 2, &memory_};
  std::pmr::unordered_map<uint32_t, Known> tested_tags_{&memory_};
  bool changed_ = false;
};

}  // namespace

bool forward_memory(Function& function, const Environment& environment, bool trusts) {
  return Forwarder(function, environment, trusts).run();
}

}  // namespace briljit::jit
