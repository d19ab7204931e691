#include "frontend/flow.h"

#include "base/strings.h"

namespace briljit {
namespace {

class FlowBuilder {
 public:
  FlowBuilder(const Program& program, const Definition& function)
      : program_(program), function_(function) {}

  Flow build() {
    const uint32_t end = function_.instructions.size();
    speculates_ = std::ranges::any_of(function_.instructions, [](const Instruction& at) {
      return at.op == Opcode::speculate || at.op == Opcode::commit;
    });
    flow_.blocks.emplace_back();
    for (uint32_t i = 0; i < function_.parameters.size(); ++i)
      add(flow_.make_step(Opcode::parameter, end, variable(function_.parameters[i].name))).detail =
          i;
    start_block(true);
    for (uint32_t i = 0; i < end; ++i)
      add_instruction(i);
    add({Opcode::ret, end});
    resolve_jumps();
    if (has_phis_)
      remove_phis(function_, flow_);
    if (speculates_)
      remove_speculation(program_, function_, flow_);
    split_wide_merges(flow_);
    return std::move(flow_);
  }

 private:
  struct Jump {
    uint32_t block, edge, origin, label_index;
  };

  Variable variable(Symbol name, bool shadow = false) {
    if (!name.valid())
      return {};
    Variable& entry = variables_[uint64_t{name} * 2 + (shadow ? 1 : 0)];
    if (!entry.valid())
      entry = flow_.add_variable(name, shadow);
    return entry;
  }

  Step& add(const Step& step) { return flow_.blocks.back().steps.emplace_back(step); }

  void start_block(bool falls_through) {
    if (falls_through)
      flow_.blocks.back().next[0] = flow_.blocks.size();
    const Symbol section = flow_.blocks.back().section;
    flow_.blocks.emplace_back().section = section;
  }

  void jump(uint32_t edge, uint32_t origin, uint32_t label_index) {
    jumps_.push_back({static_cast<uint32_t>(flow_.blocks.size() - 1), edge, origin, label_index});
  }

  // Why the instruction fails whatever its variables hold; empty if it need not.
  std::string shape_fault(const Instruction& at, DefinitionId& callee) const {
    if (at.op == Opcode::unknown)
      return fmt::format("unknown opcode `{}`", program_.names[at.name]);
    const OpcodeInfo& op = info(at.op);
    if (at.op == Opcode::constant)
      return "";
    if (at.op == Opcode::phi && at.argument_count != at.label_count)
      return "phi takes one label for each argument";
    if (at.op == Opcode::get && !at.dest.valid())
      return "get needs a destination";
    if ((op.traits & trait::calls) == 0)
      return op.arity_fault(at.argument_count);
    if (at.function_count == 0 || (at.function_count > 1 && at.op != Opcode::call))
      return fmt::format("{} takes 1 function, not {}", op.spelling, at.function_count);
    std::string fault;
    callee = program_.resolve(function_.module, function_.functions(at)[0], fault);
    if (!callee.valid())
      return fault;
    const Definition& target = program_.definitions[callee];
    const size_t given = at.argument_count + (at.op == Opcode::letcont ? 1 : 0);
    if (given == target.parameters.size())
      return "";
    return fmt::format("@{} takes {}, not {}", program_.names[target.name],
                       counted(target.parameters.size(), "argument"), given);
  }

  void add_instruction(uint32_t index) {
    const Instruction& at = function_.instructions[index];
    if (at.op == Opcode::label) {
      if (!at.name.valid())
        return;
      start_block(true);
      flow_.blocks.back().section = at.name;
      flow_.blocks.back().labelled = true;
      labels_.try_emplace(at.name, flow_.blocks.size() - 1);
      return;
    }
    DefinitionId callee;
    if (std::string fault = shape_fault(at, callee); !fault.empty()) {
      add(flow_.make_fault(index, std::move(fault)));
      return start_block(false);
    }
    Step step{at.op, index, info(at.op).result == '-' ? Variable() : variable(at.dest)};
    step.first_argument = flow_.arguments.size();
    step.detail = callee;
    step.counted = true;
    const auto arguments = function_.arguments(at);
    if (at.op == Opcode::set) {
      step.dest = variable(arguments[0], true);
      flow_.arguments.push_back(variable(arguments[1]));
    } else if (at.op == Opcode::get) {
      flow_.arguments.push_back(variable(at.dest, true));
    } else if (at.op != Opcode::constant) {
      for (const Symbol name : arguments)
        flow_.arguments.push_back(variable(name));
    }
    step.argument_count = flow_.arguments.size() - step.first_argument;
    add(step);
    has_phis_ |= at.op == Opcode::phi;
    end_block_after(at.op, index);
  }

