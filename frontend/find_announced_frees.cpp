// Finds which shapes of allocation a thread can learn to be freed by making an atomic access. Code
// need not read the lengths of the others again after one.
//
// A `free` is *announced* if its thread can go on to synchronise with another, as it does by
// spawning, by an atomic access or by ending. Any other `free` races with whoever still uses the
// allocation. So the frees that end @main are not announced. Nor is that of a scratch buffer whose
// reference never leaves its function.
#include <algorithm>

#include "base/graph.h"
#include "frontend/summaries.h"

namespace briljit::bytecode {
namespace {

// For each slot, whether it can hold a reference that anything but this very call has seen.
std::vector<bool> find_shared_slots(const Function& function) {
  std::vector<Slot> shared;
  std::vector<Slot> unused;
  Groups::Pairs copies;
  for (uint32_t slot = 0; slot < function.parameter_words; ++slot)
    shared.emplace_back(slot);
  for (const Instruction& at : function.code) {
    if (at.op == Op::move)
      copies.insert(copies.end(), {{at.a, at.b}, {at.b, at.a}});
    else if (is_store(at.op))
      shared.emplace_back(at.a);
    else if (fields_of(at.op).find('p') != std::string_view::npos)
      function.slots_of(at, unused, shared);
    else if (at.op != Op::alloc)
      function.slots_of(at, shared, shared);
  }
  return Groups(function.slot_count(), copies).reached_from({shared.begin(), shared.end()});
}

bool is_call(const Instruction& at) {
  return at.op == Op::call || at.op == Op::call_cont;
}
bool is_service(const Instruction& at, Service service) {
  return at.op == Op::service && static_cast<Service>(at.a) == service;
}

class FreeFinder {
 public:
  FreeFinder(const Module& module, const Types& types)
      : module_(module), types_(types), summaries_(module.functions.size()) {
    for (const Function& function : module.functions)
      shared_.push_back(find_shared_slots(function));
  }

  uint16_t run() {
    summarise();
    uint16_t announced = effect::none;
    for (const FunctionId thread : module_.spawned)
      announced |= summaries_[thread];
    for (uint32_t id = 0; id < module_.functions.size(); ++id) {
      const std::vector<Instruction>& code = module_.functions[id].code;
      for (size_t pc = last_before_synchronising(id); pc-- > 0;)
        announced |= summary_of(id, code[pc]);
      // Another thread may then join @main.
      if (std::ranges::any_of(code, [](auto& at) { return is_service(at, Service::self); }))
        announced |= summaries_[0];
    }
    return announced & effect::frees;
  }

 private:
  // A summary has the effects that free, and this if the code may synchronise.
  static constexpr uint16_t synchronises = effect::acts;

  uint16_t summary_of(uint32_t id, const Instruction& at) const {
    const Function& function = module_.functions[id];
    if (at.op == Op::free && shared_[id][at.a])
      return at.b != 0 ? uint16_t{effect::frees} : effect::freeing(at.shape);
    if (is_service(at, Service::free_any)) {
      const Known tag = function.known_slots[function.inputs(at)[2]];
      return tag && types_.kind(TypeId(*tag)) == TypeKind::mvar ? effect::none : effect::frees;
    }
    const bool orders = is_atomic(at.op) || at.op == Op::spawn || is_service(at, Service::create) ||
                        (at.op == Op::service && effects_of(Service(at.a)) == effect::all);
    return is_call(at) ? summaries_[at.a] : orders ? synchronises : 0;
  }

  void summarise() {
    Groups::Pairs calls;
    std::vector<uint32_t> work;
    for (uint32_t id = 0; id < module_.functions.size(); ++id) {
      work.push_back(id);
      for (const Instruction& at : module_.functions[id].code) {
        summaries_[id] |= summary_of(id, at);
        if (is_call(at))
          calls.emplace_back(at.a, id);
      }
    }
    const Groups callers(module_.functions.size(), calls);
    while (!work.empty()) {
      const uint32_t callee = work.back();
      work.pop_back();
      for (const uint32_t caller : callers[callee])
        if ((summaries_[callee] & ~summaries_[caller]) != 0)
          summaries_[work.emplace_back(caller)] |= summaries_[callee];
    }
  }

  // No instruction from this one on is followed by one that synchronises.
  size_t last_before_synchronising(uint32_t id) const {
    const std::vector<Instruction>& code = module_.functions[id].code;
    size_t last = 0;
    for (size_t pc = 0; pc < code.size(); ++pc) {
      const Instruction& at = code[pc];
      const bool jumps_back =
          (at.op == Op::jump && at.a <= last) || (is_branch(at.op) && std::min(at.c, at.d) <= last);
      if (jumps_back || (summary_of(id, at) & synchronises) != 0)
        last = pc;
    }
    return last;
  }

  const Module& module_;
  const Types& types_;
  std::vector<uint16_t> summaries_;
  std::vector<std::vector<bool>> shared_;
};

}  // namespace

void find_announced_frees(Module& module, const Types& types) {
  const bool has_atomics = std::ranges::any_of(module.functions, [](const Function& function) {
    return std::ranges::any_of(function.code, is_atomic, &Instruction::op);
  });
  const bool asks = has_atomics && !module.spawned.empty();
  module.atomic_effects =
      (effect::all & ~effect::frees) | (asks ? FreeFinder(module, types).run() : 0);
}

}  // namespace briljit::bytecode
