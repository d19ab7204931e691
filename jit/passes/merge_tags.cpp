// A record's tags are neighbouring bytes, so a constructor can store several at once. This runs
// after select_addresses(), when fields differ only in their offsets.
#include <algorithm>

#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

// Whether it stores a constant, and its index either counts words or is zero.
bool stores_known_tag(const Function& function, const Inst& inst) {
  return inst.op == Op::store && inst.shape == Shape::tag && function.is_constant(inst.args[2]) &&
         (inst.counts_words || function.constant_of(inst.args[1]) == 0);
}

// `run` stores to consecutive tags. Each wide store takes the place of the last one that it covers.
void merge(Function& function, std::span<const Value> run) {
  while (run.size() > 1) {
    const size_t count = std::bit_floor(std::min<size_t>(run.size(), sizeof(uint32_t)));
    uint64_t tags = 0;
    for (size_t i = 0; i < count; ++i)
      tags |= static_cast<uint64_t>(function[function[run[i]].args[2]].number) << 8 * i;
    Inst& last = function[run[count - 1]];
    last.number = function[run[0]].number;
    last.bytes = static_cast<uint8_t>(count);
    last.args[2] = function.constant(static_cast<int64_t>(tags));
    for (const Value covered : run.first(count - 1))
      function.replace(covered, function.constant(0));
    run = run.subspan(count);
  }
}

}  // namespace

bool merge_tags(Function& function) {
  bool changed = false;
  std::vector<Value> run;
  for (const BlockId block : function.blocks()) {
    for (const Value value : function[block].insts) {
      const Inst& inst = function[value];
      // The first words of the cells are stored in between.
      if (!inst.is_kept() ? inst.shape != Shape::tag
                          : inst.op == Op::store && inst.shape != Shape::tag)
        continue;
      const bool is_next = !run.empty() && stores_known_tag(function, inst) &&
                           inst.args[0] == function[run.back()].args[0] &&
                           inst.args[1] == function[run.back()].args[1] &&
                           inst.number == function[run.back()].number + 1;
      if (!is_next) {
        changed |= run.size() > 1;
        merge(function, run);
        run.clear();
      }
      if (stores_known_tag(function, inst))
        run.push_back(value);
    }
  }
  function.apply_replacements();
  return changed;
}

}  // namespace briljit::jit
