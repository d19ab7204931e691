// What every stage of one compilation may consult.
#pragma once

#include <atomic>
#include <functional>

#include "jit/ir/ir.h"

namespace briljit::jit {

using target::Isa;

struct Options {
  Isa isa{};
  bool checks_memory = true;
  bool collects = false;  // Garbage, so code must show what it still needs.
  bool verifies = false;
  bool fails_guards = false;  // At random, for testing.
  bool pads_jumps = false;
  bool defers_spawns = true;   // Off under the schedulers that take every spawn at once.
  bool counts_spawns = false;  // Even those that stay latent.
  bool dumps_ir = false;
  bool dumps_passes = false;
  bool dumps_asm = false;
  size_t max_stack = size_t{1} << 30;
};

// What has been seen of a function so far. Workers may still be adding to it, which orders nothing.
struct Profile {
  // Two counts for each pc.
  //  - A branch: how often it was taken, and how often not.
  //  - A load or a store: whether it has met a whole allocation, and whether another.
  //  - A load of a tagged cell: the first tag that it gave, and whether there was another.
  //  - A division: whether it has had no negative operand, and whether it has had one.
  //  - A join or a wait: one more than the first function that it met, and than another.
  //  - `enter`: whether it has run, and whether it has been asked for its handle as a thread.
  std::atomic<uint32_t>* counts = nullptr;
  // For each Bril instruction.
  std::atomic<uint8_t>* doubts = nullptr;

  uint32_t count(uint32_t pc, int which) const {
    return counts == nullptr ? 0 : counts[2 * pc + which].load(std::memory_order_relaxed);
  }
  uint8_t doubts_at(uint32_t origin) const {
    return doubts == nullptr ? 0 : doubts[origin].load(std::memory_order_relaxed);
  }
};

struct Environment {
  const Program& program;
  const bytecode::Module& module;
  Options options;
  std::function<Profile(FunctionId)> profile = [](FunctionId) { return Profile(); };
  // Whether code may rely on guards. It is withdrawn from code whose guards keep failing.
  bool speculates = true;
  // Told of each pass that has changed the function being compiled.
  std::function<void(std::string_view pass, const Function&)> observe{};

  bool has_trait(uint8_t trait) const { return (module.traits & trait) != 0; }
  // Whether a throw or a `terminate` may leave the function before it returns.
  bool may_be_cut(const Function& function) const {
    const bytecode::Function& source =
        module.functions[function.sites[function.entry_site].function];
    return has_trait(trait::cuts) && (source.asks_identity || source.runs_in_stopped_thread);
  }
  uint8_t doubts_about(const Function& function, SiteId site) const {
    return profile(function.sites[site].function).doubts_at(function.sites[site].origin);
  }
  // Throws std::logic_error if the options ask for verification, and the IR is invalid.
  void verify(std::string_view pass, const Function& function) const;
  void after_pass(std::string_view pass, const Function& function) const;
};

}  // namespace briljit::jit
