// The x86-64 side of jit/target.h, but for the stubs.
#include "jit/x64/emitter.h"

namespace briljit::jit::target {
namespace {

using asmjit::x86::Gp;

// The last two float registers are the emitter's scratch.
constexpr RegisterSet allocatable_floats = (bit(float_registers - 2) - 1) << first_float_register;

Demands demands(const Function& function, const Inst& inst) {
  constexpr uint32_t first = 1;
  constexpr uint32_t second = 2;
  constexpr uint32_t fourth = 8;
  if (inst.is_access() || inst.op == Op::consult) {
    const bool indexed = function.constant_of(inst.args[1]) != 0;
    return {first | (indexed ? second : 0) | (inst.op == Op::atomic_swap ? fourth : 0)};
  }
  switch (inst.op) {
    case Op::div:
    case Op::rem:
      return {second};
    case Op::shl:
    case Op::sar:
    case Op::shr:
      return function.is_constant(inst.args[1]) ? Demands{} : Demands{second, 1};
    case Op::mul:
    case Op::sum_lanes:
    case Op::match_lanes:
      return {function[inst.args[0]].kind == Kind::vector ? first | second : 0};
    case Op::peek:
    case Op::poke:
      return {first};
    default:
      // The emitter takes an operand from anywhere unless it says otherwise here.
      return {};
  }
}

}  // namespace

Isa host_isa() {
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2") ? Isa::avx2 : Isa::sse2;
}

RegisterRules register_rules(const Function& function) {
  RegisterRules rules{allocatable_floats | bit(Gp::kIdR14) | bit(Gp::kIdDx), {}, demands};
  size_t count = 0;
  for (const uint32_t id : {Gp::kIdDi, Gp::kIdSi, Gp::kIdCx, Gp::kIdR8, Gp::kIdR9, Gp::kIdR10,
                            Gp::kIdR11, Gp::kIdBx, Gp::kIdR12, Gp::kIdR13}) {
    rules.arguments[count++] = Register(id);
    rules.allocatable |= bit(id);
  }
  for (const BlockId block : function.blocks())
    for (const Value value : function[block].insts)
      if (const Op op = function[value].op; op == Op::mul_high || op == Op::div || op == Op::rem)
        rules.allocatable &= ~bit(Gp::kIdDx);
  return rules;
}

MachineCode emit(const Environment& environment, const Function& function, const Cfg& cfg,
                 const Assignment& assignment, const RegisterRules& rules,
                 const std::function<bool(FunctionId)>& is_compiled) {
  return x64::Emitter(environment, function, cfg, assignment, rules, is_compiled).run();
}

std::vector<uint8_t> emit_call_bridge() {
  using namespace x64;
  asmjit::CodeHolder holder;
  holder.init(asmjit::Environment::host());
  x86::Assembler(&holder).jmp(CONTEXT_FIELD(stubs.call_stub));
  const asmjit::CodeBuffer& buffer = holder.textSection()->buffer();
  return {buffer.begin(), buffer.end()};
}

size_t call_reach() {
  return size_t{1} << 31;
}

// Instruction fetch sees every store here, and no worker has fetched from these addresses yet.
void publish_code(std::span<const uint8_t> /*code*/) {}

// `call` is the aligned 32-bit displacement, which a fetch sees either whole or not at all.
void link_call(const uint8_t* call, uint8_t* writable_call, const uint8_t* callee) {
  std::atomic_ref(*reinterpret_cast<int32_t*>(writable_call)) =
      static_cast<int32_t>(callee - (call + sizeof(int32_t)));
}

}  // namespace briljit::jit::target
