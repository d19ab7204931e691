#include "base/graph.h"
#include "frontend/summaries.h"

namespace briljit::bytecode {
namespace {

// For each slot, whether it can hold anything but a reference that this very call has allocated.
std::vector<bool> find_foreign_slots(const Function& function) {
  std::vector<Slot> read;
  std::vector<Slot> work;
  Groups::Pairs moves;
  for (uint32_t slot = 0; slot < function.parameter_words; ++slot)
    work.emplace_back(slot);
  for (const Instruction& at : function.code) {
    read.clear();
    if (at.op == Op::move)
      moves.emplace_back(at.b, at.a);
    else if (at.op != Op::alloc)
      function.slots_of(at, read, work);
  }
  return Groups(function.slot_count(), moves).reached_from({work.begin(), work.end()});
}

uint16_t own_effects(const Module& module, const Function& function) {
  using namespace effect;
  constexpr uint16_t most[] = {
#define X(name, fields, effects) effects,
      BYTECODE_OPS(X)
#undef X
  };
  const std::vector<bool> foreign = find_foreign_slots(function);
  uint16_t effects = none;
  for (const Instruction& at : function.code) {
    if (at.op == Op::service)
      effects |= effects_of(static_cast<Service>(at.a));
    else if (is_atomic(at.op))
      effects |= module.atomic_effects;
    else if (at.op == Op::store)
      effects |= foreign[at.b] ? writing(at.shape) : uint16_t{acts};
    else if (at.op == Op::store_any)
      effects |= foreign[at.b] ? writes : acts;
    else if (at.op == Op::free)
      effects |= !foreign[at.a] ? uint16_t{acts} : at.b != 0 ? uint16_t{frees} : freeing(at.shape);
    else
      effects |= most[static_cast<size_t>(at.op)];
  }
  return effects;
}

// A thread must tell its own continuations from those of a joiner.
bool asks_identity(const Instruction& at) {
  const auto service = static_cast<Service>(at.a);
  return at.op == Op::service &&
         (service == Service::self || service == Service::throw_to || service == Service::bind);
}

}  // namespace

void summarise_effects(Module& module) {
  Groups::Pairs calls;
  std::vector<uint32_t> work;
  for (uint32_t id = 0; id < module.functions.size(); ++id) {
    work.push_back(id);
    module.functions[id].effects = own_effects(module, module.functions[id]);
    for (const Instruction& at : module.functions[id].code) {
      if (at.op == Op::call || at.op == Op::call_cont) {
        calls.emplace_back(at.a, id);
        ++module.functions[at.a].call_sites;
      }
      module.functions[id].asks_identity |= asks_identity(at);
    }
  }
  const Groups callers(module.functions.size(), calls);
  while (!work.empty()) {
    const uint32_t callee = work.back();
    work.pop_back();
    for (const uint32_t caller : callers[callee]) {
      const Function& from = module.functions[callee];
      Function& to = module.functions[caller];
      if ((from.effects & ~to.effects) != 0 || (from.asks_identity && !to.asks_identity))
        work.push_back(caller);
      to.effects |= from.effects;
      to.asks_identity |= from.asks_identity;
    }
  }
}

}  // namespace briljit::bytecode
