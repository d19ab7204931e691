// Tests once, before a loop, everything that its checks would test in any iteration, and runs a
// copy without them. If a test fails the original runs instead, so an error still happens on the
// right iteration. The tests also prove that stores miss the cells that the loop keeps loading, so
// those loads leave the loop, and a cell that it keeps updating stays in a register.
//
// Within one array such a test may well fail, as when a row is updated from one of its own cells.
// It is left to a second, `bold` round, so that failing it does not bring the checks back.
#include <algorithm>

#include "jit/analysis/induction.h"
#include "jit/ir/cloning.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr size_t max_versioned_size = 250;
constexpr size_t max_alias_tests = 12;
// A loop that has been seen to be shorter than this is versioned only for its long runs. It may
// have been seen only at the bottom of a divide-and-conquer.
constexpr double least_versioned_trips = 5;
constexpr int64_t long_run = 12;
constexpr int64_t stride_limit = int64_t{1} << 30;

class Versioner {
 public:
  Versioner(Function& function, const Graph& graph, const Loop& loop, bool bold)
      : bold_(bold), function_(function), graph_(graph), loop_(loop), blocks_(loop.blocks()) {}

  // False if there is nothing to gain.
  bool plan() {
    uint16_t pinned_shapes = effect::none;
    for (const BlockId block : blocks_) {
      for (const Value value : function_[block].insts) {
        if (function_[value].op == Op::store)
          stores_.push_back(value);
        else
          pinned_shapes |= function_[value].effects;
      }
    }
    do {
      choose_changes(pinned_shapes);
    } while (!can_test_aliases(pinned_shapes));
    is_short_ = loop_.expected_trips(function_) < least_versioned_trips;
    if (is_short_ && (bold_ || blocks_.size() != 1 || !Induction(function_, loop_).is_counted()))
      return false;
    return std::any_of(changes_.begin(), changes_.end(),
                       [](const Change& change) { return change.action != Action::hoist; });
  }

  void apply() {
    fallback_ = clone_loop(function_, loop_);
    function_[function_[fallback_].succs[0]].is_fallback = !bold_;

    open_preheader(function_, loop_);
    Appender code(function_, loop_.preheader);
    if (is_short_)
      require_long_run(code);
    for (const Change& change : changes_)
      if (change.action != Action::test_range)
        take(code, change);
    for (const Change& change : changes_) {
      const Inst& inst = change.original;
      if (change.action == Action::test_range)
        test_range(code, inst.args[0], inst.args[1]);
      if (change.action != Action::hoist_load && change.action != Action::keep_in_register)
        continue;
      for (const Value store : stores_)
        if (may_overlap(inst, function_[store]))
          test_alias(code, inst, function_[store]);
    }
    close_preheader(function_, loop_, code.block());
    for (const BlockId block : blocks_)
      rebuild(block);
  }

 private:
  enum class Action : uint8_t {
    hoist,
    test_once,
    test_pattern,
    test_range,
    hoist_load,
    keep_in_register,
    carry
  };
  struct Change {
    Action action;
    Value value;
    Inst original;
  };

  void choose_changes(uint16_t pinned_shapes) {
    changes_.clear();
    induction_.emplace(function_, loop_);
    const auto invariant = [&](Value value) { return induction_->is_invariant(value); };
    std::vector<Value> range_checks;
    for (const BlockId block : blocks_) {
      // A test of something that may never run would send healthy loops to the slow copy.
      if (!graph_.dominates(block, loop_.latch))
        continue;
      for (const Value value : function_[block].insts) {
        const Inst& inst = function_[value];
        const bool fixed = std::all_of(inst.args.begin(), inst.args.end(), invariant);
        std::optional<Action> action;
        if (inst.op == Op::check) {
          if (fixed)
            action = Action::test_once;
          else if (inst.cond == Cond::below && invariant(inst.args[1]))
            range_checks.push_back(value);
        } else if (inst.op == Op::note_pattern) {
          if (invariant(inst.args[2]))
            action = Action::test_pattern;
        } else if (fixed && inst.op == Op::load) {
          if (function_[inst.args[0]].op == Op::cells &&
              (pinned_shapes & (effect::writing(inst.shape) | effect::frees)) == 0)
            action = std::any_of(stores_.begin(), stores_.end(),
                                 [&](Value store) { return same_cell(inst, function_[store]); })
                         ? Action::keep_in_register
                         : Action::hoist_load;
        } else if (fixed && (inst.is_pure() || inst.op == Op::pin || inst.op == Op::div ||
                             inst.op == Op::rem || inst.op == Op::cell_type ||
                             (inst.op == Op::length && (loop_.effects & effect::frees) == 0))) {
          action = Action::hoist;
        }
        if (action)
          changes_.push_back({*action, value, inst});
        if (action == Action::hoist || action == Action::hoist_load)
          induction_->assume_invariant(value);
      }
    }
    for (const Value check : range_checks)
      if (induction_->is_counted() && induction_->is_affine(function_[check].args[0]))
        changes_.push_back({Action::test_range, check, function_[check]});
    if (stores_.size() == 1 &&
        (pinned_shapes & (effect::writing(function_[stores_[0]].shape) | effect::frees)) == 0)
      choose_carried(stores_[0]);
  }

