// What --sample has found, and its two forms.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace briljit::vm {

struct Samples {
  // A line of a function, or else a kind of the VM's own work, whose name is in brackets.
  struct Place {
    std::string function;
    std::string file{};
    uint32_t line = 0, first_line = 0;  // Zero if the program has no positions.
    std::string label{};                // The file and the line, or else the instruction.
  };
  struct Stack {
    std::vector<uint32_t> places;  // Innermost first.
    std::string_view wait;         // What it waited in. Empty for processor time.
    int64_t nanoseconds;
  };

  // How the result of pprof() begins: gzip's header, with no time, name or system.
  static constexpr std::string_view pprof_header{"\x1F\x8B\x08\0\0\0\0\0\0\xFF", 10};

  std::vector<Place> places;
  std::vector<Stack> stacks;
  int64_t period = 0, duration = 0;

  std::string table() const;
  // A gzip file that holds a Profile message, as pprof's profile.proto defines it.
  std::string pprof() const;
};

}  // namespace briljit::vm
