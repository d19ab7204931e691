// Turns each old-style phi into a copy from a temporary that every edge into its section fills.
// A phi chooses by the last label passed, and that is always the label above the jump in the text.
#include "frontend/flow.h"

namespace briljit {

void remove_phis(const Definition& function, Flow& flow) {
  struct Phi {
    Variable temporary;
    uint32_t origin;
  };
  std::vector<std::vector<Phi>> phis(flow.blocks.size());
  std::unordered_map<uint64_t, Variable> choices;
  const auto key = [](Variable temporary, Symbol label) {
    return uint64_t{temporary} << 32 | label;
  };

  uint32_t section_start = 0;
  for (uint32_t block = 0; block < flow.blocks.size(); ++block) {
    if (flow.blocks[block].labelled)
      section_start = block;
    for (Step& step : flow.blocks[block].steps) {
      if (step.op != Opcode::phi)
        continue;
      const Variable temporary = flow.add_variable({}, true);
      const auto labels = function.labels(function.instructions[step.origin]);
      for (size_t i = 0; i < labels.size(); ++i)
        choices.try_emplace(key(temporary, labels[i]), flow.arguments_of(step)[i]);
      phis[section_start].push_back({temporary, step.origin});
      step = flow.make_step(Opcode::copy, step.origin, step.dest, temporary);
      step.detail = 1;
      step.counted = true;
    }
  }

  for (FlowBlock& block : flow.blocks) {
    std::vector<Step> copies;
    for (const uint32_t next : block.next) {
      if (next == no_index)
        continue;
      for (const Phi& phi : phis[next]) {
        const auto choice = choices.find(key(phi.temporary, block.section));
        copies.push_back(
            choice == choices.end()
                ? flow.make_step(Opcode::undef, phi.origin, phi.temporary)
                : flow.make_step(Opcode::copy, phi.origin, phi.temporary, choice->second));
      }
    }
    const bool branches = block.next[1] != no_index;
    block.steps.insert(block.steps.end() - (branches ? 1 : 0), copies.begin(), copies.end());
  }
}

}  // namespace briljit
