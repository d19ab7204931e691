#include "jit/passes/loop_plan.h"

#include <algorithm>

#include "jit/analysis/fields.h"

namespace briljit::jit {
namespace {

constexpr size_t max_alias_tests = 24;
// A block is worth a test before the loop if it runs this often for each entry to the loop.
constexpr double least_usual_runs = 0.5;

}  // namespace

LoopPlan::LoopPlan(Function& function, const Environment& environment, const Graph& graph,
                   const Loop& loop, Fallback fallback, bool tests_ranges)
    : function_(function),
      environment_(environment),
      graph_(graph),
      loop_(loop),
      fallback_(fallback),
      tests_ranges_(tests_ranges) {
  for (const BlockId block : loop.blocks()) {
    if (loop.forest->loop_of(block) == loop.forest->loop_of(loop.header))
      blocks_.push_back(block);
    for (const Value value : function[block].insts) {
      if (loop.is_about_own_allocation(function, function[value]))
        continue;
      if (function[value].op == Op::store)
        stores_.push_back(value);
      else
        other_writes_ |= function[value].effects & effect::writes;
    }
  }
  do {
    choose();
  } while (reject_untestable_load());
}

bool LoopPlan::has_tests() const {
  return std::any_of(changes_.begin(), changes_.end(),
                     [](const Change& change) { return change.remedy != Remedy::hoist; });
}

// A test of something that may never run could fail in a healthy program. That costs a guard one
// more compilation, but would send a copied loop to its slow copy for good.
bool LoopPlan::is_usual(BlockId block) const {
  return graph_.dominates(block, loop_.latch) ||
         (fallback_ == Fallback::interpreter &&
          function_[block].frequency >= least_usual_runs * function_[loop_.preheader].frequency);
}

bool LoopPlan::may_move(const Inst& inst) const {
  const bool has_moved = (inst.doubt & ~doubt::partial) != 0;
  return fallback_ == Fallback::copy || (environment_.doubts_about(function_, inst.site) &
                                         (has_moved ? doubt::stays_near : doubt::stays)) == 0;
}

void LoopPlan::choose() {
  changes_.clear();
  induction_.emplace(function_, loop_);
  is_blocked_ = false;
  branched_on_.clear();
  std::vector<Value> range_checks;
  for (const BlockId block : blocks_) {
    if (!is_usual(block))
      continue;
    for (const Value value : function_[block].insts) {
      const Inst& inst = function_[value];
      const std::optional<Remedy> remedy =
          inst.op == Op::load ? remedy_for_load(value)
                              : remedy_for(inst, graph_.dominates(block, loop_.latch));
      if (remedy == Remedy::test_range)
        range_checks.push_back(value);
      else if (remedy)
        changes_.push_back({*remedy, value, inst});
      if (remedy == Remedy::hoist || remedy == Remedy::hoist_load || remedy == Remedy::hoist_guard)
        induction_->assume_invariant(value);
    }
  }
  if (tests_ranges_ && induction_->is_counted())
    choose_ranges(range_checks);
  if (stores_.size() == 1 && loop_.shape.innermost && !is_blocked_)
    choose_carried(stores_[0]);
}

std::optional<LoopPlan::Remedy> LoopPlan::remedy_for(const Inst& inst, bool always_runs) {
  const auto invariant = [&](Value value) { return induction_->is_invariant(value); };
  const bool is_fixed =
      std::all_of(inst.args.begin(), inst.args.begin() + inst.operand_count(), invariant);
  switch (inst.op) {
    case Op::check:
    case Op::guard:
      if (is_fixed) {
        // A branch on the same index, such as a recursion's base case, may be what keeps it in
        // bounds.
        const bool stays = !may_move(inst) || (!always_runs && branched_on_.contains(inst.args[0]));
        is_blocked_ |= stays;
        return stays ? std::nullopt : std::optional(Remedy::test_once);
      }
      if (!may_move(inst) || inst.cond != Cond::below)
        return {};
      if (invariant(inst.args[1]))
        return Remedy::test_range;
      return invariant(inst.args[0]) && !function_.is_constant(inst.args[0]) &&
                     function_[inst.args[1]].op == Op::whole_length &&
                     fallback_ == Fallback::interpreter
                 ? std::optional(Remedy::test_sign)
                 : std::nullopt;
    case Op::whole_length: {
      // A store that comes first may be what makes the allocation whole.
      const auto fills = [&](Value store) {
        return inst.shape != Shape::tagged && function_[store].args[0] == inst.args[1] &&
               loop_.forest->rank(function_[store].block) < loop_.forest->rank(inst.block);
      };
      if (is_fixed && !is_blocked_ && fallback_ == Fallback::interpreter && may_move(inst) &&
          !loop_.may_free(inst) && std::none_of(stores_.begin(), stores_.end(), fills))
        return Remedy::hoist_guard;
      is_blocked_ |= is_fixed && inst.shape == Shape::tagged;
      return {};
    }
    case Op::tags:
      return is_fixed && !is_blocked_ && fallback_ == Fallback::interpreter && may_move(inst) &&
                     can_keep_tags(inst)
                 ? std::optional(Remedy::hoist_guard)
                 : std::nullopt;
    case Op::note_pattern:
      return invariant(inst.args[2]) && may_move(inst) ? std::optional(Remedy::test_pattern)
                                                       : std::nullopt;
    case Op::branch:
      for (const Value operand : inst.args)
        if (is_fixed && !function_.is_constant(operand))
          branched_on_.insert(operand);
      // What follows may take the cells to be of one type.
      is_blocked_ |= is_fixed && function_[inst.args[0]].op == Op::cell_type;
      return {};
    case Op::pin:
      // The test of a reference against the pattern can be made again before the loop.
      always_runs |= inst.raw && fallback_ == Fallback::interpreter;
      return is_fixed && always_runs && !is_blocked_ ? std::optional(Remedy::hoist) : std::nullopt;
    case Op::div:
    case Op::rem:
      return is_fixed &&
                     (function_.is_constant(inst.args[1]) || (inst.site.valid() && may_move(inst)))
                 ? std::optional(Remedy::hoist)
                 : std::nullopt;
    default:
      return is_fixed && (inst.is_pure() || inst.op == Op::cell_type ||
                          (inst.op == Op::length && !loop_.may_free(inst)))
                 ? std::optional(Remedy::hoist)
                 : std::nullopt;
  }
}

// A test before the loop can show that its stores of tags are to other allocations.
bool LoopPlan::can_keep_tags(const Inst& tags) {
  return (other_writes_ & effect::writing(Shape::tag)) == 0 &&
         std::ranges::all_of(stores_, [&](Value value) {
           const Inst& store = function_[value];
           return store.shape != Shape::tag ||
                  (store.args[0] != tags.args[1] && induction_->is_invariant(store.args[0]) &&
                   (environment_.doubts_about(function_, tags.site) & doubt::aliases) == 0);
         });
}

std::optional<LoopPlan::Remedy> LoopPlan::remedy_for_load(Value load) {
  const Inst& inst = function_[load];
  if (!induction_->is_invariant(inst.args[0]) || !induction_->is_invariant(inst.args[1]) ||
      is_blocked_ || rejected_loads_.contains(load) || function_[inst.args[0]].op != Op::cells ||
      (other_writes_ & effect::writing(inst.shape)) != 0 || loop_.may_free(inst) || !may_move(inst))
    return {};
  return std::any_of(stores_.begin(), stores_.end(),
                     [&](Value store) { return same_cell(inst, function_[store]); })
             ? Remedy::keep_in_register
             : Remedy::hoist_load;
}

void LoopPlan::choose_ranges(const std::vector<Value>& checks) {
  // A branch on the counter, as in `if (i > 0)`, is probably there to keep an index within bounds.
  const bool branches_on_counter = std::any_of(blocks_.begin(), blocks_.end(), [&](BlockId block) {
    const Inst& end = function_.terminator(block);
    return block != loop_.latch && end.op == Op::branch && induction_->is_affine(end.args[0]) &&
           induction_->is_affine(end.args[1]) &&
           !(induction_->is_invariant(end.args[0]) && induction_->is_invariant(end.args[1]));
  });
  for (const Value check : checks) {
    const Inst& inst = function_[check];
    if (induction_->is_affine(inst.args[0]) &&
        (!branches_on_counter || graph_.dominates(inst.block, loop_.latch)))
      changes_.push_back({Remedy::test_range, check, inst});
  }
}

// Finds the loads of what the loop's only store wrote in the iteration before.
void LoopPlan::choose_carried(Value only_store) {
  const Inst& store = function_[only_store];
  const auto split = [&](Value index) {
    const Inst& sum = function_[index];
    return sum.op == Op::add && function_.is_constant(sum.args[1])
               ? std::pair(sum.args[0], static_cast<uint64_t>(function_[sum.args[1]].number))
               : std::pair(index, uint64_t{0});
  };
  const auto [position, ahead] = split(store.args[1]);
  const auto stride = static_cast<uint64_t>(induction_->constant_stride(store.args[1]).value_or(0));
  if (stride == 0 || !graph_.dominates(store.block, loop_.latch) ||
      (other_writes_ & effect::writing(store.shape)) != 0 || loop_.may_free(store) ||
      !induction_->is_invariant(store.args[0]) || function_[store.args[0]].op != Op::cells)
    return;
  for (const BlockId block : blocks_) {
    for (const Value value : function_[block].insts) {
      const Inst& load = function_[value];
      if (value == only_store)
        return;
      if (load.op == Op::load && graph_.dominates(block, store.block) &&
          load.args[0] == store.args[0] && load.shape == store.shape &&
          split(load.args[1]) == std::pair(position, ahead - stride) && may_move(load))
        changes_.push_back({Remedy::carry, value, load});
    }
  }
}

bool LoopPlan::same_cell(const Inst& left, const Inst& right) {
  return left.shape == right.shape && left.args[0] == right.args[0] &&
         left.args[1] == right.args[1] && left.number == right.number;
}

// The words of wider cells lie at different offsets from an index that counts whole cells.
bool LoopPlan::may_overlap(const Inst& load, const Inst& store) const {
  const std::optional<int64_t> loaded = field_of(function_, load);
  const std::optional<int64_t> stored = field_of(function_, store);
  return load.shape == store.shape && load.number == store.number && !same_cell(load, store) &&
         (!loaded || !stored || loaded == stored);
}

bool LoopPlan::is_sweep(Value index) {
  return induction_->constant_stride(index) == 0 ||
         (tests_ranges_ && induction_->is_affine(index) && induction_->is_counted());
}

// Within one array a test may well fail now and then, as when a row is updated from one of its own
// cells. That is left to a copy of the loop, so that failing it does not bring the checks back.
bool LoopPlan::reject_untestable_load() {
  size_t tests = 0;
  for (const Change& change : changes_) {
    if (change.remedy != Remedy::hoist_load && change.remedy != Remedy::keep_in_register)
      continue;
    const Inst& load = function_[change.value];
    const bool may_fail = fallback_ == Fallback::copy;
    for (const Value value : stores_) {
      const Inst& store = function_[value];
      if (!may_overlap(load, store))
        continue;
      const bool is_testable =
          store.args[0] != load.args[0]
              ? induction_->is_invariant(store.args[0])
              : is_sweep(store.args[1]) &&
                    (may_fail || induction_->constant_distance(load.args[1], store.args[1]));
      if (++tests <= max_alias_tests && is_testable &&
          (may_fail || (environment_.doubts_about(function_, load.site) & doubt::aliases) == 0))
        continue;
      // The other loads of the shape are likely to meet the same store, and one round settles them.
      for (const Change* other = &change; other != changes_.data() + changes_.size(); ++other)
        if (other == &change || tests > max_alias_tests ||
            (!induction_->is_invariant(store.args[0]) && other->original.shape == load.shape))
          rejected_loads_.insert(other->value);
      return true;
    }
  }
  return false;
}

}  // namespace briljit::jit