  // Finds the loads of what the loop's only store wrote in the iteration before.
  void choose_carried(Value only_store) {
    const Inst& store = function_[only_store];
    const auto split = [&](Value index) {
      const Inst& sum = function_[index];
      return sum.op == Op::add && function_.is_constant(sum.args[1])
                 ? std::pair(sum.args[0], static_cast<uint64_t>(function_[sum.args[1]].number))
                 : std::pair(index, uint64_t{0});
    };
    const auto [position, ahead] = split(store.args[1]);
    const auto stride =
        static_cast<uint64_t>(induction_->constant_stride(store.args[1]).value_or(0));
    if (stride == 0 || !graph_.dominates(store.block, loop_.latch) ||
        !induction_->is_invariant(store.args[0]) || function_[store.args[0]].op != Op::cells)
      return;
    for (const BlockId block : blocks_) {
      for (const Value value : function_[block].insts) {
        const Inst& load = function_[value];
        if (value == only_store)
          return;
        if (load.op == Op::load && graph_.dominates(block, store.block) &&
            load.args[0] == store.args[0] && load.shape == store.shape &&
            split(load.args[1]) == std::pair(position, ahead - stride))
          changes_.push_back({Action::carry, value, load});
      }
    }
  }

  static bool same_cell(const Inst& left, const Inst& right) {
    return left.shape == right.shape && left.args[0] == right.args[0] &&
           left.args[1] == right.args[1] && left.number == right.number;
  }

  // The words of wider cells lie at different offsets from an index that counts whole cells.
  static bool may_overlap(const Inst& load, const Inst& store) {
    return load.shape == store.shape && load.number == store.number && !same_cell(load, store);
  }

  bool is_sweep(Value index) {
    return induction_->constant_stride(index) == 0 ||
           (induction_->is_affine(index) && induction_->is_counted());
  }

  // Otherwise it pins the shape that stands in the way.
  bool can_test_aliases(uint16_t& pinned_shapes) {
    size_t tests = 0;
    for (const Change& change : changes_) {
      const Inst& load = function_[change.value];
      for (const Value value : stores_) {
        const Inst& store = function_[value];
        if (load.op != Op::load || change.action == Action::carry || !may_overlap(load, store))
          continue;
        if (++tests <= max_alias_tests && induction_->is_invariant(store.args[0]) &&
            (store.args[0] != load.args[0] ||
             (is_sweep(store.args[1]) &&
              (bold_ || induction_->constant_distance(load.args[1], store.args[1])))))
          continue;
        pinned_shapes |= effect::writing(load.shape);
        return false;
      }
    }
    return true;
  }

  void require_long_run(Appender& code) {
    repeats_ = induction_->repeats(code, fallback_);
    const BlockId test = code.block();
    code.require({Cond::ge, repeats_, code.constant(long_run)}, fallback_);
    function_[test].probability = 1 - odds::likely;
    Block& body = function_[loop_.header];
    body.probability = body.succs[0] == loop_.header ? odds::likely : 1 - odds::likely;
  }

  Value bits_of(Appender& code, Value value) {
    return function_[value].kind == Kind::word ? value : code.make({Op::cast, Kind::word, {value}});
  }

  void take(Appender& code, const Change& change) {
    Inst& inst = function_[change.value];
    const Value pattern = code.constant(heap::uninitialized);
    // A division's or a load's own check may be gone, settled by something that stays in the loop.
    if (inst.op == Op::div || inst.op == Op::rem)
      code.require({Cond::ne, inst.args[1], code.constant(0)}, fallback_);
    if (change.action == Action::hoist)
      return code.adopt(change.value);
    if (change.action == Action::test_once)
      return code.require(inst.condition(), fallback_);
    if (change.action == Action::test_pattern)
      return code.require({Cond::ne, bits_of(code, inst.args[2]), pattern}, fallback_);
    const Value length = code.make(Op::length, function_[inst.args[0]].args[0], inst.args[0]);
    const Value index = induction_->start(code, inst.args[1]);
    code.require({Cond::below, index, code.make(Op::mul, length, word_count(inst.shape))},
                 fallback_);
    Inst peek = inst;
    peek.args[1] = index;
    peek.checked = false;
    Value loaded = function_.append(code.block(), peek);
    if (inst.checked && inst.shape == Shape::boolean)
      code.require({Cond::below, loaded, code.constant(2)}, fallback_);
    else if (inst.checked)
      code.require({Cond::ne, bits_of(code, loaded), pattern}, fallback_);
    if (inst.shape == Shape::pair && inst.checked)
      loaded = code.make(Op::pin, loaded, loaded);
    if (change.action != Action::hoist_load) {
      registers_.emplace_back(change.value, function_.add_variable(inst.kind));
      // From here on, the load stands for the cell that the store writes.
      if (change.action == Action::carry)
        inst.args[1] = function_[stores_[0]].args[1];
      function_.append(code.block(),
                       {Op::set_variable, Kind::none, {loaded}, registers_.back().second});
      return;
    }
    // The load's own value takes the place of its last copy, so that its users need no change.
    inst = {Op::pin, inst.kind, {loaded, code.constant(0)}};
    code.adopt(change.value);
  }

