#include "jit/compiler.h"

#include <algorithm>
#include <cstdio>

#include "base/strings.h"
#include "jit/pipeline.h"

namespace briljit::jit {
namespace {

template <class Entry>
const Entry* returning_to(const void* address, const Code& code, const std::vector<Entry>& table) {
  const auto found = std::partition_point(table.begin(), table.end(), [&](const Entry& other) {
    return code.entry + other.return_offset < address;
  });
  BRILJIT_ASSERT(found != table.end() && code.entry + found->return_offset == address);
  return &*found;
}

}  // namespace

Compiler::Compiler(Environment environment) : environment_(std::move(environment)) {
  if (environment_.options.dumps_passes)
    environment_.observe = [](std::string_view pass, const Function& function) {
      std::fputs(fmt::format("after {}:\n{}", pass, to_string(function)).c_str(), stderr);
    };
}

const Code& Compiler::compile_function(FunctionId id, Guards guards) {
  Environment environment = environment_;
  environment.guards = guards;
  Function function = build_function(environment, id);
  return finish(environment, function, {id});
}

const Code& Compiler::compile_loop(FunctionId id, Outline& outline, uint32_t pc,
                                   std::vector<Assumption> assumptions, Guards guards) {
  Environment environment = environment_;
  environment.guards = guards;
  Function function = build_loop(environment, id, outline, pc, assumptions);
  return finish(environment, function, {id, pc, std::move(assumptions)});
}

const Code& Compiler::finish(const Environment& environment, Function& function, Code code) {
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
  optimize(function, self, environment, callees_);
  if (environment_.options.dumps_ir)
    dump(to_string(function));
  MachineCode machine = generate_code(environment, function, [&](FunctionId callee) {
    const std::lock_guard lock(mutex_);
    return callee == self || entries_.contains(callee);
  });
  if (environment_.options.dumps_asm)
    dump(machine.listing);
  code.size = machine.bytes.size();
  code.frame_bytes = machine.frame_bytes;
  code.run_length = function.run_length;
  code.checks_in_loops = machine.checks_in_loops;
  code.sites = std::move(function.sites);
  code.calls = std::move(machine.calls);
  code.guards = std::move(machine.guards);
  if (!code.guards.empty())
    code.states = std::move(function.states);
  code.lines = std::move(machine.lines);
  return install(machine, std::move(code));
}

std::span<const uint8_t> Compiler::add_bridges(std::span<const uint8_t> bytes) {
  const std::span added(space_.add(bytes), bytes.size());
  space_.mark_unsafe(added.data(), added.data() + added.size());
  target::make_runnable(added);
  return added;
}

std::span<const uint8_t> Compiler::add_return_stubs(size_t count) {
  const std::vector<uint8_t> bridge = target::emit_bridge(offsetof(Context, stubs.return_stub));
  std::vector<uint8_t> bytes(count * return_stub_bytes);
  for (size_t middle = return_stub_bytes / 2; middle < bytes.size(); middle += return_stub_bytes)
    std::ranges::copy(bridge, &bytes[middle]);
  const std::lock_guard lock(mutex_);
  const std::span stubs = add_bridges(bytes);
  return_stubs_ = reinterpret_cast<uintptr_t>(stubs.data());
  all_return_stub_bytes_ = stubs.size();
  return stubs;
}

const Code& Compiler::install(const MachineCode& machine, Code code) {
  const std::lock_guard lock(mutex_);
  if (bridge_.empty())
    bridge_ = add_bridges(target::emit_bridge(offsetof(Context, stubs.call_stub)));
  const uint8_t* entry = code.entry = space_.add(machine.bytes);
  for (const auto& [first, end] : machine.unsafe)
    space_.mark_unsafe(entry + first, entry + end);
  // Its own calls, to itself too, must be linked before any other call leads to it.
  for (const auto [offset, callee] : machine.links) {
    const auto found = entries_.find(callee);
    space_.link(entry + offset, callee == code.function && !code.loop_pc ? entry
                                : found == entries_.end()                ? bridge_.data()
                                                                         : found->second);
    links_[callee].push_back(entry + offset);
  }
  target::make_runnable({entry, machine.bytes.size()});
  if (!code.loop_pc) {
    entries_[code.function] = entry;
    for (const uint8_t* call : links_[code.function])
      space_.link(call, entry);
  }
  return code_.emplace_back(std::move(code));
}

const Code& Compiler::find_code(const void* address) {
  const std::lock_guard lock(mutex_);
  return *std::partition_point(code_.begin(), code_.end(), [&](const Code& other) {
    return other.entry + other.size < address;
  });
}

Compiler::Caller Compiler::find_caller(const void* address) {
  if (!space_.contains(reinterpret_cast<uintptr_t>(address)))
    return {};
  const Code& code = find_code(address);
  return {&code, returning_to(address, code, code.calls)};
}

std::pair<const Code*, const MachineCode::Guard*> Compiler::find_guard(const void* address) {
  const Code& code = find_code(address);
  return {&code, returning_to(address, code, code.guards)};
}

std::pair<const Code*, const MachineCode::Line*> Compiler::find_line(const void* address) {
  const std::lock_guard lock(mutex_);
  const auto code = std::partition_point(code_.begin(), code_.end(), [&](const Code& other) {
    return other.entry + other.size <= address;
  });
  if (code == code_.end() || address < code->entry)
    return {};
  const auto after = std::partition_point(
      code->lines.begin(), code->lines.end(),
      [&](const MachineCode::Line& line) { return code->entry + line.offset <= address; });
  return {&*code, &after[-1]};
}

std::span<const uint8_t> Compiler::bridge() {
  const std::lock_guard lock(mutex_);
  return bridge_;
}

}  // namespace briljit::jit
