// Tidies the graph: drops unreachable blocks, needless phis and empty blocks, and joins chains.
#include <algorithm>

#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

void remove_unreachable(Function& function) {
  std::vector<bool> reached = function.reached_from(entry_block);
  reached[entry_block] = true;
  std::vector<BlockId> lost = function.blocks();
  std::erase_if(lost, [&](BlockId block) { return reached[block]; });
  for (const BlockId block : lost)
    function.remove_successors(block);
  for (const BlockId block : lost)
    function[block] = {};
}

// Removes the phis that merge one value with nothing but themselves.
bool remove_trivial_phis(Function& function, const std::vector<BlockId>& blocks) {
  bool changed = false;
  for (const BlockId block : blocks) {
    for (const Value phi : function[block].phis) {
      if (function.is_replaced(phi))
        continue;
      Value only;
      const auto agrees = [&](Value arg) {
        arg = function.resolve(arg);
        if (!only.valid() && arg != phi)
          only = arg;
        return arg == phi || arg == only;
      };
      if (!std::all_of(function[phi].args.begin(), function[phi].args.end(), agrees) ||
          !only.valid())
        continue;
      function.replace(phi, only);
      changed = true;
    }
  }
  return changed;
}

void bypass_empty_preds(Function& function, BlockId id) {
  Block& block = function[id];
  for (size_t i = 0; i < block.preds.size();) {
    const BlockId empty = block.preds[i];
    const Block& middle = function[empty];
    if (middle.insts.size() != 1 || middle.succs.size() != 1 || middle.preds.size() != 1 ||
        !middle.phis.empty()) {
      ++i;
      continue;
    }
    const BlockId source = middle.preds[0];
    Edges& succs = function[source].succs;
    if (std::find(succs.begin(), succs.end(), id) == succs.end()) {
      std::replace(succs.begin(), succs.end(), empty, id);
      function.set_pred(id, i, source);
    } else {
      // Both ways lead here, so the branch is needed only if a phi tells them apart.
      const size_t direct = function.pred_index(id, source);
      const auto differs = [&](Value phi) {
        return function.resolve(function[phi].args[i]) !=
               function.resolve(function[phi].args[direct]);
      };
      if (std::any_of(block.phis.begin(), block.phis.end(), differs)) {
        ++i;
        continue;
      }
      function.keep_only_successor(source, succs[0] == id ? 0 : 1);
      function.remove_pred(id, i);
    }
    function[empty] = {};
  }
}

void absorb_successors(Function& function, BlockId id) {
  Block& block = function[id];
  while (block.succs.size() == 1 && function[block.succs[0]].preds.size() == 1) {
    const BlockId next = block.succs[0];
    for (const Value phi : function[next].phis)
      if (!function.is_replaced(phi))
        function.replace(phi, function[phi].args[0]);
    BRILJIT_ASSERT(next != id && function.terminator(id).op == Op::jump);
    block.insts.pop_back();
    for (const Value value : function[next].insts) {
      function[value].block = id;
      block.insts.push_back(value);
    }
    function.move_successors(next, id);
    function[next] = {};
  }
}

}  // namespace

void clean_flow(Function& function) {
  remove_unreachable(function);
  const std::vector<BlockId> blocks = function.blocks();
  for (int round = 0; round < 4 && remove_trivial_phis(function, blocks); ++round) {
  }
  // Each chain is joined from its first block, so that no instruction moves twice.
  const auto join_chains = [&] {
    for (const BlockId id : blocks) {
      const Edges& preds = function[id].preds;
      if (preds.size() != 1 || function[preds[0]].succs.size() != 1)
        absorb_successors(function, id);
    }
  };
  join_chains();
  for (const BlockId id : blocks)
    bypass_empty_preds(function, id);
  join_chains();
  function.apply_replacements();
}

}  // namespace briljit::jit
