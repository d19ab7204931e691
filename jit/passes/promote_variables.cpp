// Turns variables into SSA values. A variable that is read before any write holds zero.
#include "base/reaching.h"
#include "jit/passes/passes.h"

namespace briljit::jit {

void promote_variables(Function& function) {
  if (function.variables.empty())
    return;
  std::vector<Access> accesses;
  std::vector<Value> sources;
  accesses.reserve(function.value_count() / 4);
  sources.reserve(function.value_count() / 4);
  for (const BlockId block : function.blocks()) {
    for (const Value value : function[block].insts) {
      const Inst& inst = function[value];
      if (inst.op != Op::get_variable && inst.op != Op::set_variable)
        continue;
      BRILJIT_ASSERT(static_cast<size_t>(inst.number) < function.variables.size());
      accesses.push_back({block, static_cast<uint32_t>(inst.number), inst.op == Op::set_variable});
      sources.push_back(value);
    }
  }
  const Graph& graph = function.graph();
  const Reaching reaching(graph, function.variables.size(), accesses);
  std::vector<Value> values(reaching.value_count());
  for (size_t i = 0; i < accesses.size(); ++i)
    if (accesses[i].writes)
      values[i] = function[sources[i]].args[0];
  const Value zeros[] = {function.constant(0), function.constant(0, Kind::real)};
  for (size_t i = 0; i < function.variables.size(); ++i)
    values[reaching.initial_value(i)] = zeros[function.variables[i] == Kind::real ? 1 : 0];
  const auto& merges = reaching.merges();
  for (size_t i = 0; i < merges.size(); ++i)
    values[reaching.merge_value(i)] =
        function.add_phi(BlockId(merges[i].block), function.variables[merges[i].variable], {});
  for (size_t i = 0; i < merges.size(); ++i) {
    for (const uint32_t input : reaching.inputs(merges[i]))
      function[values[reaching.merge_value(i)]].args.push_back(values[input]);
  }
  for (size_t i = 0; i < accesses.size(); ++i)
    function.replace(sources[i], accesses[i].writes ? zeros[0] : values[reaching.seen(i)]);
  function.apply_replacements();
  function.variables.clear();
}

}  // namespace briljit::jit
