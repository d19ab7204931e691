// Tests once, before a loop, everything that its checks would test in any iteration. The tests also
// prove that stores miss the cells that the loop keeps loading, so those loads leave the loop, and
// a cell that it keeps updating stays in a register.
//
// guard_loops() makes the tests guards. If one fails the interpreter runs the loop, so an error
// still happens on the right iteration, and the next compilation leaves that test where it was.
// version_loops() takes what is left, and keeps a second copy of the loop for when its tests fail.
#include <algorithm>

#include "heap/tagged_cells.h"
#include "jit/analysis/resume_points.h"
#include "jit/ir/cloning.h"
#include "jit/passes/loop_plan.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr size_t max_guarded_size = 1200;
constexpr size_t max_copied_size = 250;
constexpr double least_guarded_trips = 1.3;
// A loop that has been seen to be shorter than this has its ranges tested only in its long runs. It
// may have been seen only at the bottom of a divide-and-conquer, or at the tip of a triangle.
constexpr double least_ranged_trips = 5;
constexpr int64_t long_run = 12;
constexpr float long_run_odds = 0.15F;
constexpr int64_t stride_limit = int64_t{1} << 30;

using Remedy = LoopPlan::Remedy;
using Change = LoopPlan::Change;

class Versioner {
 public:
  // With no `fallback` block, the tests are guards at `resume`.
  Versioner(Function& function, Loop loop, LoopPlan& plan, BlockId fallback, const Inst* resume)
      : function_(function),
        loop_(loop),
        plan_(plan),
        induction_(plan.induction()),
        fallback_(fallback),
        code_(function, loop.preheader) {
    if (resume != nullptr) {
      code_.resume_at(*resume);
      loop_site_ = resume->site;
    }
    open_preheader(function, loop);
  }

  void require_long_run() {
    const Value repeats = count_repeats();
    const BlockId test = code_.block();
    code_.require({Cond::ge, repeats, code_.constant(long_run)}, fallback_);
    function_[test].probability = long_run_odds;
    Block& body = function_[loop_.header];
    body.probability = body.succs[0] == loop_.header ? odds::likely : 1 - odds::likely;
  }

  void apply() {
    for (const Change& change : plan_.changes()) {
      blame(change.original, doubt::stays);
      take(change);
    }
    for (const Change& change : plan_.changes()) {
      if (change.original.op == Op::tags)
        test_tag_stores(change.original);
      if (change.remedy != Remedy::hoist_load && change.remedy != Remedy::keep_in_register)
        continue;
      for (const Value store : plan_.stores())
        if (plan_.may_overlap(change.original, function_[store]))
          test_alias(change.original, function_[store]);
    }
    close_preheader(function_, loop_, code_.block());
    rebuild();
  }

 private:
  // What has left one loop already is blamed only for leaving another.
  uint8_t blame(const Inst& inst, uint8_t lesson) {
    if ((inst.doubt & ~doubt::partial) != 0)
      lesson = doubt::stays_near;
    code_.blame(inst.site.valid() ? inst.site : loop_site_, lesson);
    return lesson;
  }

  void require(Condition condition) { code_.require(condition, fallback_); }

  Value count_repeats() {
    if (!repeats_.valid()) {
      code_.blame(loop_site_, doubt::stays);
      repeats_ = induction_.repeats(code_, fallback_);
    }
    return repeats_;
  }

  void require_no_pattern(Value value, Shape shape) {
    if (shape == Shape::boolean)
      return require({Cond::below_eq, value, code_.constant(1)});
    const Value bits =
        function_[value].kind == Kind::word ? value : code_.make({Op::cast, Kind::word, {value}});
    require({Cond::ne, bits, code_.constant(heap::uninitialized)});
  }

  void take(const Change& change) {
    Inst& inst = function_[change.value];
    switch (change.remedy) {
      case Remedy::hoist:
        // A division's own check may be gone, settled by something that stays in the loop.
        if (inst.op == Op::div || inst.op == Op::rem)
          require({Cond::ne, inst.args[1], code_.constant(0)});
        if (inst.op == Op::pin && inst.raw)
          require_no_pattern(inst.args[0], Shape::pair);
        return code_.adopt(change.value);
      case Remedy::hoist_guard:
        code_.take_over(inst);
        return code_.adopt(change.value);
      case Remedy::test_once:
        return require(inst.condition());
      case Remedy::test_pattern:
        return require_no_pattern(inst.args[2], inst.shape);
      case Remedy::test_sign:
        return require({Cond::ge, inst.args[0], code_.constant(0)});
      case Remedy::test_range: {
        // No `below` test has a limit above 2^62, and the index moves by less than 2^61, so it
        // cannot wrap in between.
        const auto [first, last] = ends(inst.args[0], inst, doubt::stays);
        require({Cond::below, first, inst.args[1]});
        return require({Cond::below, last, inst.args[1]});
      }
      case Remedy::hoist_load:
      case Remedy::keep_in_register:
      case Remedy::carry:
        return take_load(change);
    }
  }

