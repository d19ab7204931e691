// One walk down the dominator tree that folds constants, numbers values, tracks ranges, and uses
// what dominating branches and checks have established to settle later ones. Calls to pure
// functions are numbered like arithmetic.
#include <algorithm>

#include "base/word_map.h"
#include "jit/ir/folder.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

// A counter with such small steps needs centuries to move this far, so it cannot wrap.
constexpr int64_t small_step = 16;
constexpr int64_t counter_travel = int64_t{1} << 60;
constexpr int max_step_depth = 6;
constexpr size_t max_phis_compared = 16;

// A set of the five ways in which two words can compare. For example -1 and 1 are `less_above`,
// since -1 is the largest word without its sign. A condition that is known to hold excludes some of
// the ways, and a later one is settled if it agrees with all that are left, or with none.
namespace relation {
constexpr uint8_t equal = 1;
constexpr uint8_t less_below = 2;
constexpr uint8_t less_above = 4;
constexpr uint8_t greater_below = 8;
constexpr uint8_t greater_above = 16;
constexpr uint8_t any = 31;
// The ways that two words of one sign have.
constexpr uint8_t same_sign = equal | less_below | greater_above;
}  // namespace relation

uint8_t relations(Cond cond) {
  using namespace relation;
  constexpr uint8_t less = less_below | less_above;
  constexpr uint8_t below = less_below | greater_below;
  constexpr uint8_t masks[] = {equal, less, less | equal, below, below | equal};
  const uint8_t mask = masks[static_cast<int>(cond) / 2];
  return is_negation(cond) ? mask ^ relation::any : mask;
}

class Simplifier final : public Folder {
 public:
  Simplifier(Function& function, bool lowers)
      : Folder(function),
        lowers_(lowers),
        graph_(function.graph()),
        table_(function, function.value_count() / 4),
        facts_(function.value_count()) {
    forms_remainders_ = !lowers;
    undo_.reserve(function.value_count() / 4);
  }

  void run() {
    for (const uint32_t id : graph_.tree_order()) {
      block_ = BlockId(id);
      for (; !undo_.empty() && !graph_.dominates(undo_.back().block, id); undo_.pop_back())
        undo(undo_.back());
      if (block_ != entry_block && function_[block_].preds.empty()) {
        function_.remove_successors(block_);
        function_[block_] = {};
      } else {
        visit_block();
      }
    }
    function_.apply_replacements_to_phis();
  }

  Range range(Value value) override {
    return value < facts_.size() && facts_[value].has_range ? facts_[value].range
                                                            : Folder::range(value);
  }

  std::optional<bool> decide(Condition condition) override {
    if (const auto holds = Folder::decide(condition); holds || !compares_words(condition.cond))
      return holds;
    const uint8_t* excluded = excluded_.find(key(condition));
    if (excluded == nullptr)
      return std::nullopt;
    uint8_t possible = ~*excluded & relation::any;
    if (range(condition.left).nonnegative() && range(condition.right).nonnegative())
      possible &= relation::same_sign;
    if ((possible & relations(condition.cond)) == 0)
      return false;
    return (possible & ~relations(condition.cond)) == 0 ? std::optional(true) : std::nullopt;
  }

 private:
  struct Facts {
    Range range;
    bool has_range = false;
  };

  struct Undo {
    BlockId block;
    Value value;  // Invalid if this restores a relation.
    Range range{};
    uint64_t relation = 0;
    uint8_t excluded = 0;
  };

  // Also puts the operands in the order that the key has them.
  static uint64_t key(Condition& condition) {
    if (condition.left > condition.right)
      condition = {swapped(condition.cond), condition.right, condition.left};
    return ~(uint64_t{condition.left} << 32 | condition.right);
  }

  void undo(const Undo& entry) {
    if (entry.value.valid())
      facts_[entry.value].range = entry.range;
    else
      excluded_[entry.relation] = entry.excluded;
  }

  void set_range(Value value, Range range) {
    if (value >= facts_.size())
      facts_.resize(function_.value_count() + 64);
    facts_[value].range = range;
    facts_[value].has_range = true;
  }

  void narrow(Value value, Cond cond, Value other) {
    if (function_.is_constant(value))
      return;
    const Range before = range(value);
    if (const Range after = refined(cond, before, range(other)); after != before) {
      undo_.push_back({block_, value, before});
      set_range(value, after);
    }
  }

