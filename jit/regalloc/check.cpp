// Follows what each register and slot holds through an assignment.
#include <bit>
#include <map>

#include "jit/regalloc/assignment.h"

namespace briljit::jit {
namespace {

// Beyond this many blocks, the copies of the contents would cost too much.
constexpr size_t max_checked_blocks = 2000;

class AssignmentChecker {
 public:
  AssignmentChecker(const Function& function, const RegisterRules& rules,
                    const Assignment& assignment)
      : function_(function),
        rules_(rules),
        assignment_(assignment),
        entries_(function.block_count()) {}

  // What is known at a block's start only shrinks, so the last round sees what all paths agree on.
  void run(const Cfg& cfg) {
    entries_[entry_block].emplace();
    for (changed_ = true; std::exchange(changed_, false);)
      for (const uint32_t block : cfg.forest.order())
        follow(BlockId(block));
  }

 private:
  // The value in each register and slot.
  using Contents = std::map<uint32_t, Value>;

  uint32_t place(const Location& location) const {
    if (location.reg.valid())
      return location.reg;
    return register_count + assignment_.slot_offsets[location.value];
  }

  void read(const Location& location) {
    BRILJIT_REQUIRE((function_.is_constant(location.value) && !location.reg.valid()) ||
                    contents_[place(location)] == location.value);
  }

  void write(const Location& location) {
    BRILJIT_REQUIRE(!location.reg.valid() || (rules_.allocatable & bit(location.reg)) != 0);
    BRILJIT_REQUIRE(location.reg.valid() || assignment_.slot_offsets[location.value] != 0);
    contents_[place(location)] = location.value;
  }

  void run_inst(const Action& action) {
    const Inst& inst = function_[action.result.value];
    const Demands demands = rules_.demands(function_, inst);
    for (RegisterSet rest = rules_.scratch(inst); rest != 0; rest &= rest - 1)
      contents_.erase(std::countr_zero(rest));
    for (int i = 0; i < demands.temporaries; ++i)
      contents_.erase(action.temporaries[i]);
    for (uint32_t i = 0; i < action.count; ++i) {
      const Location& operand = assignment_.operands[action.first + i];
      BRILJIT_REQUIRE(operand.value == inst.args[i]);
      BRILJIT_REQUIRE(operand.reg.valid() || i >= 32 || (demands.in_register >> i & 1) == 0);
      read(operand);
    }
    if (inst.is_call())
      contents_.erase(contents_.begin(), contents_.lower_bound(register_count));
    else if (inst.kind != Kind::none)
      write(action.result);
  }

  // A phi whose argument is already in its place has no move.
  Contents across_edge(BlockId from, BlockId to) const {
    Contents after = contents_;
    const Edges& preds = function_[to].preds;
    const size_t index = std::find(preds.begin(), preds.end(), from) - preds.begin();
    for (size_t i = 0; i < function_[to].phis.size(); ++i) {
      const Location& phi = assignment_.phis[to][i];
      const auto there = contents_.find(place(phi));
      BRILJIT_REQUIRE(
          there != contents_.end() &&
          (there->second == phi.value || there->second == function_[phi.value].args[index]));
      std::erase_if(after, [&](const auto& entry) { return entry.second == phi.value; });
      after[place(phi)] = phi.value;
    }
    return after;
  }

  void follow(BlockId block) {
    contents_ = entries_[block].value_or(Contents());
    for (const Action& action : assignment_.blocks[block]) {
      if (action.type == Action::Type::run) {
        run_inst(action);
      } else if (action.type == Action::Type::spill) {
        read(action.result);
        write({action.result.value});
      } else {
        const auto moves = std::span(assignment_.moves).subspan(action.first, action.count);
        for (const Move& move : moves)
          read(move.from);
        for (const Move& move : moves)
          write(move.to);
      }
    }
    for (const BlockId succ : function_[block].succs) {
      Contents after = across_edge(block, succ);
      std::optional<Contents>& entry = entries_[succ];
      changed_ |= !entry || std::erase_if(*entry, [&](const auto& known) {
                              return after[known.first] != known.second;
                            }) != 0;
      if (!entry)
        entry = std::move(after);
    }
  }

  const Function& function_;
  const RegisterRules& rules_;
  const Assignment& assignment_;
  std::vector<std::optional<Contents>> entries_;
  Contents contents_;
  bool changed_ = false;
};

}  // namespace

void check_assignment(const Function& function, const Cfg& cfg, const RegisterRules& rules,
                      const Assignment& assignment) {
  if (cfg.forest.order().size() <= max_checked_blocks)
    AssignmentChecker(function, rules, assignment).run(cfg);
}

}  // namespace briljit::jit
