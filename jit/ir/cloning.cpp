#include "jit/ir/cloning.h"

#include <algorithm>

namespace briljit::jit {
namespace {

// Makes `copy` a predecessor of `succ` that brings what `original` does.
void add_like_pred(Function& function, const CloneMap& map, BlockId original, BlockId copy,
                   BlockId succ) {
  const size_t index = function.pred_index(succ, original);
  function.add_edge(copy, succ);
  for (const Value phi : function[succ].phis)
    function[phi].args.push_back(map(function[phi].args[index]));
}

// Given `preheaders`, a region fetches what it needs there.
void demote(Function& function, const std::vector<std::vector<BlockId>>& regions,
            const std::vector<BlockId>& preheaders) {
  std::vector<uint32_t> region_of(function.block_count(), no_index);
  for (size_t i = 0; i < regions.size(); ++i) {
    for (const BlockId block : regions[i]) {
      BRILJIT_ASSERT(region_of[block] == no_index);
      region_of[block] = i;
    }
  }
  std::vector<int64_t> variables(function.value_count(), -1);
  const auto escapes = [&](Value value, BlockId user) {
    const BlockId home = function[value].block;
    return home.valid() && region_of[home] != no_index && region_of[home] != region_of[user];
  };
  const auto fetch = [&](Value value) {
    if (variables[value] < 0)
      variables[value] = function.add_variable(function[value].kind);
    return Inst{Op::get_variable, function[value].kind, {}, variables[value]};
  };
  std::unordered_map<uint64_t, Value> fetched;
  for (size_t i = 0; i < preheaders.size(); ++i) {
    const auto fetch_early = [&](Value& arg, BlockId user) {
      if (user == preheaders[i] || !escapes(arg, user))
        return;
      Value& copy = fetched[uint64_t{i} << 32 | arg];
      if (!copy.valid())
        copy = function.insert_before_end(preheaders[i], fetch(arg));
      arg = copy;
    };
    for (const BlockId id : regions[i]) {
      for (const Value value : function[id].insts)
        for (Value& arg : function[value].args)
          fetch_early(arg, id);
      for (const Value phi : function[id].phis)
        for (size_t k = 0; k < function[id].preds.size(); ++k)
          fetch_early(function[phi].args[k], function[id].preds[k]);
    }
  }
  std::vector<Value> insts;
  for (const BlockId id : function.blocks()) {
    Block& block = function[id];
    insts.clear();
    for (const Value value : block.insts) {
      for (Value& arg : function[value].args)
        if (escapes(arg, id))
          arg = insts.emplace_back(function.create(id, fetch(arg)));
      insts.push_back(value);
    }
    block.insts = insts;
    for (const Value phi : block.phis) {
      for (size_t i = 0; i < block.preds.size(); ++i) {
        Value& arg = function[phi].args[i];
        if (escapes(arg, block.preds[i]))
          arg = function.insert_before_end(block.preds[i], fetch(arg));
      }
    }
  }
  for (size_t i = 0; i < variables.size(); ++i)
    if (variables[i] >= 0)
      function.insert_before_end(function[Value(i)].block,
                                 {Op::set_variable, Kind::none, {Value(i)}, variables[i]});
}

}  // namespace

void demote_escaping(Function& function, const std::vector<std::vector<BlockId>>& regions) {
  demote(function, regions, {});
}

void demote_escaping(Function& function, const std::vector<Loop>& loops) {
  std::vector<std::vector<BlockId>> regions;
  std::vector<BlockId> preheaders;
  for (const Loop& loop : loops) {
    regions.push_back(loop.blocks());
    preheaders.push_back(loop.preheader);
  }
  demote(function, regions, preheaders);
}

Inst CloneMap::copy(const Inst& inst) const {
  Inst result = inst;
  for (Value& arg : result.args)
    arg = (*this)(arg);
  return result;
}

CloneMap clone_blocks(Function& function, const std::vector<BlockId>& blocks) {
  CloneMap map;
  for (const BlockId id : blocks) {
    const BlockId copy = function.add_block();
    map.blocks[id] = copy;
    function[copy].probability = function[id].probability;
    for (const Value phi : function[id].phis)
      map.values[phi] = function.add_phi(copy, function[phi].kind, {});
    for (const Value value : function[id].insts)
      map.values[value] = function.append(copy, function[value]);
  }
  for (const BlockId id : blocks) {
    for (const Value value : function[map(id)].insts)
      for (Value& arg : function[value].args)
        arg = map(arg);
    for (const BlockId succ : function[id].succs) {
      const size_t index = function.pred_index(succ, id);
      function.add_edge(map(id), map(succ));
      for (const Value phi : function[succ].phis)
        function[map(phi)].args.push_back(map(function[phi].args[index]));
    }
  }
  return map;
}

BlockId clone_loop(Function& function, const Loop& loop) {
  const CloneMap map = clone_blocks(function, loop.blocks());
  const BlockId entry = function.add_block();
  function.end_with_jump(entry, map(loop.header));
  for (const Value phi : function[loop.header].phis)
    function[map(phi)].args.push_back(loop.initial(function, phi));
  return entry;
}

BlockId duplicate_for(Function& function, BlockId pred, BlockId block) {
  CloneMap map;
  const size_t index = function.pred_index(block, pred);
  for (const Value phi : function[block].phis)
    map.values[phi] = function[phi].args[index];
  const BlockId copy = function.add_block();
  function[copy].probability = function[block].probability;
  for (const Value value : function[block].insts)
    map.values[value] = function.append(copy, map.copy(function[value]));
  for (const BlockId succ : function[block].succs)
    add_like_pred(function, map, block, copy, succ);
  function.remove_pred(block, index);
  std::replace(function[pred].succs.begin(), function[pred].succs.end(), block, copy);
  function[copy].preds.push_back(pred);
  return copy;
}

std::vector<BlockId> copy_function(Function& function, const Function& original,
                                   const Arguments& args, SiteId caller, const Inst* within) {
  const size_t first_state = function.states.size();
  for (FrameState state : original.states) {
    state.caller = state.caller.valid() ? StateId(first_state + state.caller)
                   : within == nullptr  ? StateId()
                                        : within->state;
    function.add_state(std::move(state));
  }
  const size_t first_site = function.sites.size();
  for (Site site : original.sites) {
    site.caller = site.caller.valid() ? SiteId(first_site + site.caller) : caller;
    function.add_site(site);
  }
  const std::vector<BlockId> originals = original.blocks();
  std::vector<BlockId> blocks(original.block_count());
  std::vector<Value> values(original.value_count());
  for (const BlockId id : originals) {
    const BlockId copy = blocks[id] = function.add_block();
    function[copy].probability = original[id].probability;
    function[copy].samples = original[id].samples;
    for (const Value phi : original[id].phis)
      values[phi] = function.add_phi(copy, original[phi].kind, original[phi].args);
    for (const Value value : original[id].insts) {
      // A hint that lacks its caller's state can be left out.
      BRILJIT_ASSERT(within != nullptr || original[value].is_hint() ||
                     !original[value].state.valid());
      if (original[value].op == Op::parameter)
        values[value] = args[original[value].number];
      else if (within != nullptr || !original[value].is_hint())
        values[value] = function.append(copy, original[value]);
    }
  }
  std::vector<BlockId> copies;
  for (const BlockId id : originals) {
    Block& copy = function[copies.emplace_back(blocks[id])];
    copy.frequency = original[id].frequency;
    for (const BlockId pred : original[id].preds)
      copy.preds.push_back(blocks[pred]);
    for (const BlockId succ : original[id].succs)
      copy.succs.push_back(blocks[succ]);
    for (const auto* list : {&copy.phis, &copy.insts}) {
      for (const Value value : *list) {
        Inst& inst = function[value];
        for (Value& arg : inst.args)
          arg = original.is_constant(arg)
                    ? function.constant(original[arg].number, original[arg].kind)
                    : values[arg];
        if (inst.site.valid())
          inst.site = SiteId(first_site + inst.site);
        if (!inst.state.valid())
          continue;
        inst.state = StateId(first_state + inst.state);
        inst.args.append({within->args.begin(), within->args.size()});
      }
    }
  }
  function.weight += original.weight;
  return copies;
}

}  // namespace briljit::jit
