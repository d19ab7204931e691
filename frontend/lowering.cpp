#include "frontend/lowering.h"

#include <algorithm>

#include "frontend/function_lowering.h"
#include "frontend/summaries.h"

namespace briljit {
namespace {

// Numbers the reachable functions and notes which kinds of operation they use.
void survey(ModuleLowering& shared) {
  const Program& program = shared.program;
  bytecode::Module& module = shared.module;
  shared.is_spawned.resize(program.definitions.size());
  std::set<bytecode::FunctionId> spawned;
  for (uint32_t i = 0; i < module.functions.size(); ++i) {
    const bytecode::FunctionId id(i);
    if (shared.numbering.is_stopwatch(id))
      continue;
    const Definition& function = program.definitions[module.functions[i].definition];
    for (const Instruction& at : function.instructions) {
      const bool names_thread = at.op == Opcode::yield && at.argument_count != 0;
      module.traits |= info(at.op).traits | (names_thread ? trait::observes : trait::plain);
      module.makes_float_bits |= at.op == Opcode::bits2float;
      module.reads_float_bits |= at.op == Opcode::float2bits;
      const DefinitionId callee = definition_called(program, function, at);
      if (!callee.valid())
        continue;
      const bytecode::FunctionId target = shared.numbering.callee_of(id, callee);
      if ((at.op != Opcode::spawn && at.op != Opcode::create) || !spawned.insert(target).second)
        continue;
      shared.is_spawned[callee] = true;
      module.spawned.push_back(target);
      const TypeId result = program.definitions[callee].result;
      TypeId& pointer = shared.trust.thread_pointer;
      if (result == type::any)
        pointer = type::pointer;
      else if (result.valid() && program.types.kind(result) == TypeKind::pointer)
        pointer = !pointer.valid() || pointer == result ? result : type::pointer;
    }
  }
}

// Callers mostly come before their callees, so few are lowered twice. But looseness could creep up
// a long chain of results, one function in each round, and is then taken to be everywhere.
void lower_functions(ModuleLowering& shared) {
  constexpr int most_rounds = 12;
  std::vector<bytecode::Function>& functions = shared.module.functions;
  std::set<uint32_t> misled;
  for (int round = 0; round == 0 || !misled.empty(); ++round) {
    const bool lowers_all = round == 0 || round == most_rounds;
    if (round == most_rounds)
      shared.trust.loosen_all();
    for (uint32_t id = 0; id < functions.size(); ++id) {
      if ((misled.erase(id) == 0 && !lowers_all) ||
          shared.numbering.is_stopwatch(bytecode::FunctionId(id)))
        continue;
      const DefinitionId definition = functions[id].definition;
      (functions[id] = {}).definition = definition;
      shared.trust.answer_for(id);
      FunctionLowering(shared, bytecode::FunctionId(id)).lower();
      misled.merge(shared.trust.take_misled());
    }
    if (round == most_rounds)
      return;
  }
}

// For each type, whether cells that are declared so may be accessed as cells of unknown type.
std::vector<bool> find_mingled_cells(ModuleLowering& shared) {
  std::vector<bool> mingled(shared.program.types.size());
  for (size_t id = 0; id < mingled.size() && shared.accesses_unknown_cells; ++id)
    mingled[id] = id == type::pointer || shared.trust.is_exposed(TypeId(id));
  return mingled;
}

void list_spawns(bytecode::Module& module) {
  for (uint32_t id = 0; id < module.functions.size(); ++id) {
    const bytecode::Function& function = module.functions[id];
    for (size_t pc = 0; pc < function.code.size(); ++pc)
      if (const bytecode::FunctionId started = function.started_by(function.code[pc]);
          started.valid())
        module.functions[started].spawns.push_back(
            {bytecode::FunctionId(id), function.origins[pc]});
  }
}

}  // namespace

bytecode::Module lower_program(Program& program, bool count_instructions, bool is_examined,
                               const Probes& probes) {
  bytecode::Module module;
  ModuleLowering shared{program, module, {program, module, probes.measured}};
  survey(shared);
  module.is_examined = is_examined;
  if (count_instructions)
    module.counting = is_examined || (module.traits & trait::abandons_calls) != 0
                          ? bytecode::Counting::immediate
                          : bytecode::Counting::returned;
  lower_functions(shared);
  shared.numbering.finish();
  find_constants(module, find_mingled_cells(shared));
  find_announced_frees(module, program.types);
  summarise_effects(module);
  find_tail_cycles(module);
  for (const bytecode::Function& function : module.functions)
    module.functions[function.original].hidden_calls.insert(function.circling_calls.begin(),
                                                            function.circling_calls.end());
  trace_handles(module);
  if (probes.lists_spawns)
    list_spawns(module);
  return module;
}

}  // namespace briljit
