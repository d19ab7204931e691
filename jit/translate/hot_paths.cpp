#include "jit/translate/hot_paths.h"

#include <algorithm>

namespace briljit::jit {
namespace {

using Opcode = bytecode::Op;

constexpr size_t small_function = 100;
// A branch must have gone its other way this often.
constexpr uint32_t least_samples = 12;
// An arm of this weight costs little to compile, and without a guard it can become a `select`.
constexpr size_t cheap_weight = 20;

}  // namespace

bool may_have_cold_arms(const bytecode::Function& function) {
  return function.effects != effect::none || function.loop_count != 0 ||
         function.code.size() > small_function;
}

HotPaths::HotPaths(const Environment& environment, FunctionId id, Outline& outline,
                   uint32_t first_pc, std::span<const uint32_t> region)
    : source_(environment.module.functions[id]),
      profile_(environment.profile(id)),
      outline_(outline),
      prunes_(environment.guards == Guards::all && may_have_cold_arms(source_)),
      hot_{outline.block_at(first_pc)} {
  for (std::vector<uint32_t> work{outline.block_at(first_pc)}; !work.empty();) {
    const uint32_t block = work.back();
    work.pop_back();
    for (const uint32_t next : outline.successors(block))
      if ((region.empty() || std::ranges::binary_search(region, next)) &&
          !is_unused(block, outline.start(next)) && hot_.insert(next).second)
        work.push_back(next);
  }
}

// The exits that a compiled loop takes are not counted, so no exit is taken to be unused.
bool HotPaths::is_unused(uint32_t block, uint32_t target) const {
  const uint32_t pc = outline_.end(block) - 1;
  const bytecode::Instruction& at = source_.code[pc];
  if (!prunes_ || !is_branch(at.op) || at.c == at.d)
    return false;
  const uint32_t taken = profile_.times_taken(pc);
  const uint32_t not_taken = profile_.times_not_taken(pc);
  return (target == at.c ? taken : not_taken) == 0 && std::max(taken, not_taken) >= least_samples &&
         !outline_.leaves_loop(block, outline_.block_at(target));
}

bool HotPaths::is_cold(uint32_t block, uint32_t target) const {
  return is_unused(block, target) && !is_cheap(outline_.block_at(target));
}

// Whether little lies between the block and hot code or a return.
bool HotPaths::is_cheap(uint32_t block) const {
  size_t weight = 0;
  std::vector<uint32_t> arm{block};
  for (size_t i = 0; i < arm.size() && weight <= cheap_weight; ++i) {
    if (hot_.contains(arm[i]))
      continue;
    for (uint32_t pc = outline_.start(arm[i]); pc < outline_.end(arm[i]); ++pc)
      if (const Opcode op = source_.code[pc].op;
          op == Opcode::loop || op == Opcode::alloc || op == Opcode::free ||
          (op != Opcode::ret && fields_of(op).ends_with('L')))
        return false;
    weight += weight_of(arm[i]) + 1;
    for (const uint32_t next : outline_.successors(arm[i]))
      if (std::ranges::count(arm, next) == 0)
        arm.push_back(next);
  }
  return weight <= cheap_weight;
}

size_t HotPaths::weight() const {
  size_t total = 0;
  for (const uint32_t block : hot_)
    total += weight_of(block);
  return total;
}

size_t HotPaths::weight_of(uint32_t block) const {
  size_t total = 0;
  for (uint32_t pc = outline_.start(block); pc < outline_.end(block); ++pc) {
    const bytecode::Instruction& at = source_.code[pc];
    const bool is_free = at.op == Opcode::enter || at.op == Opcode::constant ||
                         at.op == Opcode::move || at.op == Opcode::jump || at.op == Opcode::ret ||
                         at.op == Opcode::check_equal || at.op == Opcode::check_above ||
                         at.op == Opcode::require || at.op == Opcode::add_number;
    total += is_free ? 0 : fields_of(at.op).ends_with('L') ? 2 + at.c / 2 : 1;
  }
  return total;
}

}  // namespace briljit::jit
