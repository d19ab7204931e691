// Where spills go, which slots they share, and which blocks need a frame at all.
#include <algorithm>
#include <queue>

#include "jit/regalloc/allocator.h"

namespace briljit::jit {

// A value that is read from its slot is stored either once where it is defined, or wherever it is
// evicted, whichever runs less often. Ties go to eviction, which keeps early exits free of stores.
void RegisterAllocator::place_spills() {
  const auto stored_when_defined = [&](Value value) {
    return values_[value].loaded &&
           (liveness_.is_homebound(value) ||
            values_[value].eviction_cost > 1.05 * function_[function_[value].block].frequency);
  };
  std::vector<Action> kept;
  for (const uint32_t block : cfg_.forest.order()) {
    kept.clear();
    for (const Value phi : function_[BlockId(block)].phis)
      if (const Register reg = entries_[cfg_.forest.rank(block)].find(phi);
          reg.valid() && stored_when_defined(phi))
        kept.push_back({Action::Type::spill, {phi, reg}});
    for (const Action& action : assignment_.blocks[block]) {
      const Value value = action.result.value;
      if (action.type != Action::Type::spill ||
          (values_[value].loaded && !stored_when_defined(value)))
        kept.push_back(action);
      if (action.type == Action::Type::run && stored_when_defined(value))
        kept.push_back({Action::Type::spill, action.result});
    }
    assignment_.blocks[block] = kept;
  }
}

void RegisterAllocator::assign_slots() {
  assignment_.slot_offsets.resize(values_.size());
  std::vector<Value> spilled;
  for (size_t i = 0; i < values_.size(); ++i)
    if (values_[i].loaded)
      spilled.emplace_back(i);
  std::sort(spilled.begin(), spilled.end(), [&](Value a, Value b) {
    return liveness_.interval(a).first < liveness_.interval(b).first;
  });
  // For words and for vectors: the slots in use, by the position at which they become free.
  using Lease = std::pair<uint32_t, uint32_t>;
  std::priority_queue<Lease, std::vector<Lease>, std::greater<>> leases[2];
  for (const Value value : spilled) {
    const bool wide = function_[value].kind == Kind::vector;
    auto& pool = leases[wide ? 1 : 0];
    if (!pool.empty() && pool.top().first < liveness_.interval(value).first) {
      assignment_.slot_offsets[value] = pool.top().second;
      pool.pop();
    } else {
      assignment_.slot_offsets[value] = assignment_.slot_bytes += wide ? 32 : 8;
    }
    pool.emplace(liveness_.interval(value).last, assignment_.slot_offsets[value]);
  }
}

// Values that share a slot are never live at once, so one bit serves for all of them.
void RegisterAllocator::find_dead_slots() {
  const size_t word_count = std::min<size_t>(assignment_.slot_bytes / 8, DeadPlaces::max_words);
  // A vector holds no reference, so its words always count as dead.
  const auto set = [&](std::vector<bool>& words, Value value, bool is_dead) {
    if (function_.is_constant(value) || !values_[value].loaded ||
        function_[value].kind == Kind::vector)
      return;
    if (const size_t word = assignment_.slot_offsets[value] / 8 - 1; word < word_count)
      words[word] = is_dead && !liveness_.is_homebound(value);
  };
  std::vector<bool> dead_unless_used(word_count, true);
  for (size_t i = 0; i < values_.size(); ++i)
    set(dead_unless_used, Value(i), true);
  for (const uint32_t id : cfg_.forest.order()) {
    std::vector<bool> dead = dead_unless_used;
    liveness_.for_each_live_out(BlockId(id), [&](Value value) { set(dead, value, false); });
    const std::vector<Value>& insts = function_[BlockId(id)].insts;
    for (size_t i = insts.size(); i-- > 0;) {
      const Inst& inst = function_[insts[i]];
      set(dead, insts[i], true);
      if (inst.is_call() || inst.op == Op::helper) {
        std::vector<bool>& words = assignment_.dead_places[insts[i]].words = dead;
        // The collector finds such a value in its register. It may not have been stored yet, and
        // its slot then still holds whatever had the slot before.
        for (const Value value : kept_in_registers_[insts[i]])
          set(words, value, true);
      }
      for (const Value arg : inst.args)
        set(dead, arg, false);
    }
  }
}

// A frame, once built, stays until the return, and is built only in a block with one predecessor.
// Building it may call a helper, so that block must not begin while the code holds its worker, or
// with a vector in a register.
void RegisterAllocator::find_framed_blocks() {
  const auto in_slot = [&](const Location& location) {
    return !location.reg.valid() && !function_.is_constant(location.value);
  };
  const auto needs_frame = [&](const Action& action) {
    if (action.type == Action::Type::spill)
      return true;
    if (action.type == Action::Type::moves)
      return std::any_of(&assignment_.moves[action.first],
                         &assignment_.moves[action.first] + action.count,
                         [&](const Move& move) { return in_slot(move.to) || in_slot(move.from); });
    const auto operands = std::span(assignment_.operands).subspan(action.first, action.count);
    const Inst& inst = function_[action.result.value];
    return inst.is_call() || inst.op == Op::frame_address || inst.op == Op::frame_record ||
           inst.op == Op::peek_frame || inst.op == Op::poke_frame ||
           std::any_of(operands.begin(), operands.end(), in_slot);
  };
  const auto begins_with_vector = [&](BlockId block) {
    return std::ranges::any_of(entries_[cfg_.forest.rank(block)].values, [&](Value value) {
      return value.valid() && function_[value].kind == Kind::vector;
    });
  };
  assignment_.framed.resize(function_.block_count());
  std::vector<BlockId> work;
  const auto mark = [&](BlockId block) {
    if (!assignment_.framed[block])
      work.push_back(block);
    assignment_.framed[block] = true;
  };
  if (rules_.always_builds_frame)
    mark(entry_block);
  for (const uint32_t block : cfg_.forest.order())
    if (std::any_of(assignment_.blocks[block].begin(), assignment_.blocks[block].end(),
                    needs_frame))
      mark(BlockId(block));
  while (!work.empty()) {
    const Block& block = function_[work.back()];
    const bool can_build = block.preds.size() <= 1 && !function_[block.insts[0]].holds_worker &&
                           !begins_with_vector(work.back());
    work.pop_back();
    for (const BlockId succ : block.succs)
      mark(succ);
    for (const BlockId pred : block.preds)
      if (!can_build)
        mark(pred);
  }
}

}  // namespace briljit::jit