  void take_load(const Change& change) {
    Inst& inst = function_[change.value];
    // The load's own checks may be gone too.
    const Value length =
        code_.make({.op = Op::length,
                    .kind = Kind::word,
                    .args = {function_[inst.args[0]].args[0], inst.args[0]},
                    .shape = inst.shape == Shape::tag ? Shape::tagged : inst.shape});
    const Value index = induction_.start(code_, inst.args[1]);
    const Inst& scaled = function_[index];
    const int64_t indices_per_cell =
        inst.shape == Shape::tag ? heap::tagged_cell_bytes : cell_words(inst.shape);
    if (scaled.op == Op::mul && function_.constant_of(scaled.args[1]) == indices_per_cell)
      require({Cond::below, scaled.args[0], length});
    else
      require({Cond::below, index, code_.make(Op::mul, length, indices_per_cell)});
    Inst peek = inst;
    peek.args[1] = index;
    peek.checked = false;
    peek.raw = true;
    peek.doubt = blame(inst, doubt::stays);
    Value loaded = function_.append(code_.block(), peek);
    // Other code may rely on a bool or a reference being one. A raw load has a test of its own.
    const bool is_reference = inst.shape == Shape::pair && inst.number == 0;
    if (!inst.raw && (inst.checked || is_reference || inst.shape == Shape::boolean)) {
      require_no_pattern(loaded, inst.shape);
      if (is_reference)
        loaded =
            code_.make({.op = Op::pin, .kind = Kind::word, .args = {loaded, loaded}, .raw = true});
    }
    if (change.remedy != Remedy::hoist_load) {
      registers_.emplace_back(change.value, function_.add_variable(inst.kind));
      // From here on, the load stands for the cell that the store writes.
      if (change.remedy == Remedy::carry)
        inst.args[1] = function_[plan_.stores()[0]].args[1];
      function_.append(code_.block(),
                       {Op::set_variable, Kind::none, {loaded}, registers_.back().second});
      return;
    }
    // The load's own value takes the place of its last copy, so that its users need no change.
    inst = {Op::pin, inst.kind, {loaded, code_.constant(0)}};
    code_.adopt(change.value);
  }

  // The first and the last value of an affine index.
  std::pair<Value, Value> ends(Value index, const Inst& culprit, uint8_t lesson) {
    const Value first = induction_.start(code_, index);
    if (induction_.constant_stride(index) == 0)
      return {first, first};
    const Value repeats = count_repeats();
    blame(culprit, lesson);
    const Value stride = induction_.stride(code_, index);
    require({Cond::below, code_.make(Op::add, stride, stride_limit),
             code_.constant(2 * stride_limit - 1)});
    return {first, code_.make(Op::add, first, code_.make(Op::mul, stride, repeats))};
  }

  void test_alias(const Inst& load, const Inst& store) {
    const auto compare = [&](Cond cond, Value left, Value right) {
      return code_.make({Op::compare, Kind::word, {left, right}, 0, cond});
    };
    code_.blame(load.site, doubt::aliases);
    Value safe = compare(Cond::ne, load.args[0], store.args[0]);
    if (plan_.is_sweep(store.args[1])) {
      const auto [first, last] = ends(store.args[1], load, doubt::aliases);
      const auto step = induction_.constant_stride(store.args[1]);
      const Condition rises{Cond::ge,
                            step ? code_.constant(*step) : code_.make(Op::sub, last, first),
                            code_.constant(0)};
      const Value low = code_.select(rises, first, last);
      const Value span = code_.make(Op::sub, code_.select(rises, last, first), low);
      safe = code_.make(Op::bit_or, safe,
                        compare(Cond::above, code_.make(Op::sub, load.args[1], low), span));
    }
    const BlockId test = code_.block();
    require({Cond::ne, safe, code_.constant(0)});
    if (test != code_.block())
      function_[test].probability = odds::fair;
  }

  void test_tag_stores(const Inst& tags) {
    code_.blame(tags.site, doubt::aliases);
    for (const Value store : plan_.stores())
      if (function_[store].shape == Shape::tag)
        require({Cond::ne, tags.args[1], function_[store].args[0]});
  }

