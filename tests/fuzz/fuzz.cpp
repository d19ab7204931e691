// The libFuzzer targets. FUZZ_TARGET picks one: each reader alone, or the whole front end and the
// optimiser after it. A LoadError is a proper answer; anything else is a finding.
#include "frontend/checker.h"
#include "frontend/lowering.h"
#include "frontend/readers.h"
#include "jit/compiler.h"

namespace {

using namespace briljit;

enum class Target { text, json, lowering };

void lower_and_compile(Program& program, bool counts) {
  const bytecode::Module module = lower_program(program, counts);
  disassemble(program, module);
  jit::Compiler compiler({program, module, {.isa = jit::target::isas_named[1], .verifies = true}});
  for (size_t id = 0; id < module.functions.size(); ++id) {
    compiler.compile_function(bytecode::FunctionId(id));
    jit::Outline outline(module.functions[id]);
    for (uint32_t pc = 0; pc < module.functions[id].code.size(); ++pc)
      if (module.functions[id].code[pc].op == bytecode::Op::loop &&
          module.functions[id].code[pc].a < 2)
        compiler.compile_loop(bytecode::FunctionId(id), outline, pc, {});
  }
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const char* data, size_t size) {
  constexpr Target target = Target::FUZZ_TARGET;
  try {
    Program program;
    (target == Target::json ? read_json : read_text)(program, decode_source("fuzz", {data, size}));
    for (const Diagnostic& fault : check_program(program))
      render(fault, false);
    if (target == Target::lowering)
      lower_and_compile(program, size % 2 == 0);
    if (target == Target::json)
      lower_program(program, false);
  } catch (const LoadError& error) {
    render(error.diagnostic(), false);
  }
  return 0;
}
