#include "frontend/lowering.h"

#include <algorithm>

#include "frontend/function_lowering.h"
#include "frontend/summaries.h"

namespace briljit {
namespace {

// Numbers the reachable functions and notes which kinds of operation they use.
void survey(ModuleLowering& shared, DefinitionId main) {
  const Program& program = shared.program;
  bytecode::Module& module = shared.module;
  module.functions.emplace_back().definition = main;
  shared.function_ids.resize(program.definitions.size());
  std::vector<bool> spawned(program.definitions.size());
  for (size_t i = 0; i < module.functions.size(); ++i) {
    const Definition& function = program.definitions[module.functions[i].definition];
    for (const Instruction& at : function.instructions) {
      const bool names_thread = at.op == Opcode::yield && at.argument_count != 0;
      module.traits |= info(at.op).traits | (names_thread ? trait::observes : trait::plain);
      module.makes_float_bits |= at.op == Opcode::bits2float;
      module.reads_float_bits |= at.op == Opcode::float2bits;
      if ((info(at.op).traits & trait::calls) == 0 || at.function_count == 0)
        continue;
      std::string ignored;
      const DefinitionId callee =
          program.resolve(function.module, function.functions(at)[0], ignored);
      if (!callee.valid())
        continue;
      if (!shared.function_ids[callee].valid()) {
        shared.function_ids[callee] = bytecode::FunctionId(module.functions.size());
        module.functions.emplace_back().definition = callee;
      }
      if ((at.op != Opcode::spawn && at.op != Opcode::create) || spawned[callee])
        continue;
      spawned[callee] = true;
      module.spawned.push_back(shared.function_ids[callee]);
      const TypeId result = program.definitions[callee].result;
      TypeId& pointer = shared.assumptions.thread_pointer;
      if (result == type::any)
        pointer = type::pointer;
      else if (result.valid() && program.types.kind(result) == TypeKind::pointer)
        pointer = !pointer.valid() || pointer == result ? result : type::pointer;
    }
  }
}

}  // namespace

bytecode::Module lower_program(Program& program, bool count_instructions, bool is_examined) {
  std::string fault;
  const DefinitionId main = program.resolve(0, program.names.intern("main"), fault);
  if (!main.valid())
    throw LoadError({program.files[0].name, fault});
  for (const bool loose_pointers : {false, true}) {
    ModuleLowering shared{program};
    shared.assumptions.loose_pointers = loose_pointers;
    survey(shared, main);
    bytecode::Module& module = shared.module;
    module.is_examined = is_examined;
    if (count_instructions)
      module.counting = is_examined || (module.traits & trait::abandons_calls) != 0
                            ? bytecode::Counting::immediate
                            : bytecode::Counting::returned;
    const auto must_start_again = [&] { return shared.saw_loose_pointer && !loose_pointers; };
    for (size_t i = 0; i < module.functions.size() && !must_start_again(); ++i)
      FunctionLowering(shared, bytecode::FunctionId(i)).lower();
    if (must_start_again())
      continue;
    find_constants(module, program.types.size(), loose_pointers || shared.accesses_unknown_cells);
    summarise_effects(module);
    find_tail_cycles(module);
    trace_handles(module);
    return std::move(module);
  }
  __builtin_unreachable();
}

}  // namespace briljit
