// The collector recognises a reference, and the address of an allocation's first cell. But a loop
// may keep only an address that it has derived from that, and which may even lie outside the
// allocation. So wherever such an address is used, its *root*, the first cell's, is kept too.
//
//     p = add cells 800           p = add cells 800
//     loop: load p i              loop: keep_alive cells
//                                       load p i
#include <set>

#include "jit/analysis/loops.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

class RootKeeper {
 public:
  explicit RootKeeper(Function& function)
      : function_(function),
        cfg_(function),
        none_(function.constant(0)),
        addresses_(function.value_count()) {}

  void run() {
    for (bool changed = true; std::exchange(changed, false);)
      for (const uint32_t block : cfg_.graph.order())
        for (const auto* list : {&function_[BlockId(block)].phis, &function_[BlockId(block)].insts})
          for (const Value value : *list)
            changed |= update(value);
    std::vector<Value> accesses;
    for (const uint32_t block : cfg_.graph.order())
      for (const Value value : function_[BlockId(block)].insts)
        if (function_[value].is_access() && addresses_[function_[value].args[0]].is_derived)
          accesses.push_back(value);
    for (const Value access : accesses)
      keep(root_of(function_[access].args[0]), access);
    while (!unfinished_.empty()) {
      const Value choice = unfinished_.back();
      unfinished_.pop_back();
      for (size_t i = first_choice(function_[choice]); i < function_[choice].args.size(); ++i)
        function_[choice].args[i] = root_of(function_[choice].args[i]);
    }
    place_keepers();
  }

 private:
  struct Address {
    // Invalid for any other value. A phi or a select that chooses among roots is its own source.
    Value source{};
    bool is_derived = false;
    bool is_seen = false;

    bool operator==(const Address&) const = default;
  };

  static size_t first_choice(const Inst& inst) { return inst.op == Op::select ? 2 : 0; }

  bool update(Value value) {
    Address found = classify(value);
    found.is_seen = true;
    return std::exchange(addresses_[value], found) != found;
  }

  Address classify(Value value) const {
    const Inst& inst = function_[value];
    if (inst.op == Op::cells)
      return {value};
    if (inst.kind != Kind::word)
      return {};
    if (inst.op == Op::phi || inst.op == Op::select)
      return merge(value);
    if (inst.op != Op::add && inst.op != Op::sub)
      return {};
    // The distance between two addresses is none.
    const Value left = addresses_[inst.args[0]].source;
    const Value right = addresses_[inst.args[1]].source;
    const Value source = !right.valid()                        ? left
                         : inst.op == Op::add && !left.valid() ? right
                                                               : Value();
    return {source, source.valid()};
  }

  // Once a choice is its own source it stays so, and the iteration therefore ends.
  Address merge(Value choice) const {
    const Inst& inst = function_[choice];
    Address merged{{}, addresses_[choice].is_derived};
    bool varies = addresses_[choice].source == choice;
    bool has_other = false;
    for (size_t i = first_choice(inst); i < inst.args.size(); ++i) {
      const Address& way = addresses_[inst.args[i]];
      has_other |= !way.source.valid() && (way.is_seen || function_.is_constant(inst.args[i]));
      if (!way.source.valid())
        continue;
      varies |= merged.source.valid() && merged.source != way.source;
      merged = {way.source, merged.is_derived || way.is_derived};
    }
    if (varies || (has_other && merged.source.valid()))
      merged.source = choice;
    return merged;
  }

  // A choice among derived addresses gets a twin that makes the same choice among their roots.
  Value root_of(Value address) {
    const Value source = addresses_[address].source;
    if (!source.valid() || !addresses_[source].is_derived)
      return source.valid() ? source : none_;
    Value& twin = twins_[source];
    if (twin.valid())
      return twin;
    const Inst choice = function_[source];
    if (choice.op == Op::phi)
      twin = function_.add_phi(choice.block, Kind::word, choice.args);
    else
      followers_[source].push_back(twin = function_.create(choice.block, choice));
    return unfinished_.emplace_back(twin);
  }

  // What is alive at a loop's header is alive in the whole loop.
  void keep(Value root, Value access) {
    const BlockId block = function_[access].block;
    const uint32_t index = cfg_.forest.loop_of(block);
    if (index != no_index &&
        !cfg_.forest.contains(cfg_.forest.loops()[index], function_[root].block))
      at_headers_.emplace(BlockId(cfg_.forest.loops()[index].header), root);
    else
      followers_[access].push_back(function_.create(block, {Op::keep_alive, Kind::none, {root}}));
  }

  void place_keepers() {
    for (const BlockId block : function_.blocks()) {
      const std::vector<Value> insts = std::exchange(function_[block].insts, {});
      for (auto kept = at_headers_.lower_bound({block, Value(0)});
           kept != at_headers_.end() && kept->first == block; ++kept)
        function_.append(block, {Op::keep_alive, Kind::none, {kept->second}});
      std::vector<Value>& placed = function_[block].insts;
      for (const Value value : insts) {
        placed.push_back(value);
        if (const auto found = followers_.find(value); found != followers_.end())
          placed.insert(placed.end(), found->second.begin(), found->second.end());
      }
    }
  }

  Function& function_;
  const Cfg cfg_;
  const Value none_;
  std::vector<Address> addresses_;
  std::map<Value, Value> twins_;
  std::vector<Value> unfinished_;  // Twins whose arguments are still their originals'.
  std::map<Value, std::vector<Value>> followers_;
  std::set<std::pair<BlockId, Value>> at_headers_;
};

}  // namespace

void keep_roots(Function& function) {
  RootKeeper(function).run();
}

}  // namespace briljit::jit