  void rebuild() {
    std::unordered_set<uint32_t> gone;
    for (const Change& change : plan_.changes())
      if (change.remedy != Remedy::keep_in_register && change.remedy != Remedy::carry &&
          change.remedy != Remedy::test_sign)
        gone.insert(change.value);
    for (const BlockId block : loop_.blocks()) {
      for (const Value value : std::exchange(function_[block].insts, {})) {
        if (gone.contains(value))
          continue;
        function_[block].insts.push_back(value);
        for (const auto& [load, variable] : registers_)
          if (function_[value].op == Op::store &&
              LoopPlan::same_cell(function_[load], function_[value]))
            function_.append(block,
                             {Op::set_variable, Kind::none, {function_[value].args[2]}, variable});
      }
    }
    for (const auto& [load, variable] : registers_)
      function_[load] = {.op = Op::get_variable,
                         .kind = function_[load].kind,
                         .number = variable,
                         .block = function_[load].block};
  }

  Function& function_;
  Loop loop_;
  LoopPlan& plan_;
  Induction& induction_;
  BlockId fallback_;
  Appender code_;
  SiteId loop_site_;
  Value repeats_;
  // Loads and the variables that stand for them.
  std::vector<std::pair<Value, int64_t>> registers_;
};

// Whether the fast copy of a loop is likely to run. If guards have had their turn, only the tests
// for aliases are left, since any other that they have left is expected to fail.
bool deserves_copy(const Function& function, const Environment& environment, const LoopPlan& plan,
                   bool was_guarded) {
  return std::any_of(plan.changes().begin(), plan.changes().end(), [&](const Change& change) {
    return (was_guarded ? change.original.op == Op::load : change.remedy != Remedy::hoist) &&
           (environment.doubts_about(function, change.original.site) & doubt::stays) == 0;
  });
}

}  // namespace

bool guard_loop(Function& function, const Environment& environment, const Graph& graph,
                const Loop& loop) {
  const Inst* resume = find_resume_point(function, loop.preheader);
  const double trips = loop.expected_trips(function);
  if (resume == nullptr || trips < least_guarded_trips || function[loop.header].is_fallback ||
      loop.shape.size > max_guarded_size || loop.size(function) > max_guarded_size)
    return false;
  const bool tests_ranges = trips >= least_ranged_trips &&
                            (environment.doubts_about(function, resume->site) & doubt::stays) == 0;
  LoopPlan plan(function, environment, graph, loop, LoopPlan::Fallback::interpreter, tests_ranges);
  if (plan.changes().empty())
    return false;
  Versioner(function, loop, plan, {}, resume).apply();
  return true;
}

bool guard_loops(Function& function, const Environment& environment) {
  const Loops loops(function);
  bool changed = false;
  for (const Loop& loop : loops.all())
    changed |= guard_loop(function, environment, loops.graph(), loop);
  promote_variables(function);
  return changed;
}

bool version_loops(Function& function, const Environment& environment) {
  const Loops loops(function);
  const auto is_short = [&](const Loop& loop) {
    return loop.expected_trips(function) < least_ranged_trips;
  };
  const auto plan_for = [&](const Loop& loop) {
    return LoopPlan(function, environment, loops.graph(), loop, LoopPlan::Fallback::copy, true);
  };
  std::vector<Loop> chosen = loops.hot_innermost(function, max_copied_size);
  std::erase_if(chosen, [&](const Loop& loop) {
    if (is_short(loop) && (loop.header != loop.latch || !Induction(function, loop).is_counted()))
      return true;
    return !deserves_copy(
        function, environment, plan_for(loop),
        !is_short(loop) && find_resume_point(function, loop.preheader) != nullptr);
  });
  if (chosen.empty())
    return false;
  demote_escaping(function, chosen);
  for (const Loop& loop : chosen) {
    LoopPlan plan = plan_for(loop);
    if (!plan.has_tests())
      continue;
    const bool is_for_aliases =
        std::none_of(plan.changes().begin(), plan.changes().end(),
                     [](const Change& change) { return change.remedy == Remedy::test_range; });
    const bool waits_for_long_run = is_short(loop);
    const BlockId fallback = clone_loop(function, loop);
    function[function[fallback].succs[0]].is_fallback = !is_for_aliases;
    Versioner versioner(function, loop, plan, fallback, nullptr);
    if (waits_for_long_run && plan.induction().is_counted())
      versioner.require_long_run();
    versioner.apply();
  }
  promote_variables(function);
  return true;
}

}  // namespace briljit::jit