  // The first and the last value of an affine index.
  std::pair<Value, Value> ends(Appender& code, Value index) {
    const Value first = induction_->start(code, index);
    if (induction_->constant_stride(index) == 0)
      return {first, first};
    if (!repeats_.valid())
      repeats_ = induction_->repeats(code, fallback_);
    const Value stride = induction_->stride(code, index);
    code.require({Cond::below, code.make(Op::add, stride, stride_limit),
                  code.constant(2 * stride_limit - 1)},
                 fallback_);
    return {first, code.make(Op::add, first, code.make(Op::mul, stride, repeats_))};
  }

  void test_range(Appender& code, Value index, Value length) {
    const auto [first, last] = ends(code, index);
    // A length is below 2^43, and the index moves by less than 2^61, so it cannot wrap in between.
    code.require({Cond::below, first, length}, fallback_);
    code.require({Cond::below, last, length}, fallback_);
  }

  void test_alias(Appender& code, const Inst& load, const Inst& store) {
    const auto compare = [&](Cond cond, Value left, Value right) {
      return code.make({Op::compare, Kind::word, {left, right}, 0, cond});
    };
    Value safe = compare(Cond::ne, load.args[0], store.args[0]);
    if (is_sweep(store.args[1])) {
      const auto [first, last] = ends(code, store.args[1]);
      const auto step = induction_->constant_stride(store.args[1]);
      const Condition rises{Cond::ge, step ? code.constant(*step) : code.make(Op::sub, last, first),
                            code.constant(0)};
      const Value low = code.select(rises, first, last);
      const Value span = code.make(Op::sub, code.select(rises, last, first), low);
      safe = code.make(Op::bit_or, safe,
                       compare(Cond::above, code.make(Op::sub, load.args[1], low), span));
    }
    const BlockId test = code.block();
    code.require({Cond::ne, safe, code.constant(0)}, fallback_);
    if (bold_)
      function_[test].probability = odds::fair;
  }

  void rebuild(BlockId block) {
    std::unordered_set<uint32_t> tested;
    for (const Change& change : changes_)
      if (change.action != Action::keep_in_register && change.action != Action::carry)
        tested.insert(change.value);
    for (const Value value : std::exchange(function_[block].insts, {})) {
      if (tested.contains(value))
        continue;
      function_[block].insts.push_back(value);
      for (const auto& [load, variable] : registers_)
        if (function_[value].op == Op::store && same_cell(function_[load], function_[value]))
          function_.append(block,
                           {Op::set_variable, Kind::none, {function_[value].args[2]}, variable});
    }
    if (block != blocks_.back())
      return;
    for (const auto& [load, variable] : registers_)
      function_[load] = {.op = Op::get_variable,
                         .kind = function_[load].kind,
                         .number = variable,
                         .block = function_[load].block};
  }

  bool bold_;
  Function& function_;
  const Graph& graph_;
  Loop loop_;
  std::vector<BlockId> blocks_;
  std::vector<Value> stores_;
  std::optional<Induction> induction_;
  std::vector<Change> changes_;
  bool is_short_ = false;
  BlockId fallback_;
  Value repeats_;
  std::vector<std::pair<Value, int64_t>>
      registers_;  // Loads and the variables that stand for them.
};

}  // namespace

bool version_loops(Function& function, bool bold) {
  const Loops loops(function);
  std::vector<Loop> chosen = loops.hot_innermost(function, max_versioned_size);
  std::erase_if(chosen, [&](const Loop& loop) {
    return !Versioner(function, loops.graph(), loop, bold).plan();
  });
  if (chosen.empty())
    return false;
  demote_escaping(function, chosen);
  for (const Loop& loop : chosen)
    if (Versioner versioner(function, loops.graph(), loop, bold); versioner.plan())
      versioner.apply();
  promote_variables(function);
  return true;
}

}  // namespace briljit::jit
