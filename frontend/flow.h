// A function as a graph of blocks over numbered variables. Labels, shadows, phis and speculation
// have become plain copies and branches, and instructions that can only fail have become faults.
#pragma once

#include "base/graph.h"
#include "frontend/program.h"

namespace briljit {

using Variable = Id<struct VariableTag>;

struct Step {
  Opcode op;
  uint32_t origin;  // The index of the Bril instruction behind it.
  Variable dest{};
  uint32_t first_argument = 0;
  uint32_t argument_count = 0;
  // fault: a message. parameter: its index. An operation that calls: the callee's DefinitionId.
  // copy: 1 if an unset source gives undef. drop_stash: how many values.
  // speculating: a message times two, plus 1 if speculation is required and not forbidden.
  uint32_t detail = 0;
  bool counted = false;  // Whether -p counts it.
};

struct FlowBlock {
  std::vector<Step> steps;
  // A block that ends in `br` has two successors; one that returns, throws or faults has none.
  uint32_t next[2] = {no_index, no_index};
  Symbol section;  // The last label above it in the text.
  bool labelled = false;
};

struct Flow {
  struct VariableInfo {
    Symbol name;
    bool hidden;  // A shadow or a temporary, which speculation does not restore.
  };

  std::vector<FlowBlock> blocks;
  std::vector<VariableInfo> variables;
  std::vector<Variable> arguments;
  std::vector<std::string> messages;

  Variable add_variable(Symbol name, bool hidden);
  Step make_step(Opcode op, uint32_t origin, Variable dest, Variable argument = {});
  Step make_fault(uint32_t origin, std::string message);
  std::span<const Variable> arguments_of(const Step& step) const {
    return {arguments.data() + step.first_argument, step.argument_count};
  }
  Graph graph() const;
};

Flow build_flow(const Program& program, const Definition& function);

// The later stages of build_flow().
void remove_phis(const Definition& function, Flow& flow);
// Throws LoadError.
void remove_speculation(const Program& program, const Definition& function, Flow& flow);
void split_wide_merges(Flow& flow);

// The error of a guard that is false while nothing is being speculated. Front ends use such guards
// as assertions, and name the variable after what is asserted.
std::string failed_guard(const Program& program, const Definition& function,
                         const Instruction& guard);

}  // namespace briljit
