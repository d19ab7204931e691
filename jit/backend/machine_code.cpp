#include "jit/backend/machine_code.h"

#include "jit/lower/lower.h"
#include "jit/regalloc/assignment.h"

namespace briljit::jit {
namespace {

uint32_t count_checks_in_loops(Function& function) {
  const Cfg cfg(function);
  uint32_t count = 0;
  for (const uint32_t block : cfg.forest.order()) {
    const uint32_t loop = cfg.forest.loop_of(block);
    if (loop == no_index || function[BlockId(cfg.forest.loops()[loop].header)].is_fallback)
      continue;
    for (const Value value : function[BlockId(block)].insts)
      count += function[value].op == Op::check || function[value].state.valid() ||
                       function[value].checked
                   ? 1
                   : 0;
  }
  return count;
}

}  // namespace

MachineCode generate_code(const Environment& environment, Function& function,
                          const std::function<bool(FunctionId)>& is_compiled) {
  const uint32_t checks_in_loops = count_checks_in_loops(function);
  lower(function, environment);
  environment.after_pass("lower", function);
  split_critical_edges(function);
  const Cfg cfg(function);
  estimate_frequencies(function, cfg);
  environment.heed_cancellation();
  RegisterRules rules = target::register_rules();
  rules.finds_dead_places = environment.options.collects;
  rules.always_builds_frame = environment.options.always_builds_frames;
  const Assignment assignment = allocate_registers(function, cfg, rules);
  if (environment.options.verifies)
    check_assignment(function, cfg, rules, assignment);
  MachineCode code = target::emit({environment, function, cfg, assignment, rules, is_compiled});
  code.checks_in_loops = checks_in_loops;
  return code;
}

}  // namespace briljit::jit
