// Copies blocks without breaking SSA form. A pass first calls demote_escaping() once for all the
// regions that it will copy, and promote_variables() when it is done.
#pragma once

#include "jit/analysis/loops.h"

namespace briljit::jit {

// Makes each value that is used outside its region travel there through a variable. Regions are
// disjoint sets of blocks.
void demote_escaping(Function& function, const std::vector<std::vector<BlockId>>& regions);
// The same for innermost loops. What one loop reads from another stays invariant in it.
void demote_escaping(Function& function, const std::vector<Loop>& loops);

// What the values and blocks of an original became in its copy. Others map to themselves.
class CloneMap {
 public:
  Value operator()(Value value) const { return Value(find(values, value)); }
  BlockId operator()(BlockId block) const { return BlockId(find(blocks, block)); }
  // The instruction with its arguments mapped.
  Inst copy(const Inst& inst) const;

  std::unordered_map<uint32_t, uint32_t> values, blocks;

 private:
  static uint32_t find(const std::unordered_map<uint32_t, uint32_t>& map, uint32_t key) {
    const auto found = map.find(key);
    return found == map.end() ? key : found->second;
  }
};

// The copies have the edges among themselves and those that leave, but none that enter.
CloneMap clone_blocks(Function& function, const std::vector<BlockId>& blocks);

// Copies a loop, and returns a new block that jumps into the copy as the preheader does into the
// loop. Nothing leads to that block yet.
BlockId clone_loop(Function& function, const Loop& loop);

// Gives `pred` its own copy of `block`, and returns the copy.
BlockId duplicate_for(Function& function, BlockId pred, BlockId block);

// Copies a whole function into another, with `args` for its parameters, and returns the new blocks.
// The first is the entry, to which nothing leads yet. The copy's outermost sites are called from
// `caller`, if that is valid, and its states lie `within` the given one. Without that it has no
// hints.
std::vector<BlockId> copy_function(Function& function, const Function& original,
                                   const Arguments& args, SiteId caller, const Inst* within);

}  // namespace briljit::jit