  void end_block_after(Opcode op, uint32_t index) {
    switch (op) {
      case Opcode::br:
        jump(1, index, 1);
        [[fallthrough]];
      case Opcode::jmp:
        jump(0, index, 0);
        [[fallthrough]];
      case Opcode::ret:
      case Opcode::throw_to:
        return start_block(false);
      case Opcode::guard: {
        if (!speculates_)
          return;
        // The failing edge gets a block of its own, where variables will be restored.
        const uint32_t failure = flow_.blocks.size();
        flow_.blocks.back().next[0] = failure + 1;
        flow_.blocks.back().next[1] = failure;
        start_block(false);
        jump(0, index, 0);
        return start_block(false);
      }
      case Opcode::speculate:
      case Opcode::commit:
        return start_block(true);
      default:
        return;
    }
  }

  // A missing label is a fault only on the edge that leads to it.
  void resolve_jumps() {
    for (const Jump& jump : jumps_) {
      const Instruction& at = function_.instructions[jump.origin];
      std::string fault;
      uint32_t target = flow_.blocks.size();
      if (jump.label_index >= at.label_count) {
        fault = fmt::format("{} takes {}, not {}", info(at.op).spelling,
                            counted(info(at.op).labels, "label"), at.label_count);
      } else {
        const Symbol label = function_.labels(at)[jump.label_index];
        if (const auto found = labels_.find(label); found != labels_.end())
          target = found->second;
        else
          fault = fmt::format("there is no label .{}", program_.names[label]);
      }
      if (!fault.empty())
        flow_.blocks.emplace_back().steps.push_back(flow_.make_fault(jump.origin, fault));
      flow_.blocks[jump.block].next[jump.edge] = target;
    }
  }

  const Program& program_;
  const Definition& function_;
  Flow flow_;
  std::unordered_map<uint64_t, Variable> variables_;
  std::unordered_map<uint32_t, uint32_t> labels_;
  std::vector<Jump> jumps_;
  bool has_phis_ = false;
  bool speculates_ = false;
};

}  // namespace

Variable Flow::add_variable(Symbol name, bool hidden) {
  variables.push_back({name, hidden});
  return Variable(variables.size() - 1);
}

Step Flow::make_step(Opcode op, uint32_t origin, Variable dest, Variable argument) {
  const Step step{op, origin, dest, static_cast<uint32_t>(arguments.size()),
                  argument.valid() ? 1U : 0U};
  if (argument.valid())
    arguments.push_back(argument);
  return step;
}

Step Flow::make_fault(uint32_t origin, std::string message) {
  Step step{Opcode::fault, origin};
  step.detail = messages.size();
  messages.push_back(std::move(message));
  return step;
}

Graph Flow::graph() const {
  Groups::Pairs edges;
  for (uint32_t block = 0; block < blocks.size(); ++block)
    for (const uint32_t next : blocks[block].next)
      if (next != no_index)
        edges.emplace_back(block, next);
  return {blocks.size(), edges};
}

std::string failed_guard(const Program& program, const Definition& function,
                         const Instruction& guard) {
  return fmt::format("assertion failed: {} (a guard failed outside speculation)",
                     program.names[function.arguments(guard)[0]]);
}

Flow build_flow(const Program& program, const Definition& function) {
  return FlowBuilder(program, function).build();
}

}  // namespace briljit
