// What every stage of one compilation may consult.
#pragma once

#include <functional>

#include "jit/ir/ir.h"
#include "jit/profile.h"

namespace briljit::jit {

using target::Isa;

struct Options {
  Isa isa{};
  bool checks_memory = true;
  bool collects = false;  // Garbage, so code must show what it still needs.
  bool verifies = false;
  bool fails_guards = false;  // At random, for testing.
  bool pads_jumps = false;
  bool defers_spawns = true;          // Off under the schedulers that take every spawn at once.
  bool counts_spawns = false;         // Even those that stay latent.
  bool always_builds_frames = false;  // For perf, which would otherwise skip a caller.
  bool dumps_ir = false;
  bool dumps_passes = false;
  bool dumps_asm = false;
  uint64_t disabled_passes = 0;  // A bit for each of optional_passes().
  size_t max_stack = size_t{1} << 30;
};

// What code may rely on guards for. Each level adds to the one before. Code whose guards keep
// failing is given a lower one.
enum class Guards : uint8_t {
  none,
  late,   // What passes find once all inlining is done. Such code can be inlined anywhere.
  types,  // The types of cells and the tags of values.
  all,    // That an arm which has never run stays so.
};

struct Cancelled {};

struct Environment {
  const Program& program;
  const bytecode::Module& module;
  Options options;
  std::function<Profile(FunctionId)> profile = [](FunctionId) { return Profile(); };
  Guards guards = Guards::all;
  // Told of each pass that has changed the function being compiled.
  std::function<void(std::string_view pass, const Function&)> observe{};
  // Once this is set, a compilation soon throws Cancelled.
  const std::atomic<bool>* is_cancelled = nullptr;

  void heed_cancellation() const {
    if (is_cancelled != nullptr && *is_cancelled)
      throw Cancelled();
  }
  // For a `spawn` instruction.
  bytecode::SpawnIndex index_of_spawn(const Function& function, const Inst& spawn) const {
    const Site& site = function.sites[spawn.site];
    return module.functions[spawn.number].index_of_spawn({site.function, site.origin});
  }
  bool has_trait(uint8_t trait) const { return (module.traits & trait) != 0; }
  // Whether a throw or a `terminate` may leave the function before it returns.
  bool may_be_cut(const Function& function) const {
    const bytecode::Function& source =
        module.functions[function.sites[function.entry_site].function];
    return has_trait(trait::abandons_calls) &&
           (source.asks_identity || source.runs_in_stopped_thread);
  }
  uint8_t doubts_about(const Function& function, SiteId site) const {
    return profile(function.sites[site].function).doubts_at(function.sites[site].origin);
  }
  // False once a guard has found a parameter's allocation not to be whole after all.
  bool may_trust_parameters(FunctionId id) const {
    return (profile(id).doubts_at(module.functions[id].origins[0]) & doubt::partial) == 0;
  }
  // Throws std::logic_error if the options ask for verification, and the IR is invalid.
  void verify(std::string_view pass, const Function& function) const;
  void after_pass(std::string_view pass, const Function& function) const;
};

}  // namespace briljit::jit
