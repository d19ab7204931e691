// Moves what a loop recomputes unchanged into its preheader. Something that can fail moves only
// from the very start of the loop, so that errors and output keep their order.
#include <algorithm>

#include "jit/analysis/loops.h"
#include "jit/ir/folder.h"
#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

// A value moves out of at most this many loops in one pass, which bounds the time on deep nests.
constexpr uint8_t max_moves = 8;
// A block that runs less often than this for each entry to its loop is cheaper left alone.
constexpr double least_hoisted_share = 0.3;

bool can_move(const Function& function, const Inst& inst, const Loop& loop, bool runs_first) {
  if (inst.is_pure() || inst.op == Op::cell_type)
    return true;
  switch (inst.op) {
    case Op::length:
      return !loop.may_free(inst);
    case Op::div:
    case Op::rem:
      return runs_first || function.is_constant(inst.args[1]);
    case Op::load:
      return runs_first && (loop.effects & effect::writing(inst.shape)) == 0 &&
             !loop.may_free(inst);
    case Op::call:
      return runs_first && inst.effects == effect::none;
    case Op::result:
      return true;
    case Op::check:
    case Op::pin:
      return runs_first;
    default:
      return false;
  }
}

// Tidying merges all else that is moved twice, but it takes no two lengths to be equal.
bool merge_with_moved(Function& function, ValueTable& moved, Value value) {
  const Inst& inst = function[value];
  if (inst.op != Op::cells && inst.op != Op::length)
    return false;
  Value& same = moved.entry(inst);
  if (!same.valid() || function[same].shape != inst.shape) {
    same = value;
    return false;
  }
  function.replace(value, same);
  return true;
}

}  // namespace

bool hoist_invariants(Function& function) {
  const Loops loops(function);
  Groups::Pairs members;
  for (const uint32_t block : loops.forest().order())
    if (loops.forest().loop_of(block) != no_index)
      members.emplace_back(loops.forest().loop_of(block), block);
  const Groups own_blocks(loops.all().size(), members);
  std::vector<uint8_t> moves(function.value_count());
  bool changed = false;
  for (size_t i = 0; i < loops.all().size(); ++i) {
    const Loop& loop = loops.all()[i];
    std::vector<Value>& target = function[loop.preheader].insts;
    ValueTable moved(function);
    for (const uint32_t id : own_blocks[i]) {
      Block& block = function[BlockId(id)];
      if (block.frequency < least_hoisted_share * function[loop.preheader].frequency)
        continue;
      bool runs_first = id == loop.header;
      std::erase_if(block.insts, [&](Value value) {
        Inst& inst = function[value];
        function.resolve_args(inst);
        const bool varies = std::any_of(inst.args.begin(), inst.args.end(), [&](Value arg) {
          return loop.contains(function[arg].block);
        });
        if (varies || moves[value] == max_moves || !can_move(function, inst, loop, runs_first)) {
          runs_first &= !inst.is_kept();
          return false;
        }
        BRILJIT_ASSERT(!inst.has_side_effect() && !is_terminator(inst.op));
        moves[value] += inst.op == Op::result ? 0 : 1;
        changed = true;
        if (merge_with_moved(function, moved, value))
          return true;
        inst.block = loop.preheader;
        target.insert(target.end() - 1, value);
        return true;
      });
    }
  }
  function.apply_replacements();
  return changed;
}

}  // namespace briljit::jit
