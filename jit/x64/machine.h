// The facts about x86-64 that jit/target.h asks a back end for.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string_view>

namespace briljit::jit::target {

constexpr uint32_t general_registers = 16;
constexpr uint32_t float_registers = 16;
constexpr size_t argument_registers = 10;

// What a call leaves on the stack.
constexpr size_t return_slot_bytes = 8;
// Whether the kernel ends perf's walk of frames at one that is not above the last.
constexpr bool perf_walks_only_upwards = false;

// Each has everything of the one before. `avx2` is the level called x86-64-v3, which includes BMI2
// and the bit counts. `avx512` has the VL, DQ and CD parts, and keeps to 256 bits and sixteen
// registers, which does not lower the clock. It adds operations on 64-bit lanes that AVX2 needs
// many instructions for: multiply, minimum, maximum, arithmetic shift, conversions and leading
// zeros.
enum class Isa : uint8_t { sse2, avx2, avx512 };
constexpr std::array<std::string_view, 3> isa_names{"sse2", "avx2", "avx512"};
constexpr std::array<Isa, isa_names.size()> isas_named{Isa::sse2, Isa::avx2, Isa::avx512};
constexpr const char* isa_help = "compile for at most sse2, avx2 or avx512";
constexpr int vector_bytes(Isa isa) {
  return isa == Isa::sse2 ? 16 : 32;
}

// Everything that an interrupted fiber had in registers.
struct Snapshot {
  uint64_t vectors[float_registers][4];
  uint64_t general[15];  // The flags included.
  uint64_t address;
};

// What the stubs keep in each Context.
struct MachineState {
  MachineState();

  char* system_stack = nullptr;
  uint64_t has_avx;
};

}  // namespace briljit::jit::target
