#include "jit/translate/builder.h"

#include <algorithm>

#include "jit/translate/hot_paths.h"
#include "jit/translate/translator.h"

namespace briljit::jit {
namespace {

using Opcode = bytecode::Op;
using bytecode::Slot;

void sort_uniquely(std::vector<Slot>& slots) {
  std::sort(slots.begin(), slots.end());
  slots.erase(std::unique(slots.begin(), slots.end()), slots.end());
}

// Both are sorted.
struct LoopSlots {
  std::vector<Slot> used, written;
};

LoopSlots slots_of_loop(const bytecode::Function& source, Outline& outline, uint32_t pc) {
  LoopSlots slots;
  for (const uint32_t block : outline.region(pc))
    for (uint32_t at = outline.start(block); at < outline.end(block); ++at)
      source.slots_of(source.code[at], slots.used, slots.written);
  sort_uniquely(slots.written);
  slots.used.insert(slots.used.end(), slots.written.begin(), slots.written.end());
  std::erase_if(slots.used, [&](Slot slot) {
    return source.known_slots[slot] || !outline.is_live(outline.block_at(pc), slot);
  });
  sort_uniquely(slots.used);
  return slots;
}

class Builder {
 public:
  Builder(const Environment& environment, FunctionId id, Outline& outline)
      : environment_(environment),
        id_(id),
        source_(environment.module.functions[id]),
        profile_(environment.profile(id)),
        outline_(outline),
        translator_(environment, id, outline, function_) {
    translator_.start_block(function_.add_block());
  }

  Function whole() {
    std::vector<Value> parameters;
    for (uint32_t i = 0; i < source_.parameter_words; ++i)
      parameters.push_back(translator_.emit({Op::parameter, Kind::word, {}, i}));
    for (uint32_t i = 0; i < source_.parameter_words; ++i)
      translator_.write(i, source_.known_parameters[i]
                               ? function_.constant(*source_.known_parameters[i])
                               : parameters[i]);
    return finish(0);
  }

  Function loop(uint32_t pc, std::span<const Assumption> assumptions) {
    region_ = outline_.region(pc);
    std::sort(region_.begin(), region_.end());
    LoopSlots slots = slots_of_loop(source_, outline_, pc);
    written_ = std::move(slots.written);
    translator_.keep_only_in_states(written_);
    frame_ = translator_.emit({Op::parameter, Kind::word});
    for (const Slot slot : slots.used) {
      const Kind kind = translator_.kind_of(slot);
      const auto known = std::ranges::lower_bound(assumptions, slot, {}, &Assumption::slot);
      translator_.write(slot,
                        known != assumptions.end() && known->slot == slot
                            ? function_.constant(static_cast<int64_t>(known->value), kind)
                            : translator_.emit({Op::peek, kind, {frame_}, int64_t{8} * slot}));
    }
    // Every way out writes these again. Meanwhile their first values must not look alive, or the
    // head of a queue would keep all that ever followed it.
    for (const Slot slot : written_)
      if (environment_.options.collects && !source_.known_slots[slot] &&
          outline_.is_live(outline_.block_at(pc), slot))
        translator_.emit(
            {Op::poke, Kind::none, {frame_, function_.constant(0)}, int64_t{8} * slot});
    return finish(pc);
  }

 private:
  Function finish(uint32_t first_pc) {
    function_.weight = hot_paths_.emplace(environment_, id_, outline_, first_pc, region_).weight();
    jump_to(first_pc);
    for (size_t i = 0; i < work_.size(); ++i) {
      const uint32_t block = work_[i];
      translator_.start_block(blocks_[block]);
      if (!frame_.valid() || std::binary_search(region_.begin(), region_.end(), block))
        translate_block(block);
      else
        leave_loop(block);
    }
    return std::move(function_);
  }

  BlockId block_at(uint32_t pc) {
    BlockId& id = blocks_[outline_.block_at(pc)];
    if (!id.valid()) {
      id = function_.add_block();
      work_.push_back(outline_.block_at(pc));
    }
    return id;
  }

  void jump_to(uint32_t pc) {
    translator_.finish_block();
    function_.end_with_jump(translator_.block(), block_at(pc));
  }

  void leave_loop(uint32_t block) {
    for (const Slot slot : written_)
      if (outline_.is_live(block, slot))
        translator_.emit({Op::poke,
                          Kind::none,
                          {frame_, translator_.read(slot, translator_.kind_of(slot))},
                          int64_t{8} * slot});
    translator_.emit({Op::ret, Kind::none, {function_.constant(outline_.start(block))}});
  }