  void assume(Condition condition) {
    const auto [cond, left, right] = condition;
    if (!compares_words(cond))
      return;
    narrow(left, cond, right);
    narrow(right, swapped(cond), left);
    if (jit::decide(cond, range(left), range(right)))
      return;
    const uint64_t pair = key(condition);
    uint8_t& excluded = excluded_[pair];
    undo_.push_back({block_, {}, {}, pair, excluded});
    excluded |= relations(negated(condition.cond));
  }

  void visit_block() {
    Block& block = function_[block_];
    open_lengths_.clear();
    if (block.preds.size() == 1 && function_.terminator(block.preds[0]).op == Op::branch &&
        graph_.rank(block.preds[0]) < graph_.rank(block_)) {
      Condition condition = function_.terminator(block.preds[0]).condition();
      if (function_[block.preds[0]].succs[0] != block_)
        condition.cond = negated(condition.cond);
      assume(condition);
    }
    for (size_t i = 0; i < block.phis.size(); ++i)
      visit_phi(i);
    pending_ = block.insts;
    block.insts.clear();
    for (const Value value : pending_) {
      if (visit(value))
        continue;
      function_.remove_successors(block_);
      function_.append(block_, {Op::unreachable});
      break;
    }
    for (const BlockId succ : block.succs) {
      const size_t index = function_[succ].phis.empty() ? 0 : function_.pred_index(succ, block_);
      for (const Value phi : function_[succ].phis)
        function_[phi].args[index] = function_.resolve(function_[phi].args[index]);
    }
  }

  void visit_phi(size_t index) {
    const Block& block = function_[block_];
    const Value phi = block.phis[index];
    Inst& inst = function_[phi];
    function_.resolve_args(inst);
    const bool forward = std::all_of(block.preds.begin(), block.preds.end(), [&](BlockId pred) {
      return graph_.rank(pred) < graph_.rank(block_);
    });
    if (forward && std::all_of(inst.args.begin(), inst.args.end(),
                               [&](Value arg) { return arg == inst.args[0]; }))
      return function_.replace(phi, inst.args[0]);
    for (size_t i = index - std::min(index, max_phis_compared); i < index; ++i)
      if (!function_.is_replaced(block.phis[i]) && same_phi(phi, block.phis[i]))
        return function_.replace(phi, block.phis[i]);
    if (inst.kind == Kind::word)
      set_range(phi, phi_range(phi));
  }

  // Two phis are equal if their arguments are, or are the same step from each.
  bool same_phi(Value phi, Value other) {
    for (size_t i = 0; i < function_[phi].args.size(); ++i) {
      const Inst& mine = function_[function_[phi].args[i]];
      const Inst& theirs = function_[function_[other].args[i]];
      if (&mine != &theirs && !(mine.op == Op::add && theirs.op == Op::add && mine.args[0] == phi &&
                                theirs.args[0] == other && mine.args[1] == theirs.args[1]))
        return false;
    }
    return true;
  }

  Range phi_range(Value phi) {
    std::optional<Range> entering;
    Range steps{0, 0};
    for (size_t i = 0; i < function_[block_].preds.size(); ++i) {
      const Value arg = function_[phi].args[i];
      if (function_.is_constant(arg) ||
          graph_.rank(function_[block_].preds[i]) < graph_.rank(block_))
        entering = entering ? hull(*entering, range(arg)) : range(arg);
      else
        steps = hull(steps, distance_from(arg, phi, max_step_depth));
    }
    if (!entering || !steps.within(-small_step, small_step))
      return {};
    return range_of_result(
        {Op::add}, *entering,
        {steps.low < 0 ? -counter_travel : 0, steps.high > 0 ? counter_travel : 0});
  }

  // What is added to a header's phi on the way to `value`.
  Range distance_from(Value value, Value phi, int depth) {
    const Inst& inst = function_[value];
    if (value == phi)
      return {0, 0};
    if (depth == 0)
      return {};
    if (inst.op == Op::add) {
      const Inst& step = function_[inst.args[1]];
      return step.op == Op::constant || step.op == Op::compare
                 ? range_of_result(inst, distance_from(inst.args[0], phi, depth - 1),
                                   Folder::range(inst.args[1]))
                 : Range{};
    }
    const bool merges_two = inst.op == Op::phi && inst.args.size() == 2 && inst.block != block_;
    if (!merges_two && inst.op != Op::select)
      return {};
    const Range first = distance_from(inst.args[inst.args.size() - 2], phi, depth - 1);
    return first == Range{} ? first : hull(first, distance_from(inst.args.back(), phi, depth - 1));
  }

