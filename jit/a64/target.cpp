// The AArch64 side of jit/target.h, but for the stubs.
#include <asm/hwcap.h>
#include <linux/membarrier.h>
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "jit/a64/emitter.h"

namespace briljit::jit::target {
namespace {

Demands demands(const Function& function, const Inst& inst) {
  const auto operands = [](size_t count) { return (1U << count) - 1; };
  if (inst.is_access() || inst.op == Op::consult) {
    const bool is_indexed = function.constant_of(inst.args[1]) != 0;
    const bool has_last_in_register =
        inst.op == Op::atomic_swap ||
        (inst.op == Op::store && function[inst.args[2]].kind == Kind::vector);
    return {
        operands(is_indexed ? 2 : 1) | (has_last_in_register ? 1U << (inst.args.size() - 1) : 0),
        inst.op == Op::atomic_add    ? 2
        : inst.op == Op::atomic_swap ? 1
                                     : 0};
  }
  if (inst.kind == Kind::vector && inst.op != Op::broadcast) {
    const bool shifts = inst.op == Op::shl || inst.op == Op::shr || inst.op == Op::sar;
    return {operands(shifts ? 1 : inst.args.size())};
  }
  if (inst.op == Op::whole_length)
    return {2};
  // The emitter takes any other operand from anywhere.
  const bool needs_first = inst.op == Op::lane || inst.op == Op::peek || inst.op == Op::poke;
  return {needs_first ? 1U : 0U};
}

bool ask_for_barrier(int command) {
  return syscall(SYS_membarrier, command, 0, 0) == 0;
}

// Another core may have fetched old bytes already, and drops them only at a "context
// synchronisation event". These barriers interrupt each core that is running this process, and the
// return from that is one. Registering waits for milliseconds once there are threads, so it is done
// at the start.
const int code_barrier = ask_for_barrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED_SYNC_CORE)
                             ? MEMBARRIER_CMD_PRIVATE_EXPEDITED_SYNC_CORE
                         : ask_for_barrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED)
                             ? MEMBARRIER_CMD_PRIVATE_EXPEDITED
                             : MEMBARRIER_CMD_GLOBAL;

// Cleans the data cache, and invalidates every core's instruction cache. Data caches go by physical
// addresses, so it does not matter that the bytes were written through another mapping.
void synchronise_caches(const uint8_t* start, size_t bytes) {
  char* first = const_cast<char*>(reinterpret_cast<const char*>(start));
  __builtin___clear_cache(first, first + bytes);
}

}  // namespace

Isa host_isa() {
  return (getauxval(AT_HWCAP) & HWCAP_ATOMICS) != 0 ? Isa::lse : Isa::armv8;
}

bool host_needs_padded_jumps() {
  return false;
}

bool has_instruction(Isa /*isa*/, Numeric numeric) {
  return !is_from_library(numeric);
}

// NEON counts leading zeros only in lanes of up to 32 bits.
bool has_vector_form(Isa isa, const Inst& inst) {
  if (inst.bytes == 1)
    return !needs_word_lanes(inst.op);
  return inst.op != Op::numeric ||
         (has_instruction(isa, inst.numeric()) && inst.numeric() != Numeric::clz);
}

// x18 is left to the platform.
RegisterRules register_rules() {
  const auto range = [](uint32_t first, uint32_t end) { return bit(end) - bit(first); };
  RegisterRules rules{range(0, a64::third_scratch.id()) | range(19, a64::stack_register.id()) |
                          bit(27) | range(0, a64::third_float_scratch) << first_float_register,
                      {},
                      demands,
                      [](const Inst& /*inst*/) { return RegisterSet{0}; }};
  for (size_t i = 0; i < rules.arguments.size(); ++i)
    rules.arguments[i] = Register(i);
  return rules;
}

// Few functions are large, so the runs that fail guards for testing take some to be.
MachineCode emit(const Allocated& allocated) try {
  const bool is_tested =
      allocated.environment.options.fails_guards && allocated.function.value_count() % 2 == 0;
  return a64::Emitter(allocated, is_tested).run();
} catch (const a64::Emitter::TooFar&) {
  return a64::Emitter(allocated, true).run();
}

std::vector<uint8_t> emit_bridge(size_t offset) {
  using namespace a64;
  assembly::Buffer buffer;
  arm::Assembler assembler;
  buffer.attach(assembler);
  assembler.ldr(second_scratch, arm::ptr(context_register, static_cast<int32_t>(offset)));
  assembler.br(second_scratch);
  return {buffer.bytes().begin(), buffer.bytes().end()};
}

size_t call_reach() {
  return a64::far_reach;
}

void make_runnable(std::span<const uint8_t> code) {
  synchronise_caches(code.data(), code.size());
  if (!ask_for_barrier(code_barrier))
    throw std::bad_alloc();
}

// `b` and `bl` are among the few instructions that may change while they run. A core takes either
// the old one or the new, and both lead to code that works.
void link_call(const uint8_t* call, uint8_t* writable_call, const uint8_t* callee) {
  const std::atomic_ref instruction(*reinterpret_cast<uint32_t*>(writable_call));
  instruction = (instruction & ~a64::distance_mask) | ((callee - call) / 4 & a64::distance_mask);
  synchronise_caches(call, sizeof(uint32_t));
}

}  // namespace briljit::jit::target
