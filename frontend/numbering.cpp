#include "frontend/numbering.h"

#include <bit>

#include "base/graph.h"
#include "base/strings.h"

namespace briljit {
namespace {

using bytecode::FunctionId;
using bytecode::Op;

constexpr size_t max_measured = 32;
// Measured functions that call each other need a copy for each combination of them.
constexpr size_t max_copies = 20'000;

void write_stopwatch(bytecode::Function& out, const bytecode::Function& timed, FunctionId timed_id,
                     uint32_t measured, uint32_t origin) {
  const uint32_t parameters = out.parameter_words = timed.parameter_words;
  const uint32_t results = out.result_words = timed.result_words;
  const uint32_t number = parameters + results;
  out.result_type = timed.result_type;
  out.real_slots.assign(timed.real_slots.begin(), timed.real_slots.begin() + parameters);
  out.real_slots.resize(number + 1);
  if (out.result_type == type::real)
    out.real_slots[parameters] = true;
  // The operands are the slots in order: the parameters, the results, and the number.
  for (uint32_t slot = 0; slot <= number; ++slot)
    out.operands.emplace_back(slot);
  const auto service = [](bytecode::Service which) { return static_cast<uint32_t>(which); };
  out.code = {{Op::enter},
              {Op::constant, Shape::word, number, measured},
              {Op::service, Shape::word, service(bytecode::Service::begin_measure), number, 1},
              {Op::call, Shape::word, timed_id, 0, parameters, results},
              {Op::service, Shape::word, service(bytecode::Service::end_measure)},
              {Op::ret, Shape::word, 0, parameters, results}};
  out.origins.assign(out.code.size(), origin);
  out.is_stopwatch = true;
}

}  // namespace

DefinitionId definition_called(const Program& program, const Definition& caller,
                               const Instruction& at) {
  std::string ignored;
  return (info(at.op).traits & trait::calls) == 0 || at.function_count == 0
             ? DefinitionId()
             : program.resolve(caller.module, caller.functions(at)[0], ignored);
}

Numbering::Numbering(Program& program, bytecode::Module& module,
                     std::span<const std::string> measured)
    : program_(program),
      module_(module),
      own_(program.definitions.size()),
      reach_(own_.size()),
      originals_(own_.size()) {
  std::string fault;
  const DefinitionId main = program.resolve(0, program.names.intern("main"), fault);
  if (!main.valid())
    throw LoadError({program.files[0].name, fault});
  find_measured(measured);
  if (!measured.empty())
    find_reach();
  add(main, 0, FunctionId(0));
}

// A function that only an imported file can name is found too.
void Numbering::find_measured(std::span<const std::string> names) {
  if (names.size() > max_measured)
    throw LoadError(fmt::format("--measure takes at most {} functions", max_measured));
  for (const std::string& name : names) {
    std::string fault;
    DefinitionId found;
    for (uint32_t file = 0; file < program_.modules.size() && !found.valid(); ++file)
      found = program_.resolve(file, program_.names.intern(name), fault);
    if (!found.valid())
      throw LoadError(printable("--measure: " + fault));
    if (own_[found] != 0)
      continue;
    own_[found] = Set{1} << module_.measured.size();
    module_.measured.push_back(name);
  }
}

void Numbering::find_reach() {
  Groups::Pairs calls;
  for (uint32_t id = 0; id < own_.size(); ++id)
    for (const Instruction& at : program_.definitions[id].instructions)
      if (const DefinitionId to = definition_called(program_, program_.definitions[id], at);
          to.valid())
        calls.emplace_back(to, id);
  const Groups callers(own_.size(), calls);
  for (uint32_t id = 0; id < own_.size(); ++id) {
    if (own_[id] == 0)
      continue;
    const std::vector<bool> reaches = callers.reached_from({id});
    for (size_t other = 0; other < reaches.size(); ++other)
      reach_[other] |= reaches[other] ? own_[id] : 0;
  }
}

FunctionId Numbering::add(DefinitionId definition, Set inside, FunctionId original) {
  if (entries_.size() > own_.size() + max_copies)
    throw LoadError("--measure: too many of these functions call each other; measure fewer");
  const FunctionId id(entries_.size());
  module_.functions.emplace_back().definition = definition;
  entries_.push_back({inside, original, {}});
  if ((own_[definition] & ~inside) != 0) {
    const Set within = entries_[id].inside |= own_[definition];
    // No call leads to the entry, so what its stopwatch calls is not shared.
    const FunctionId timed =
        id == 0 ? add(definition, within, original) : callee_of(id, definition);
    entries_[id].timed = timed;
  }
  return id;
}

FunctionId Numbering::callee_of(FunctionId caller, DefinitionId callee) {
  const Set inside = entries_[caller].inside & reach_[callee];
  const uint64_t key = uint64_t{callee} << 32 | inside;
  if (const auto found = ids_.find(key); found != ids_.end())
    return found->second;
  if (!originals_[callee].valid())
    originals_[callee] = FunctionId(entries_.size());
  const FunctionId id = add(callee, inside, originals_[callee]);
  return ids_[key] = id;
}

void Numbering::finish() {
  for (size_t id = 0; id < entries_.size(); ++id) {
    bytecode::Function& function = module_.functions[id];
    function.original = entries_[id].original;
    if (const FunctionId timed = entries_[id].timed; timed.valid())
      write_stopwatch(function, module_.functions[timed], timed,
                      std::countr_zero(own_[function.definition]),
                      program_.definitions[function.definition].instructions.size());
  }
}

}  // namespace briljit
