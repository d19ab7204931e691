#include "jit/compiler.h"

#include <algorithm>
#include <cstdio>

#include "base/strings.h"
#include "jit/pipeline.h"

namespace briljit::jit {

Compiler::Compiler(Environment environment) : environment_(std::move(environment)) {
  if (!environment_.options.dumps_passes)
    return;
  environment_.observe = [](std::string_view pass, const Function& function) {
    std::fputs(fmt::format("after {}:\n{}", pass, to_string(function)).c_str(), stderr);
  };
}

const Code& Compiler::compile_function(FunctionId id) {
  Function function = build_function(environment_, id);
  return finish(function, {id});
}

const Code& Compiler::compile_loop(FunctionId id, Outline& outline, uint32_t pc,
                                   const uint64_t* slots) {
  Code code{id, pc};
  Function function = build_loop(environment_, id, outline, pc, slots, code.assumptions);
  return finish(function, std::move(code));
}

const Code& Compiler::finish(Function& function, Code code) {
  const FunctionId self = code.loop_pc ? FunctionId() : code.function;
  const auto dump = [&](const std::string& text) {
    const Program& program = environment_.program;
    const std::string name = printable(
        program.names[program.definitions[environment_.module.functions[code.function].definition]
                          .name]);
    std::fputs(fmt::format("@{}{}:\n{}", name,
                           code.loop_pc ? fmt::format(", the loop at {}", *code.loop_pc) : "", text)
                   .c_str(),
               stderr);
  };
  optimize(function, self, environment_);
  if (environment_.options.dumps_ir)
    dump(to_string(function));
  MachineCode machine = generate_code(environment_, function, [&](FunctionId callee) {
    const std::lock_guard lock(mutex_);
    return callee == self || entries_.contains(callee);
  });
  if (environment_.options.dumps_asm)
    dump(machine.listing);
  code.size = machine.bytes.size();
  code.checks_in_loops = machine.checks_in_loops;
  code.sites = std::move(function.sites);
  code.calls = std::move(machine.calls);
  code.lines = std::move(machine.lines);
  return install(machine, std::move(code));
}

const Code& Compiler::install(const MachineCode& machine, Code code) {
  const std::lock_guard lock(mutex_);
  if (bridge_.empty()) {
    const std::vector<uint8_t> bytes = target::emit_call_bridge();
    bridge_ = {space_.add(bytes), bytes.size()};
  }
  const uint8_t* entry = code.entry = space_.add(machine.bytes);
  for (const auto& [first, end] : machine.unsafe)
    space_.mark_unsafe(entry + first, entry + end);
  for (const auto [offset, callee] : machine.links) {
    const auto found = entries_.find(callee);
    space_.link(entry + offset, found == entries_.end() ? bridge_.data() : found->second);
    if (found == entries_.end())
      waiting_links_[callee].push_back(entry + offset);
  }
  if (!code.loop_pc) {
    // Its own calls to itself are last in the list, and must be linked before anyone can enter.
    entries_[code.function] = entry;
    const std::vector<const uint8_t*>& fields = waiting_links_[code.function];
    for (size_t i = fields.size(); i-- > 0;)
      space_.link(fields[i], entry);
    waiting_links_.erase(code.function);
  }
  return code_.emplace_back(std::move(code));
}

Compiler::Caller Compiler::find_caller(const void* address) {
  if (!space_.contains(reinterpret_cast<uintptr_t>(address)))
    return {};
  const std::lock_guard lock(mutex_);
  const Code& code = *std::partition_point(code_.begin(), code_.end(), [&](const Code& other) {
    return other.entry + other.size < address;
  });
  const auto call = std::partition_point(
      code.calls.begin(), code.calls.end(),
      [&](const MachineCode::Call& other) { return code.entry + other.return_offset < address; });
  return {&code, &*call};
}

std::span<const uint8_t> Compiler::bridge() {
  const std::lock_guard lock(mutex_);
  return bridge_;
}

}  // namespace briljit::jit
