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
  constexpr uint32_t third = 4;
  constexpr uint32_t fourth = 8;
  if (inst.is_access() || inst.op == Op::consult) {
    const bool indexed = function.constant_of(inst.args[1]) != 0;
    return {first | (indexed ? second : 0) | (inst.op == Op::atomic_swap ? fourth : 0) |
            (inst.op == Op::store && function[inst.args[2]].kind == Kind::vector ? third : 0)};
  }
  // SSE takes a vector from memory only if it is aligned, and slots are not. Sequences of several
  // instructions need the scratch registers for themselves.
  if (inst.kind == Kind::vector && inst.op != Op::broadcast) {
    const bool needs_all = inst.op == Op::mul || inst.op == Op::select;
    return {(1U << (needs_all ? inst.args.size() : std::min<size_t>(inst.args.size(), 1))) - 1};
  }
  switch (inst.op) {
    case Op::div:
    case Op::rem:
      return {second};
    case Op::shl:
    case Op::sar:
    case Op::shr:
      return function.is_constant(inst.args[1]) ? Demands{} : Demands{second, 1};
    case Op::whole_length:
      return {second};
    case Op::lane:
    case Op::peek:
    case Op::poke:
      return {first};
    default:
      // The emitter takes an operand from anywhere unless it says otherwise here.
      return {};
  }
}

RegisterSet scratch(const Inst& inst) {
  return inst.op == Op::mul_high || inst.op == Op::div || inst.op == Op::rem ? bit(Gp::kIdDx) : 0;
}

}  // namespace

Isa host_isa() {
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("bmi") ||
      !__builtin_cpu_supports("bmi2") || !__builtin_cpu_supports("popcnt"))
    return Isa::sse2;
  return __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq") &&
                 __builtin_cpu_supports("avx512cd")
             ? Isa::avx512
             : Isa::avx2;
}

// Intel's "jump conditional code" erratum: with its microcode fix, the Skylake core, which is in
// everything up to Comet Lake and Cooper Lake, does not cache the decoding of such jumps. The
// compiler's name "skylake" covers all the desktop ones. Asking it saves a `cpuid`, which traps in
// a virtual machine.
bool host_needs_padded_jumps() {
  return __builtin_cpu_is("skylake") || __builtin_cpu_is("skylake-avx512") ||
         __builtin_cpu_is("cascadelake") || __builtin_cpu_is("cooperlake");
}

bool has_instruction(Isa isa, Numeric numeric) {
  return !is_from_library(numeric) &&
         (isa >= Isa::avx2 || (numeric != Numeric::popcount && numeric != Numeric::ffloor));
}

bool has_vector_form(Isa isa, const Inst& inst) {
  if (inst.bytes == 1)
    return !needs_word_lanes(inst.op);
  if (inst.op == Op::numeric) {
    const Numeric numeric = inst.numeric();
    const bool needs_avx512 =
        numeric == Numeric::clz || numeric == Numeric::int2float || numeric == Numeric::float2int;
    return has_instruction(isa, numeric) && (isa >= Isa::avx512 || !needs_avx512);
  }
  return isa >= Isa::avx2 ||
         (inst.op != Op::sar && inst.cond != Cond::gt && inst.shape != Shape::boolean);
}

RegisterRules register_rules() {
  RegisterRules rules{allocatable_floats | bit(Gp::kIdR14) | bit(Gp::kIdDx), {}, demands, scratch};
  size_t count = 0;
  for (const uint32_t id : {Gp::kIdDi, Gp::kIdSi, Gp::kIdCx, Gp::kIdR8, Gp::kIdR9, Gp::kIdR10,
                            Gp::kIdR11, Gp::kIdBx, Gp::kIdR12, Gp::kIdR13}) {
    rules.arguments[count++] = Register(id);
    rules.allocatable |= bit(id);
  }
  return rules;
}

MachineCode emit(const Allocated& allocated) {
  return x64::Emitter(allocated).run();
}

std::vector<uint8_t> emit_bridge(size_t offset) {
  using namespace x64;
  assembly::Buffer buffer;
  x86::Assembler assembler;
  buffer.attach(assembler);
  assembler.jmp(x86::qword_ptr(context_register, static_cast<int32_t>(offset)));
  return {buffer.bytes().begin(), buffer.bytes().end()};
}

size_t call_reach() {
  return size_t{1} << 31;
}

// Instruction fetch sees every store here, and no worker has fetched from these addresses yet.
void make_runnable(std::span<const uint8_t> /*code*/) {}

// `call` is the aligned 32-bit displacement, which a fetch sees either whole or not at all.
void link_call(const uint8_t* call, uint8_t* writable_call, const uint8_t* callee) {
  std::atomic_ref(*reinterpret_cast<int32_t*>(writable_call)) =
      static_cast<int32_t>(callee - (call + sizeof(int32_t)));
}

}  // namespace briljit::jit::target
