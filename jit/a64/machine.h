// The facts about AArch64 that jit/target.h asks a back end for.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string_view>

namespace briljit::jit::target {

// The context, the frame pointer and the link register come after these.
constexpr uint32_t general_registers = 28;
constexpr uint32_t float_registers = 32;
constexpr size_t argument_registers = 10;

// What a call leaves on the stack.
constexpr size_t return_slot_bytes = 8;
// Whether the kernel ends perf's walk of frames at one that is not above the last.
constexpr bool perf_walks_only_upwards = true;

// `lse` adds the atomic instructions of Armv8.1. The names of x86-64's levels are taken too, so
// that a script runs on both.
enum class Isa : uint8_t { armv8, lse };
constexpr std::array<std::string_view, 5> isa_names{"armv8", "lse", "sse2", "avx2", "avx512"};
constexpr std::array<Isa, isa_names.size()> isas_named{Isa::armv8, Isa::lse, Isa::armv8, Isa::lse,
                                                       Isa::lse};
constexpr const char* isa_help = "compile for at most armv8 or lse";
constexpr int vector_bytes(Isa /*isa*/) {
  return 16;
}

// Everything that an interrupted fiber had in registers.
struct Snapshot {
  uint64_t vectors[float_registers][2];
  uint64_t general[general_registers];
  uint64_t flags;
  uint64_t address;
};

// The stubs keep nothing in a Context.
struct MachineState {};

}  // namespace briljit::jit::target
