// Decides which bytecode functions a program becomes, and which of them each call leads to.
//
// Usually each definition that @main can reach becomes one function. A call of a measured function
// leads instead to its *stopwatch*, a function that reads the clock round a call of the real one.
// The calls that are made within that one lead past the stopwatch, so recursion costs nothing more.
// A definition that can lead to a measured function therefore becomes one function for use outside
// that function's calls, and another for use inside them.
#pragma once

#include "frontend/lowering.h"

namespace briljit {

class Numbering {
 public:
  using FunctionId = bytecode::FunctionId;

  // Adds the entry to the module. Throws LoadError.
  Numbering(Program& program, bytecode::Module& module, std::span<const std::string> measured);

  // Adds the callee to the module if it is new. Throws LoadError if there are too many copies.
  FunctionId callee_of(FunctionId caller, DefinitionId callee);
  // The function that takes the command line's arguments, and is no stopwatch.
  FunctionId entry() const { return is_stopwatch(FunctionId(0)) ? FunctionId(1) : FunctionId(0); }
  bool is_stopwatch(FunctionId id) const { return entries_[id].timed.valid(); }
  // Writes the stopwatches' code. Every other function has been lowered.
  void finish();

 private:
  using Set = uint32_t;  // A bit for each measured function.

  struct Entry {
    Set inside;           // The measured functions within whose calls it runs.
    FunctionId original;  // As in bytecode::Function.
    FunctionId timed;     // What it calls, if it is a stopwatch.
  };

  void find_measured(std::span<const std::string> names);
  void find_reach();
  FunctionId add(DefinitionId definition, Set inside, FunctionId original);

  Program& program_;
  bytecode::Module& module_;
  // For each definition: its own bit, and those of all that it can lead to, itself included.
  std::vector<Set> own_, reach_;
  std::vector<FunctionId> originals_;
  std::vector<Entry> entries_;
  std::unordered_map<uint64_t, FunctionId> ids_;
};

// The definition that an instruction calls or spawns, if there is one.
DefinitionId definition_called(const Program& program, const Definition& caller,
                               const Instruction& at);

}  // namespace briljit
