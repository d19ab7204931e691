// What the register allocator needs to know about x86-64, and the way into the back end.
#include "jit/x64/emitter.h"

namespace briljit::jit {
namespace x64 {
namespace {

using x86::Gp;

Demands demands(const Function& function, const Inst& inst) {
  constexpr uint32_t first = 1;
  constexpr uint32_t second = 2;
  const auto varies = [&](size_t index) { return !function.is_constant(inst.args[index]); };
  if (inst.is_access()) {
    const bool indexed = function.constant_of(inst.args[1]) != 0;
    const uint32_t address = first | (indexed ? second : 0);
    if (inst.op == Op::atomic_swap)
      return {address | 8};
    // A checked load needs its address again if it finds the pattern.
    return {address, 0, inst.checked};
  }
  switch (inst.op) {
    case Op::div:
    case Op::rem:
    case Op::length:
      return {second};
    case Op::shl:
    case Op::sar:
    case Op::shr:
      return {0, varies(1) ? 1 : 0};
    case Op::mul:
    case Op::sum_lanes:
    case Op::match_pattern:
      return {function[inst.args[0]].kind == Kind::vector ? first | second : 0};
    case Op::peek:
    case Op::poke:
    case Op::recycle:
      return {first};
    case Op::alloc:
      return {varies(0) ? first : 0, 2, true};
    case Op::release:
      return {first | second, 1};
    case Op::is_initialized:
      return {first | second, 0, true};
    case Op::spawn:
      return {0, 1};
    case Op::claim:
      return {first | second, 1, true};
    default:
      return {};
  }
}

}  // namespace

Target target_for(const Function& function) {
  Target target{0x3FFF0000, {}, demands};
  size_t count = 0;
  for (const uint32_t id : {Gp::kIdDi, Gp::kIdSi, Gp::kIdCx, Gp::kIdR8, Gp::kIdR9, Gp::kIdR10,
                            Gp::kIdR11, Gp::kIdBx, Gp::kIdR12, Gp::kIdR13}) {
    target.arguments[count++] = Register(id);
    target.allocatable |= 1U << id;
  }
  target.allocatable |= 1U << Gp::kIdR14 | 1U << Gp::kIdDx;
  for (const BlockId block : function.blocks())
    for (const Value value : function[block].insts)
      if (function[value].op >= Op::mul_high && function[value].op <= Op::rem)
        target.allocatable &= ~(1U << Gp::kIdDx);
  return target;
}

}  // namespace x64

Isa host_isa() {
  return __builtin_cpu_supports("avx2") ? Isa::avx2 : Isa::sse2;
}

MachineCode generate_code(const Environment& environment, Function& function,
                          const std::function<bool(FunctionId)>& is_compiled) {
  split_critical_edges(function);
  const Cfg cfg(function);
  estimate_frequencies(function, cfg);
  const Target target = x64::target_for(function);
  const Schedule schedule = allocate_registers(function, cfg, target);
  return x64::Emitter(environment, function, cfg, schedule, target, is_compiled).run();
}

std::vector<uint8_t> generate_call_bridge() {
  using namespace x64;
  asmjit::CodeHolder holder;
  holder.init(asmjit::Environment::host());
  x86::Assembler(&holder).jmp(CONTEXT_FIELD(call_stub));
  const asmjit::CodeBuffer& buffer = holder.textSection()->buffer();
  return {buffer.begin(), buffer.end()};
}

}  // namespace briljit::jit
