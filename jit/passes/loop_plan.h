// What can be tested once before a loop instead of in every iteration. version_loops.cpp carries
// the plan out.
#pragma once

#include "jit/analysis/induction.h"
#include "jit/environment.h"

namespace briljit::jit {

class LoopPlan {
 public:
  // What happens when a test before the loop fails.
  enum class Fallback : uint8_t { interpreter, copy };

  enum class Remedy : uint8_t {
    hoist,
    hoist_guard,  // A `whole_length` or a `tags`.
    test_once,
    test_pattern,
    test_sign,  // Of an invariant index into allocations that vary. The check stays.
    test_range,
    hoist_load,
    keep_in_register,  // A load of a cell that the loop also stores to.
    carry,             // A load of what the iteration before has stored.
  };
  struct Change {
    Remedy remedy;
    Value value;
    Inst original;
  };

  // `tests_ranges` allows the tests that need the loop's trip count.
  LoopPlan(Function& function, const Environment& environment, const Graph& graph, const Loop& loop,
           Fallback fallback, bool tests_ranges);

  const std::vector<Change>& changes() const { return changes_; }
  const std::vector<Value>& stores() const { return stores_; }
  Induction& induction() { return *induction_; }
  // Whether a test would repay a second copy of the loop.
  bool has_tests() const;
  bool is_sweep(Value index);

  static bool same_cell(const Inst& left, const Inst& right);
  bool may_overlap(const Inst& load, const Inst& store) const;

 private:
  void choose();
  bool is_usual(BlockId block) const;
  bool may_move(const Inst& inst) const;
  std::optional<Remedy> remedy_for(const Inst& inst, bool always_runs);
  bool can_keep_tags(const Inst& tags);
  std::optional<Remedy> remedy_for_load(Value load);
  void choose_ranges(const std::vector<Value>& checks);
  void choose_carried(Value only_store);
  bool reject_untestable_load();

  Function& function_;
  const Environment& environment_;
  const Graph& graph_;
  const Loop& loop_;
  Fallback fallback_;
  bool tests_ranges_;
  std::vector<BlockId> blocks_;  // Without those of inner loops.
  std::vector<Value> stores_;
  uint16_t other_writes_ = effect::none;  // By anything but those stores.
  std::unordered_set<uint32_t> rejected_loads_, branched_on_;
  std::optional<Induction> induction_;
  std::vector<Change> changes_;
  // Something that a later access may rely on stays in the loop, although it is invariant.
  bool is_blocked_ = false;
};

}  // namespace briljit::jit
