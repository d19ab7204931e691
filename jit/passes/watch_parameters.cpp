// An array that a recursion fills in pieces is not whole while that code is profiled, and so its
// loads are compiled with tests for uninitialized cells. Those are a waste once the array is whole.
//
// So a function that spends much on such tests, for the allocation of one of its parameters, counts
// down at its entry, and now and then has the VM look at that allocation. If it is whole many times
// in a row, the function is compiled again, with a guard at its entry in place of the tests.
#include <map>

#include "jit/passes/passes.h"

namespace briljit::jit {
namespace {

// Of the instructions that the function runs.
constexpr double least_share = 0.03;

// Parameters that are sure to be references, and have cells of one shape. Any other is pinned, or
// has its cells' type tested.
std::vector<Value> find_costly_parameters(const Function& function, double& run) {
  std::map<Value, double> loads;
  std::vector<Value> untyped;
  for (const BlockId block : function.blocks()) {
    run += function[block].frequency * static_cast<double>(function.size_of(block));
    for (const Value value : function[block].insts) {
      const Inst& inst = function[value];
      if (inst.is_service(bytecode::Service::check_int_cells))
        untyped.push_back(inst.args[0]);
      if ((!inst.checked && inst.op != Op::cell_type) || function[inst.args[0]].op != Op::cells)
        continue;
      const Value reference = function[inst.args[0]].args[0];
      if (inst.op == Op::cell_type)
        untyped.push_back(reference);
      else if (function[reference].op == Op::parameter &&
               function[reference].number < Profile::max_watched_words)
        loads[reference] += function[block].frequency;
    }
  }
  std::vector<Value> costly;
  for (const auto& [parameter, count] : loads)
    if (count >= least_share * run && std::ranges::count(untyped, parameter) == 0)
      costly.push_back(parameter);
  return costly;
}

}  // namespace

bool watch_parameters(Function& function, FunctionId self, const Environment& environment) {
  if (!self.valid() || environment.guards == Guards::none ||
      !environment.may_trust_parameters(self))
    return false;
  estimate_frequencies(function, Cfg(function));
  double run = 0;
  const std::vector<Value> parameters = find_costly_parameters(function, run);
  if (parameters.empty())
    return false;
  const BlockId look = function.add_block();
  const BlockId rest = function.add_block();
  function.move_successors(entry_block, rest);
  for (const Value value : std::exchange(function[entry_block].insts, {})) {
    function[value].block = function[value].op == Op::parameter ? entry_block : rest;
    function[function[value].block].insts.push_back(value);
  }
  constexpr auto counter = static_cast<int64_t>(offsetof(Context, run_until_look));
  const Value before = function.append(entry_block, {Op::peek_context, Kind::word, {}, counter});
  const Value step = function.constant(static_cast<int64_t>(std::clamp<double>(run, 1, INT32_MAX)));
  const Value left = function.append(entry_block, {Op::sub, Kind::word, {before, step}});
  function.append(entry_block, {Op::poke_context, Kind::none, {left}, counter});
  function.end_with_branch(entry_block, {Cond::ge, left, function.constant(0)}, rest, look,
                           odds::certain);
  for (const Value parameter : parameters)
    function.append(look, {.op = Op::helper,
                           .kind = Kind::word,
                           .args = {parameter, function.constant(function[parameter].number),
                                    function.constant(self)},
                           .effects = effect::acts,
                           .site = function.entry_site,
                           .helper = Helper::look_again});
  function.end_with_jump(look, rest);
  return true;
}

}  // namespace briljit::jit
