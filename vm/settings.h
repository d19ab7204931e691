// The command line.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "jit/environment.h"
#include "sched/runtime.h"

namespace briljit::vm {

enum class Tier : uint8_t { automatic, interpreter, compiler };
enum class PerfFormat : uint8_t { none, map, jitdump };

struct Settings {
  std::string file;  // Empty for standard input.
  std::vector<std::string> arguments;
  std::vector<std::string> libraries;
  bool shows_help = false;
  bool shows_version = false;
  bool only_checks = false;
  bool counts = false;
  bool dumps_bytecode = false;
  Tier tier = Tier::automatic;
  std::optional<uint64_t> tier_seed;
  std::optional<uint64_t> gc_seed;
  PerfFormat perf = PerfFormat::none;
  std::optional<std::string> stats;  // Empty for a table on standard error.
  std::string trace;
  size_t max_heap = 0;
  jit::Options jit;
  sched::Options sched;
};

// Takes the words after the program's name. Throws LoadError.
Settings parse_command_line(std::span<const char* const> words);
std::string usage();

}  // namespace briljit::vm
