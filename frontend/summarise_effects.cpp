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
  const Groups copies(function.slot_count(), moves);
  std::vector<bool> foreign(function.slot_count());
  while (!work.empty()) {
    const Slot slot = work.back();
    work.pop_back();
    if (foreign[slot])
      continue;
    foreign[slot] = true;
    for (const uint32_t copy : copies[slot])
      work.emplace_back(copy);
  }
  return foreign;
}

uint16_t own_effects(const Function& function) {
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
    else if (at.op == Op::store)
      effects |= foreign[at.b] ? writing(at.shape) : uint16_t{acts};
    else if (at.op == Op::free)
      effects |= !foreign[at.a] ? uint16_t{acts} : at.b != 0 ? uint16_t{frees} : freeing(at.shape);
    else
      effects |= most[static_cast<size_t>(at.op)];
  }
  return effects;
}

}  // namespace

void summarise_effects(Module& module) {
  Groups::Pairs calls;
  std::vector<uint32_t> work;
  for (uint32_t id = 0; id < module.functions.size(); ++id) {
    work.push_back(id);
    module.functions[id].effects = own_effects(module.functions[id]);
    for (const Instruction& at : module.functions[id].code)
      if (at.op == Op::call)
        calls.emplace_back(at.a, id);
  }
  const Groups callers(module.functions.size(), calls);
  while (!work.empty()) {
    const uint32_t callee = work.back();
    work.pop_back();
    for (const uint32_t caller : callers[callee]) {
      uint16_t& effects = module.functions[caller].effects;
      if ((module.functions[callee].effects & ~effects) != 0)
        work.push_back(caller);
      effects |= module.functions[callee].effects;
    }
  }
}

}  // namespace briljit::bytecode