  // After a loop, using its counter's old value instead of the stepped one would keep both alive.
  // Taking a dividend's sum apart would only lengthen the chain of operations on it.
  bool is_opaque(Value value) const override {
    if (value == dividend_)
      return true;
    const Inst& inst = function_[value];
    const Inst& counter = function_[inst.args[0]];
    const Edges& succs = function_[inst.block].succs;
    return inst.op == Op::add && counter.op == Op::phi && inst.block != block_ &&
           graph_.dominates(counter.block, inst.block) &&
           std::find(succs.begin(), succs.end(), counter.block) != succs.end();
  }

  bool is_numbered(const Inst& inst) const {
    if (inst.kind == Kind::vector)
      return false;
    return inst.is_pure() || inst.op == Op::div || inst.op == Op::rem || inst.op == Op::pin ||
           inst.op == Op::cell_type || (inst.op == Op::call && inst.effects == effect::none);
  }

  Value available(const Inst& inst) {
    const Value known = table_.entry(inst);
    return known.valid() && graph_.dominates(function_[known].block, block_) ? known : Value();
  }

  Range result_range(const Inst& inst) {
    if (inst.op == Op::select)
      return hull(range(inst.args[2]), range(inst.args[3]));
    if (inst.op == Op::pin && inst.number != 0)
      return {0, INT64_MAX};
    if (inst.op == Op::whole_length || inst.op == Op::numeric)
      return range_of_result(inst, {}, {});
    return inst.args.size() == 2 ? range_of_result(inst, range(inst.args[0]), range(inst.args[1]))
                                 : Range{};
  }

  void keep(Value value) {
    const Inst& inst = function_[value];
    function_[block_].insts.push_back(value);
    if (is_numbered(inst))
      table_.entry(inst) = value;
    if (inst.kind == Kind::word)
      set_range(value, result_range(inst));
  }

  Value place(Inst inst) override {
    if (const Value known = find_better(inst); known.valid())
      return known;
    inst.nonnegative = inst.op == Op::rem && range(inst.args[0]).nonnegative();
    inst.site = site_;
    const Value value = function_.create(block_, std::move(inst));
    keep(value);
    return value;
  }

  Value find_better(const Inst& inst) {
    if (!is_numbered(inst))
      return {};
    if (const Range known = inst.kind == Kind::word ? result_range(inst) : Range{};
        known.low == known.high)
      return constant(known.low);
    if (lowers_ && (inst.op == Op::div || inst.op == Op::rem)) {
      if (const auto divisor = function_.constant_of(inst.args[1])) {
        dividend_ = inst.args[0];
        const Value result =
            inst.op == Op::div ? divide(dividend_, *divisor) : remainder(dividend_, *divisor);
        dividend_ = {};
        return result;
      }
      // Where the quotient is needed anyway, one division serves both.
      if (const Value quotient =
              inst.op == Op::rem ? available({Op::div, Kind::word, inst.args}) : Value();
          quotient.valid())
        return place({Op::sub, Kind::word, {inst.args[0], make(Op::mul, quotient, inst.args[1])}});
    }
    return available(inst);
  }

  // The result of an earlier, equal call. It is added if that call's user did not want it.
  Value reuse_result(const Inst& inst) {
    std::vector<Value>& insts = function_[function_[inst.args[0]].block].insts;
    const auto after = std::find(insts.begin(), insts.end(), inst.args[0]) + 1;
    for (auto at = after; at != insts.end() && function_[*at].op == Op::result; ++at)
      if (function_[*at].number == inst.number)
        return *at;
    return *insts.insert(after, function_.create(function_[inst.args[0]].block, inst));
  }

  // False if control cannot pass the instruction.
  bool visit(Value value) {
    Inst& inst = function_[value];
    site_ = inst.site;
    const bool call_was_reused = inst.op == Op::result && function_.is_replaced(inst.args[0]);
    function_.resolve_args(inst);
    if (inst.op == Op::tags)
      return visit_tags(value);
    if (inst.op == Op::expect_sign && decide(inst.condition()))
      return true;
    if (inst.op == Op::div || inst.op == Op::rem)
      inst.nonnegative = range(inst.args[0]).nonnegative();
    if (inst.op == Op::check || inst.op == Op::guard) {
      // The errors of other checks quote the values that were compared.
      if (inst.op == Op::guard || inst.fault == Fault::assertion)
        inst.set_condition(canonical(inst.condition()));
      auto holds = decide(inst.condition());
      if (!holds && merges_into_length(inst))
        holds = true;
      if (holds != true)
        keep(value);
      if (holds != true && inst.hides_arm)
        open_lengths_.clear();
      if (!holds)
        assume(inst.condition());
      return holds != false;
    }
    if (inst.op == Op::note_pattern && !may_be_pattern(inst.args[2]))
      return true;
    if (inst.op == Op::branch) {
      inst.set_condition(canonical(inst.condition()));
      keep(value);
      if (const auto holds = decide(inst.condition()))
        function_.keep_only_successor(block_, *holds ? 0 : 1);
      return true;
    }
    if (lowers_ && inst.op == Op::pin && inst.number != 0)
      assume({Cond::ge, inst.args[0], constant(0)});
    Value better = call_was_reused                 ? reuse_result(inst)
                   : lowers_ && inst.op == Op::pin ? inst.args[0]
                                                   : fold(inst);
    if (!better.valid())
      better = find_better(inst);
    if (better.valid())
      function_.replace(value, better);
    else
      keep(value);
    if (inst.op == Op::whole_length) {
      assume({Cond::gt, value, inst.args[2]});
      open_lengths_.push_back(value);
    }
    if (inst.op == Op::alloc)
      assume({Cond::gt, inst.args[0], constant(0)});
    return true;
  }

