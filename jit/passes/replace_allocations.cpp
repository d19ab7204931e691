// Keeps the cells of a small allocation in registers when it never escapes, is accessed only at
// constant offsets, and is freed on every path or collected. Its length and which cells are
// initialized become variables too, so every check still fails where it would have.
#include <algorithm>
#include <map>
#include <unordered_set>

#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr int64_t max_cells = 16;
constexpr size_t max_search = 256;

class AllocationReplacer {
 public:
  AllocationReplacer(Function& function, const Environment& environment)
      : function_(function), environment_(environment), blocks_(function.blocks()) {}

  bool run() {
    for_each_inst([&](Value value, const Inst& inst) {
      const int64_t length =
          inst.op == Op::alloc ? function_.constant_of(inst.args[0]).value_or(0) : 0;
      if (length >= 1 && length <= max_cells)
        candidates_[value].length = length;
    });
    if (candidates_.empty())
      return false;
    for_each_inst([&](Value /*value*/, const Inst& inst) {
      for (size_t i = 0; i < inst.args.size(); ++i)
        if (const Value owner = allocation_of(inst.args[i]);
            owner.valid() && !is_tame_use(inst, i, owner))
          candidates_.erase(owner);
    });
    std::erase_if(candidates_, [&](const auto& entry) {
      return !environment_.options.collects && !is_always_freed(Value(entry.first));
    });
    if (candidates_.empty())
      return false;
    for (const BlockId block : blocks_)
      for (const Value value : std::exchange(function_[block].insts, {}))
        rewrite(block, value);
    function_.apply_replacements();
    promote_variables(function_);
    return true;
  }

 private:
  struct Candidate {
    int64_t length = 0;
    int64_t variables = -1;  // The length, then for each word its value and whether it is set.
  };

  void for_each_inst(const std::function<void(Value, const Inst&)>& visit) {
    for (const BlockId block : blocks_)
      for (const auto* list : {&function_[block].phis, &function_[block].insts})
        for (const Value value : *list)
          visit(value, function_[value]);
  }

  // The candidate that the value is the reference or the cells of.
  Value allocation_of(Value value) const {
    if (function_[value].op == Op::cells)
      value = function_[value].args[0];
    return function_[value].op == Op::alloc && candidates_.contains(value) ? value : Value();
  }

  Shape shape_of(Value allocation) const {
    return environment_.program.types.shape(
        environment_.module.cell_types[function_[allocation].number]);
  }
  int64_t words_in(Value allocation) const {
    return candidates_.at(allocation).length * std::min(word_count(shape_of(allocation)), 2);
  }
  // Which of those an access is to, or -1. Tags come after all the first words.
  int64_t word_of(const Inst& access, Value allocation) const {
    const int64_t length = candidates_.at(allocation).length;
    const bool is_tag = access.shape == Shape::tag;
    const uint64_t index = function_.constant_of(access.args[1]).value_or(-1) -
                           static_cast<uint64_t>(is_tag ? 8 * length : 0);
    if ((is_tag ? Shape::tagged : access.shape) != shape_of(allocation) ||
        index > static_cast<uint64_t>((length - 1) * cell_words(access.shape)))
      return -1;
    return static_cast<int64_t>(index) + (is_tag ? length : access.number / 8);
  }

  bool is_tame_use(const Inst& inst, size_t position, Value allocation) const {
    if (inst.op == Op::cells || inst.op == Op::length || inst.op == Op::release || inst.is_hint())
      return true;
    return is_plain_access(inst.op) && position == 0 && word_of(inst, allocation) >= 0;
  }

  // An allocation that can leak must exist, so that the leak is reported.
  bool is_always_freed(Value allocation) const {
    const auto frees = [&](BlockId block) {
      const std::vector<Value>& insts = function_[block].insts;
      return std::any_of(insts.begin(), insts.end(), [&](Value value) {
        return function_[value].op == Op::release && function_[value].args[0] == allocation;
      });
    };
    const BlockId home = function_[allocation].block;
    std::unordered_set<uint32_t> seen;
    for (std::vector<BlockId> work{home}; !work.empty();) {
      const BlockId block = work.back();
      work.pop_back();
      if (function_[block].insts.size() > 16 * max_search)
        return false;
      if (frees(block))
        continue;
      if (function_.terminator(block).op == Op::ret || seen.size() > max_search)
        return false;
      for (const BlockId succ : function_[block].succs) {
        if (succ == home)
          return false;
        if (seen.insert(succ).second)
          work.push_back(succ);
      }
    }
    return true;
  }

  int64_t variables_of(Value allocation) {
    int64_t& first = candidates_.at(allocation).variables;
    if (first >= 0)
      return first;
    first = function_.add_variable(Kind::word);
    for (int64_t i = 0; i < words_in(allocation); ++i) {
      function_.add_variable(shape_of(allocation) == Shape::real ? Kind::real : Kind::word);
      function_.add_variable(Kind::word);
    }
    return first;
  }

  void rewrite(BlockId block, Value value) {
    const Inst& inst = function_[value];
    // An interpreter could not go on without the allocation.
    if (inst.is_hint() && std::any_of(inst.args.begin(), inst.args.end(),
                                      [&](Value arg) { return allocation_of(arg).valid(); }))
      return;
    const Value allocation = inst.op == Op::alloc ? allocation_of(value)
                             : inst.args.empty()  ? Value()
                                                  : allocation_of(inst.args[0]);
    if (!allocation.valid())
      return function_[block].insts.push_back(value);
    const auto get = [&](int64_t variable) {
      return function_.append(block,
                              {Op::get_variable, function_.variables[variable], {}, variable});
    };
    const auto set = [&](int64_t variable, Value to) {
      function_.append(block, {Op::set_variable, Kind::none, {to}, variable});
    };
    const int64_t length = variables_of(allocation);
    const Value zero = function_.constant(0);
    if (inst.op == Op::alloc) {
      set(length, inst.args[0]);
      // A tag that is above all others says that its cell is uninitialized.
      for (int64_t i = length + 1; i <= length + 2 * words_in(allocation); ++i)
        set(i, function_.constant(shape_of(allocation) == Shape::tagged ? UINT8_MAX : 0,
                                  function_.variables[i]));
    } else if (inst.op == Op::release) {
      set(length, zero);
    } else if (inst.op == Op::length) {
      function_.replace(value, get(length));
    } else if (inst.op == Op::load || inst.op == Op::store) {
      const int64_t index = function_[inst.args[1]].number;
      const int64_t word = length + 1 + 2 * word_of(inst, allocation);
      if (inst.op == Op::store) {
        set(word, inst.args[2]);
        set(word + 1, function_.constant(1));
        return;
      }
      if (inst.checked)
        function_.append(block, {.op = Op::check,
                                 .args = {get(word + 1), zero},
                                 .number = index / cell_words(inst.shape),
                                 .cond = Cond::ne,
                                 .fault = Fault::uninitialized,
                                 .site = inst.site});
      const bool is_reference = inst.shape == Shape::pair && inst.number == 0;
      function_.replace(
          value, is_reference
                     ? function_.append(block, {Op::pin, Kind::word, {get(word), get(word + 1)}})
                     : get(word));
    }
  }

  Function& function_;
  const Environment& environment_;
  std::vector<BlockId> blocks_;
  std::map<uint32_t, Candidate> candidates_;
};

}  // namespace

bool replace_allocations(Function& function, const Environment& environment) {
  // A throw or a `terminate` could skip the free.
  return (environment.options.collects || !environment.may_be_cut(function)) &&
         AllocationReplacer(function, environment).run();
}

}  // namespace briljit::jit
