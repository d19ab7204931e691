// A record's tags are neighbouring bytes, so one instruction can serve several fields. Within a
// block, the guards on them become one guard on a word, and the stores of constants to them become
// wider stores. It runs after select_addresses(), when fields differ only in their offsets.
#include <algorithm>
#include <map>

#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

// Fewer guards are as cheap one by one, since a word must be masked.
constexpr size_t least_merged_guards = 3;
constexpr int64_t word_bytes = 8;

class TagMerger {
 public:
  explicit TagMerger(Function& function) : function_(function) {}

  bool run(BlockId block) {
    block_ = block;
    for (const Value value : function_[block].insts)
      visit(value);
    merge_stores();
    merge_guards();
    if (rewritten_.empty())
      return false;
    for (const Value value : std::exchange(function_[block].insts, {})) {
      const auto found = rewritten_.find(value);
      if (found == rewritten_.end())
        function_[block].insts.push_back(value);
      else
        std::ranges::copy(found->second, std::back_inserter(function_[block].insts));
    }
    rewritten_.clear();
    return true;
  }

 private:
  using Record = std::pair<Value, Value>;  // An access's base and index.
  struct Field {
    int64_t offset;
    uint64_t tag;
    Value inst;
  };

  // Null unless it accesses a tag whose index counts words, or is zero.
  const Inst* tag_access(Value value, Op op) const {
    const Inst& inst = function_[value];
    return inst.op == op && inst.shape == Shape::tag &&
                   (inst.counts_words || function_.constant_of(inst.args[1]) == 0)
               ? &inst
               : nullptr;
  }

  void visit(Value value) {
    const Inst& inst = function_[value];
    if (inst.state.valid() || (inst.effects & ~effect::writes) != 0 || inst.op == Op::check ||
        (inst.op == Op::store && inst.shape == Shape::tag && !is_next_store(value)))
      merge_stores();
    if (inst.hides_arm || (inst.effects & (effect::writing(Shape::tag) | effect::frees)) != 0)
      merge_guards();
    if (tag_access(value, Op::store) != nullptr && function_.is_constant(inst.args[2])) {
      stored_ = {inst.args[0], inst.args[1]};
      stores_.push_back(
          {inst.number, static_cast<uint64_t>(function_[inst.args[2]].number), value});
    }
    if (tag_access(value, Op::load) != nullptr)
      last_load_ = value;
    if (inst.op == Op::guard && inst.cond == Cond::eq && inst.args[0] == last_load_ &&
        function_.is_constant(inst.args[1])) {
      const Inst& load = function_[last_load_];
      guards_[{load.args[0], load.args[1]}].push_back(
          {load.number, static_cast<uint64_t>(function_[inst.args[1]].number), value});
    }
  }

  bool is_next_store(Value value) const {
    const Inst* store = tag_access(value, Op::store);
    return store != nullptr && function_.is_constant(store->args[2]) && !stores_.empty() &&
           stored_ == Record(store->args[0], store->args[1]) &&
           store->number == stores_.back().offset + 1;
  }

  // Each wide store takes the place of the last one that it covers.
  void merge_stores() {
    for (std::span<const Field> rest = stores_; rest.size() > 1;) {
      const size_t count = std::bit_floor(std::min<size_t>(rest.size(), sizeof(uint32_t)));
      uint64_t tags = 0;
      for (size_t i = 0; i < count; ++i) {
        tags |= rest[i].tag << 8 * i;
        if (i + 1 < count)
          rewritten_[rest[i].inst];
      }
      Inst& last = function_[rest[count - 1].inst];
      last.number = rest[0].offset;
      last.bytes = static_cast<uint8_t>(count);
      last.args[2] = function_.constant(static_cast<int64_t>(tags));
      rest = rest.subspan(count);
    }
    stores_.clear();
  }

  // The first guard tests for all. The word may reach beyond the record, which does no harm.
  void merge_guards() {
    for (auto& [record, fields] : guards_) {
      const int64_t first = fields[0].offset;
      int64_t start = first;
      for (const Field& field : fields)
        start = field.offset > first - word_bytes ? std::min(start, field.offset) : start;
      std::erase_if(fields, [&](const Field& field) {
        return field.offset < start || field.offset >= start + word_bytes;
      });
      uint64_t mask = 0;
      uint64_t tags = 0;
      for (const Field& field : fields) {
        mask |= uint64_t{UINT8_MAX} << 8 * (field.offset - start);
        tags |= field.tag << 8 * (field.offset - start);
      }
      if (fields.size() < least_merged_guards || std::popcount(mask) != 8 * std::ssize(fields))
        continue;
      for (const Field& field : fields)
        rewritten_[field.inst];
      const Value word =
          function_.create(block_, {Op::load, Kind::word, {record.first, record.second}, start});
      const Value masked = function_.create(
          block_,
          {Op::bit_and, Kind::word, {word, function_.constant(static_cast<int64_t>(mask))}});
      function_[fields[0].inst].set_condition(
          {Cond::eq, masked, function_.constant(static_cast<int64_t>(tags))});
      rewritten_[fields[0].inst] = {word, masked, fields[0].inst};
    }
    guards_.clear();
    last_load_ = {};
  }

  Function& function_;
  BlockId block_;
  Value last_load_;
  std::map<Record, std::vector<Field>> guards_;
  Record stored_;
  std::vector<Field> stores_;  // To consecutive tags of that record.
  std::map<Value, std::vector<Value>> rewritten_;
};

}  // namespace

bool merge_tags(Function& function) {
  TagMerger merger(function);
  bool changed = false;
  for (const BlockId block : function.blocks())
    changed |= merger.run(block);
  if (changed)
    remove_dead_code(function);
  return changed;
}

}  // namespace briljit::jit
