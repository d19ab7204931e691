// Reuses the values of earlier loads and stores, and the lengths of allocations. It also drops the
// initialization check of a cell that has been accessed before, since a cell stays initialized.
//
// Memory has one version for each shape of cell and one for lengths. A write makes a new version
// that remembers its predecessor, so a lookup can step back over writes to other places.
#include <array>
#include <map>
#include <tuple>

#include "jit/analysis/loops.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr size_t lengths = shape_count;
constexpr int max_steps_back = 12;
static_assert(effect::frees == 1U << lengths);

class Forwarder {
 public:
  explicit Forwarder(Function& function)
      : function_(function), loops_(function), states_(function.block_count()) {}

  bool run() {
    for (const uint32_t id : loops_.graph().tree_order()) {
      block_ = BlockId(id);
      enter_block();
      for (const Value value : function_[block_].insts)
        visit(value);
    }
    function_.apply_replacements();
    return changed_;
  }

 private:
  // For a length, `base` is the reference.
  struct Place {
    Value base, index{};
    int64_t offset = 0;
  };
  struct Version {
    uint32_t previous = no_index;  // None if anything may have changed.
    Place written{};
  };
  struct Known {
    Value value;
    BlockId block;
  };
  using State = std::array<uint32_t, lengths + 1>;
  using Key = std::tuple<uint32_t, uint32_t, int64_t, uint32_t>;

  static Key key(const Place& place, uint32_t version) {
    return {place.base, place.index, place.offset, version};
  }

  uint32_t new_version(Version version) {
    versions_.push_back(version);
    return versions_.size() - 1;
  }

  void clobber(uint16_t effects) {
    for (size_t i = 0; i <= lengths; ++i)
      if ((effects >> i & 1) != 0)
        states_[block_][i] = new_version({});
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
      for (size_t i = 0; i <= lengths; ++i)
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
    states_[block_][memory] = new_version({states_[block_][memory], place});
    remember(place, memory, value);
  }

  void read(const Place& place, size_t memory, Value value) {
    uint32_t version = states_[block_][memory];
    for (int step = 0; step < max_steps_back; ++step) {
      if (const Value earlier = recall(key(place, version));
          earlier.valid() && function_[earlier].kind == function_[value].kind) {
        changed_ = true;
        return function_.replace(value, earlier);
      }
      if (versions_[version].previous == no_index || !disjoint(place, versions_[version].written))
        break;
      version = versions_[version].previous;
    }
    remember(place, memory, value);
  }

  // True if the cell was already known to be initialized.
  bool note_initialized(const Place& place) {
    if (recall(key(place, no_index)).valid())
      return true;
    known_[key(place, no_index)] = {place.base, block_};
    return false;
  }

  void visit(Value value) {
    Inst& inst = function_[value];
    function_.resolve_args(inst);
    if (inst.op == Op::load) {
      const Place place = place_of(inst);
      // An unchecked load may be a guard's peek, or one word of a wider cell.
      if (inst.checked && !note_initialized(place))
        return remember(place, static_cast<size_t>(inst.shape), value);
      changed_ |= std::exchange(inst.checked, false);
      read(place, static_cast<size_t>(inst.shape), value);
    } else if (inst.op == Op::store) {
      note_initialized(place_of(inst));
      write(place_of(inst), static_cast<size_t>(inst.shape), inst.args[2]);
    } else if (inst.op == Op::length) {
      read({inst.args[0]}, lengths, value);
    } else if (inst.op == Op::alloc) {
      remember({value}, lengths, inst.args[0]);
    } else if (inst.op == Op::release) {
      write({inst.args[0]}, lengths, function_.constant(0));
    } else {
      clobber(inst.effects);
    }
  }

  Function& function_;
  Loops loops_;
  BlockId block_;
  std::vector<State> states_;
  std::vector<Version> versions_;
  std::map<Key, Known> known_;
  bool changed_ = false;
};

}  // namespace

bool forward_memory(Function& function) {
  return Forwarder(function).run();
}

}  // namespace briljit::jit
