// The validity check that runs between passes in debug builds and under --verify-ir.
#include <algorithm>

#include "base/strings.h"
#include "jit/ir/ir.h"

namespace briljit::jit {
namespace {

class Verifier {
 public:
  explicit Verifier(const Function& function)
      : function_(function),
        graph_(function.graph()),
        positions_(function.value_count(), no_index) {}

  std::string run() {
    if (!function_[entry_block].preds.empty())
      return "the entry has a predecessor";
    for (const BlockId id : function_.blocks()) {
      uint32_t position = 0;
      for (const auto* list : {&function_[id].phis, &function_[id].insts}) {
        for (const Value value : *list) {
          if (std::exchange(positions_[value], position++) != no_index)
            return about(value, "is listed twice");
          if (function_[value].block != id)
            return about(value, "is listed in another block than its own");
          if ((function_[value].op == Op::phi) != (list == &function_[id].phis))
            return about(value, "is in the wrong list");
        }
      }
    }
    for (const uint32_t id : graph_.order())
      for (const auto check : {&Verifier::check_block, &Verifier::check_holding})
        if (std::string fault = (this->*check)(BlockId(id)); !fault.empty())
          return fault;
    return "";
  }

 private:
  std::string about(Value value, std::string_view what) const {
    return fmt::format("`{}` {}", to_string(function_, value), what);
  }

  bool available(Value value, BlockId block, uint32_t position) const {
    const Inst& inst = function_[value];
    if (inst.op == Op::constant || !graph_.reachable(block))
      return true;
    if (positions_[value] == no_index || function_.is_replaced(value))
      return false;
    return inst.block == block ? positions_[value] < position : graph_.dominates(inst.block, block);
  }

  std::string check_block(BlockId id) const {
    const Block& block = function_[id];
    if (block.removed())
      return "a removed block is reachable";
    const Op last = function_.terminator(id).op;
    const auto listed = graph_.successors(id);
    if (block.succs.size() != (last == Op::branch ? 2U
                               : last == Op::jump ? 1U
                                                  : 0U) ||
        listed.size() != block.succs.size() ||
        !std::is_permutation(listed.begin(), listed.end(), block.succs.begin()) ||
        (last == Op::branch && listed[0] == listed[1]))
      return about(block.insts.back(), "disagrees with its edges");
    for (const Value phi : block.phis) {
      const Inst& inst = function_[phi];
      if (inst.args.size() != block.preds.size())
        return about(phi, "lacks an argument for each predecessor");
      for (size_t i = 0; i < inst.args.size(); ++i)
        if (!available(inst.args[i], block.preds[i], no_index) ||
            function_[inst.args[i]].kind != inst.kind)
          return about(phi, "has a bad argument");
    }
    for (size_t i = 0; i < block.insts.size(); ++i) {
      const Value value = block.insts[i];
      const Inst& inst = function_[value];
      if (is_terminator(inst.op) != (i + 1 == block.insts.size()))
        return about(value, "is misplaced");
      if (inst.op == Op::result && (i == 0 || (block.insts[i - 1] != inst.args[0] &&
                                               function_[block.insts[i - 1]].op != Op::result)))
        return about(value, "does not follow its call");
      size_t words = inst.op == Op::keep_alive ? 1 : inst.operand_count();
      for (StateId state = inst.state; state.valid(); state = function_.states[state].caller)
        words += function_.states[state].slots.size();
      if (words != inst.args.size() ||
          inst.state.valid() != (inst.is_hint() || inst.op == Op::guard || inst.op == Op::tags ||
                                 inst.op == Op::whole_length))
        return about(value, "disagrees with its state");
      for (const Value arg : inst.args) {
        if (!available(arg, id, positions_[value]))
          return about(value, "uses a value that does not dominate it");
        if ((is_word_arithmetic(inst.op) || is_float_arithmetic(inst.op)) &&
            function_[arg].kind != inst.kind &&
            !(inst.kind == Kind::vector && function_.is_constant(arg)))
          return about(value, "mixes kinds");
      }
    }
    return "";
  }

  // Each Lowering::hold_worker() must be followed by a let_go() on every path, and soon: nothing
  // can stop the code in between. A branch may let go on the way to a slow path, and so may a
  // helper. The call of a joined thread is held only as far as its own instructions go.
  std::string check_holding(BlockId id) const {
    const Block& block = function_[id];
    const auto ends_holding = [&](BlockId other) {
      return function_.terminator(other).holds_worker;
    };
    const auto begins_holding = [&](BlockId other) {
      return function_[function_[other].insts[0]].holds_worker;
    };
    if (begins_holding(id) && block.preds.size() > 1 &&
        !std::all_of(block.preds.begin(), block.preds.end(), ends_holding))
      return about(block.insts[0], "holds its worker on only some paths");
    for (const Value value : block.insts) {
      const Inst& inst = function_[value];
      const bool leaves = inst.is_call() || inst.state.valid() || inst.op == Op::ret;
      if (inst.holds_worker && leaves && inst.op != Op::call)
        return about(value, "leaves compiled code while it holds its worker");
    }
    if (!ends_holding(id))
      return "";
    if (block.succs.size() == 1 && !begins_holding(block.succs[0]))
      return about(block.insts.back(), "ends a hold on its worker without letting go");
    for (const BlockId succ : block.succs)
      if (begins_holding(succ) && graph_.dominates(succ, id))
        return about(block.insts.back(), "holds its worker round a loop");
    return "";
  }

  const Function& function_;
  const Graph& graph_;
  std::vector<uint32_t> positions_;
};

}  // namespace

std::string verify(const Function& function) {
  return Verifier(function).run();
}

}  // namespace briljit::jit