  // Its test that the fields exist is set apart at the end, when no more can be added.
  bool visit_tags(Value value) {
    const Inst& tags = function_[value];
    Inst exist{.op = Op::guard,
               .args = {tags.args[0], constant(tags.last_field())},
               .cond = Cond::gt,
               .site = tags.site,
               .doubt = tags.doubt};
    if (!lowers_) {
      assume(exist.condition());
    } else {
      exist.take_state(tags);
      if (!visit(function_.create(block_, std::move(exist))))
        return false;
    }
    keep(value);
    return true;
  }

  // Lets the guard that gave a length make a bounds check too. The fields of a record then share
  // one test, for the last of them. An index that varies is left to the end, when loops have lost
  // the checks that they can.
  bool merges_into_length(const Inst& check) {
    const bool is_guard = check.op == Op::guard;
    const Value index = check.args[is_guard ? 1 : 0];
    const Value bound = check.args[is_guard ? 0 : 1];
    Inst& length = function_[bound];
    // Such a guard is part of a `tags`, or what forward_memory() has left of a `whole_length`.
    if (length.op != Op::whole_length ||
        (is_guard ? check.cond != Cond::gt || check.doubt != length.doubt
                  : check.cond != Cond::below) ||
        std::find(open_lengths_.rbegin(), open_lengths_.rend(), bound) == open_lengths_.rend() ||
        !range(index).nonnegative() || !function_.is_constant(length.args[2]))
      return false;
    if (!function_.is_constant(index)) {
      const std::vector<Value>& insts = function_[block_].insts;
      const auto nearest = std::find_if(insts.rbegin(), insts.rend(), [&](Value value) {
        return value == index || function_[value].is_kept();
      });
      if (!lowers_ || *nearest != bound || function_[length.args[2]].number != 0)
        return false;
    }
    length.args[2] = index;
    assume(check.condition());
    return true;
  }

  bool may_be_pattern(Value value) {
    const Inst& inst = function_[value];
    if (inst.op == Op::constant)
      return inst.number == heap::uninitialized;
    if (inst.kind == Kind::real)
      return !is_computed(inst, max_step_depth);
    return inst.op != Op::spawn && inst.op != Op::alloc &&
           decide({Cond::ne, value, constant(heap::uninitialized)}) != true;
  }

  // Whether a float is no signalling NaN, since it comes from arithmetic on every path.
  bool is_computed(const Inst& inst, int depth) const {
    if (inst.op == Op::constant)
      return inst.number != heap::uninitialized;
    if (inst.op != Op::select && (inst.op != Op::phi || inst.args.size() != 2))
      return is_float_arithmetic(inst.op) ||
             (inst.op == Op::numeric && !is_from_library(inst.numeric()));
    return depth != 0 && is_computed(function_[inst.args[inst.args.size() - 2]], depth - 1) &&
           is_computed(function_[inst.args.back()], depth - 1);
  }

  bool lowers_;
  const Graph& graph_;
  ValueTable table_;
  BlockId block_;
  SiteId site_;     // Of the instruction that is being visited.
  Value dividend_;  // Of the division that is being expanded.
  std::vector<Value> pending_;
  // The `whole_length`s since the last branch, or guard that stands for one.
  std::vector<Value> open_lengths_;
  std::vector<Facts> facts_;
  WordMap<uint8_t> excluded_;
  std::vector<Undo> undo_;
};

}  // namespace

void simplify(Function& function) {
  Simplifier(function, false).run();
}

void lower_divisions(Function& function) {
  Simplifier(function, true).run();
}

}  // namespace briljit::jit
