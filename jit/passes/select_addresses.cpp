// The last touches before registers are allocated. Constant parts of indices move into the
// accesses, and each step of a counter moves down to its first use, so that the old and the new
// value can share a register. Floats in cells of `any` lose their conversions, and two shifts that
// make a rotation become one.
#include <algorithm>

#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

constexpr int64_t max_address_cells = int64_t{1} << 24;
constexpr size_t max_distance = 128;

void fold_index(Function& function, Inst& access, const std::vector<bool>& needed_elsewhere) {
  const Inst& index = function[access.args[1]];
  const bool is_sum = index.op == Op::add && !needed_elsewhere[access.args[1]];
  const auto cells = function.constant_of(is_sum ? index.args[1] : access.args[1]);
  if (!cells || *cells <= -max_address_cells || *cells >= max_address_cells)
    return;
  access.number += *cells * access.scale();
  access.args[1] = is_sum ? index.args[0] : function.constant(0);
}

// An address that reduce_strength() has made may have been stepped by unroll_loops().
void fold_base(Function& function, Inst& access) {
  const Inst& base = function[access.args[0]];
  const auto bytes = base.op == Op::add ? function.constant_of(base.args[1]) : std::nullopt;
  if (!bytes || *bytes <= -max_address_cells || *bytes >= max_address_cells)
    return;
  access.number += *bytes;
  access.args[0] = base.args[0];
}

void fold_rotation(Function& function, Inst& inst) {
  if ((inst.op != Op::bit_or && inst.op != Op::bit_xor && inst.op != Op::add) ||
      inst.kind != Kind::word)
    return;
  const bool is_swapped = function[inst.args[0]].op == Op::shr;
  const Inst& left = function[inst.args[is_swapped ? 1 : 0]];
  const Inst& right = function[inst.args[is_swapped ? 0 : 1]];
  if (left.op != Op::shl || right.op != Op::shr || left.args[0] != right.args[0] ||
      (function.constant_of(left.args[1]).value_or(0) & 63) +
              (function.constant_of(right.args[1]).value_or(0) & 63) !=
          64)
    return;
  inst.op = Op::rotate;
  inst.args = right.args;
}

// A record's tags begin so many words after its cells as it is long.
void fold_scale(Function& function, Inst& access) {
  const Inst& index = function[access.args[1]];
  if (access.shape != Shape::tag || index.op != Op::mul || function.constant_of(index.args[1]) != 8)
    return;
  access.counts_words = true;
  access.args[1] = index.args[0];
}

// A cell of `any` is a word, but a float can go straight to and from it. A state takes either kind.
void fold_casts(Function& function, const std::vector<BlockId>& blocks) {
  std::vector<uint32_t> uses(function.value_count());
  std::vector<Value> casts;
  for (const BlockId block : blocks) {
    for (const auto* list : {&function[block].phis, &function[block].insts}) {
      for (const Value value : *list) {
        Inst& inst = function[value];
        for (size_t i = 0; i < inst.args.size(); ++i) {
          const bool is_in_state = inst.state.valid() && i >= inst.operand_count();
          const Inst& arg = function[inst.args[i]];
          if (arg.op == Op::cast &&
              (is_in_state || (inst.op == Op::store && i == 2 && inst.shape == Shape::tagged)))
            inst.args[i] = arg.args[0];
          uses[inst.args[i]] += is_in_state ? 0 : 1;
        }
        if (inst.op == Op::cast && inst.kind == Kind::real)
          casts.push_back(value);
      }
    }
  }
  for (const Value cast : casts) {
    const Value word = function[cast].args[0];
    if (function[word].op == Op::load && function[word].shape == Shape::tagged && uses[word] == 1) {
      function[word].kind = Kind::real;
      function.replace(cast, word);
    }
  }
  function.apply_replacements();
}

void sink_steps(Function& function, Block& block) {
  for (size_t i = block.insts.size() - 1; i-- > 0;) {
    const Value step = block.insts[i];
    const Inst& inst = function[step];
    if (inst.op != Op::add || function[inst.args[0]].op != Op::phi ||
        !function.is_constant(inst.args[1]))
      continue;
    const Arguments& merged = function[inst.args[0]].args;
    if (merged.size() != 2 || (merged[0] != step && merged[1] != step))
      continue;
    for (size_t at = i; at + 2 < block.insts.size() && at < i + max_distance; ++at) {
      const Inst& next = function[block.insts[at + 1]];
      if (next.is_call() || std::find(next.args.begin(), next.args.end(), step) != next.args.end())
        break;
      std::swap(block.insts[at], block.insts[at + 1]);
    }
  }
}

}  // namespace

void select_addresses(Function& function) {
  const std::vector<BlockId> blocks = function.blocks();
  function.constant(0);
  fold_casts(function, blocks);
  std::vector<bool> checked(function.value_count());
  for (const BlockId block : blocks)
    for (const Value value : function[block].insts)
      if (function[value].op == Op::check)
        checked[function[value].args[0]] = true;
  for (const BlockId block : blocks) {
    for (const Value value : function[block].insts) {
      Inst& inst = function[value];
      fold_rotation(function, inst);
      if (inst.is_access())
        fold_index(function, inst, checked);
      if (inst.op != Op::load && inst.op != Op::store)
        continue;
      fold_base(function, inst);
      fold_scale(function, inst);
    }
    sink_steps(function, function[block]);
  }
}

}  // namespace briljit::jit