  void translate_block(uint32_t block) {
    const uint32_t last = outline_.end(block) - 1;
    for (uint32_t pc = outline_.start(block); pc <= last; ++pc)
      translator_.translate(pc);
    const bytecode::Instruction& at = source_.code[last];
    if (at.op == Opcode::jump) {
      jump_to(at.a);
    } else if (is_branch(at.op)) {
      branch(at, last);
    } else if (at.op == Opcode::ret || at.op == Opcode::trap) {
      Inst end = at.op == Opcode::ret
                     ? Inst{Op::ret, Kind::none, translator_.read_all(source_.inputs(at))}
                     : Inst{Op::unreachable};
      translator_.finish_block();
      translator_.emit(std::move(end));
    } else {
      jump_to(last + 1);
    }
  }

  Condition condition_of(const bytecode::Instruction& at) {
    if (at.op == Opcode::branch)
      return {Cond::ne, translator_.read(at.a), function_.constant(0)};
    const Cond cond = at.op == Opcode::branch_eq   ? Cond::eq
                      : at.op == Opcode::branch_lt ? Cond::lt
                                                   : Cond::le;
    return {cond, translator_.read(at.a), translator_.read(at.b)};
  }

  void branch(const bytecode::Instruction& at, size_t pc) {
    if (at.c == at.d)
      return jump_to(at.c);
    Condition condition = condition_of(at);
    for (const auto& [cold, hot] : {std::pair(at.d, at.c), {at.c, at.d}}) {
      if (!hot_paths_->is_cold(outline_.block_at(pc), cold) || !translator_.has_state(pc))
        continue;
      condition.cond = hot == at.c ? condition.cond : negated(condition.cond);
      translator_.emit_with_state({.op = Op::guard,
                                   .args = {condition.left, condition.right},
                                   .cond = condition.cond,
                                   .hides_arm = true},
                                  pc);
      return jump_to(hot);
    }
    const auto taken = static_cast<float>(profile_.times_taken(pc));
    const float samples = taken + static_cast<float>(profile_.times_not_taken(pc));
    translator_.finish_block();
    const BlockId if_true = block_at(at.c);
    function_.end_with_branch(translator_.block(), condition, if_true, block_at(at.d),
                              samples == 0 ? odds::even : taken / samples);
    function_[translator_.block()].samples = samples;
  }

  const Environment& environment_;
  FunctionId id_;
  const bytecode::Function& source_;
  Profile profile_;
  Outline& outline_;
  std::optional<HotPaths> hot_paths_;
  Function function_;
  Translator translator_;
  std::unordered_map<uint32_t, BlockId> blocks_;
  std::vector<uint32_t> work_;
  // Only for a loop.
  Value frame_;
  std::vector<uint32_t> region_;
  std::vector<Slot> written_;
};

}  // namespace

Function build_function(const Environment& environment, FunctionId id) {
  Outline outline(environment.module.functions[id]);
  return build_function(environment, id, outline);
}

Function build_function(const Environment& environment, FunctionId id, Outline& outline) {
  return Builder(environment, id, outline).whole();
}

Function build_loop(const Environment& environment, FunctionId id, Outline& outline, uint32_t pc,
                    std::span<const Assumption> assumptions) {
  return Builder(environment, id, outline).loop(pc, assumptions);
}

std::vector<Assumption> find_assumptions(const bytecode::Function& source, Outline& outline,
                                         uint32_t pc, const uint64_t* slots) {
  const LoopSlots own = slots_of_loop(source, outline, pc);
  uint32_t outermost = pc;
  while (const auto outer = outline.enclosing_loop(outermost))
    outermost = *outer;
  const std::vector<Slot> written_in_nest =
      outermost == pc ? std::vector<Slot>() : slots_of_loop(source, outline, outermost).written;
  std::vector<Assumption> assumptions;
  for (const Slot slot : own.used) {
    // A large word is probably a reference, which is cheaper in a register than as a constant.
    if (!std::ranges::binary_search(own.written, slot) &&
        !std::ranges::binary_search(written_in_nest, slot) &&
        (source.real_slots[slot] || slots[slot] + (uint64_t{1} << 40) < uint64_t{1} << 41))
      assumptions.push_back({slot, slots[slot]});
  }
  return assumptions;
}

}  // namespace briljit::jit
