// What the VM keeps for each fiber, beside what the scheduler does.
#pragma once

#include "jit/context.h"

namespace briljit::vm {

namespace target = jit::target;
using bytecode::FunctionId;

// A value too wide for a continuation to carry.
struct BoundValue {
  uint64_t serial;
  sched::Value value;
};

struct Fiber final : sched::Fiber {
  using sched::Fiber::Fiber;

  // What few fibers need.
  struct Extras {
    target::Snapshot snapshot{};
    std::vector<uint64_t> arguments;
    std::vector<sched::Value> stash;
    std::vector<BoundValue> bound_values;
  };
  Extras& extras() {
    return *(lazy_extras != nullptr ? lazy_extras : lazy_extras = std::make_unique<Extras>());
  }

  bool repeats(bytecode::Service that) const { return repeating && service == that; }

  // These mirror the Context's fields while the fiber is not running.
  char* stack_pointer = nullptr;
  char* frame = nullptr;
  jit::Continuation* continuation = nullptr;
  std::array<uint64_t, 4> arguments{};

  // How it goes on: by repeating its last service, from a snapshot, or else by returning.
  bytecode::Service service{};
  bool has_snapshot = false;
  // Whether --sample has seen it wait; see sampler.h. Any worker may set it, and it orders nothing.
  std::atomic<bool> is_owed = false;
  FunctionId function;
  std::unique_ptr<Extras> lazy_extras;
};

}  // namespace briljit::vm
