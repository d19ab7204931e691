#include "frontend/inference.h"

namespace briljit {

TypeId literal_type(const Instruction& constant) {
  using Kind = Literal::Kind;
  const Kind kind = constant.literal.kind;
  if (constant.has_float_literal())
    return type::real;
  if (kind == Kind::integer || kind == Kind::fraction)
    return type::integer;
  return kind == Kind::boolean     ? type::boolean
         : kind == Kind::character ? type::character
                                   : TypeId();
}

Inference::Inference(const Program& program, Trust& trust, DefinitionId function, const Flow& flow,
                     const Graph& graph, bool is_entry)
    : program_(program),
      trust_(trust),
      id_(function),
      function_(program.definitions[function]),
      flow_(flow),
      is_entry_(is_entry),
      reaching_(graph, flow.variables.size(), collect_accesses(graph)),
      facts_(reaching_.value_count()),
      use_counts_(facts_.size()),
      web_of_(facts_.size()),
      webs_(facts_.size()) {
  propagate();
  for (uint32_t value = 0; value < facts_.size(); ++value) {
    const uint32_t root = web_of_.find(value);
    webs_[root].fact = join(webs_[root].fact, facts_[value]);
    webs_[root].merged |= root != value;
    if (const TypeId declared = annotation_of(value); declared.valid())
      webs_[root].annotation = declared;
  }
}

TypeId Inference::annotation_of(uint32_t value) const {
  const Step* step = value < writes_.size() ? writes_[value].step : nullptr;
  if (step != nullptr && step->op == Opcode::parameter)
    return function_.parameters[step->detail].type;
  return step != nullptr && step->origin < function_.instructions.size()
             ? function_.instructions[step->origin].type
             : TypeId();
}

std::vector<Access> Inference::collect_accesses(const Graph& graph) {
  std::vector<Access> accesses;
  for (uint32_t block = 0; block < flow_.blocks.size(); ++block) {
    if (!graph.reachable(block))
      continue;
    for (const Step& step : flow_.blocks[block].steps) {
      const uint32_t first_read = accesses.size();
      for (const Variable variable : flow_.arguments_of(step))
        accesses.push_back({block, variable, false});
      writes_.resize(accesses.size());
      if (!step.dest.valid())
        continue;
      accesses.push_back({block, step.dest, true});
      writes_.push_back({&step, first_read});
    }
  }
  return accesses;
}

void Inference::propagate() {
  Groups::Pairs dependences;
  std::vector<uint32_t> work;
  for (uint32_t variable = 0; variable < flow_.variables.size(); ++variable) {
    facts_[reaching_.initial_value(variable)].unset = true;
    work.push_back(reaching_.initial_value(variable));
  }
  for (uint32_t access = 0; access < writes_.size(); ++access) {
    const Write& write = writes_[access];
    if (write.step == nullptr) {
      ++use_counts_[value(access)];
      continue;
    }
    // Only the first argument decides the type of a result, or else the choices of a `select`.
    const uint32_t deciding =
        std::min(write.step->argument_count, write.step->op == Opcode::select ? 3U : 1U);
    for (uint32_t i = 0; i < deciding; ++i)
      dependences.emplace_back(value(write.first_read + i), access);
    facts_[access] = transfer(write);
    work.push_back(access);
  }
  for (size_t i = 0; i < reaching_.merges().size(); ++i) {
    for (const uint32_t input : reaching_.inputs(reaching_.merges()[i])) {
      dependences.emplace_back(input, reaching_.merge_value(i));
      web_of_.merge(input, reaching_.merge_value(i));
      ++use_counts_[input];
    }
  }
  const Groups dependents(facts_.size(), dependences);
  while (!work.empty()) {
    const uint32_t changed = work.back();
    work.pop_back();
    for (const uint32_t user : dependents[changed]) {
      const Fact fact =
          join(facts_[user], user < writes_.size() ? transfer(writes_[user]) : facts_[changed]);
      if (std::exchange(facts_[user], fact) != fact)
        work.push_back(user);
    }
  }
}

Fact Inference::join(Fact left, Fact right) const {
  Fact both{left.type.valid() ? left.type : right.type, left.unset || right.unset,
            left.undef || right.undef};
  if (!right.type.valid() || both.type == right.type)
    return both;
  trust_.expose(left.type);
  trust_.expose(right.type);
  both.type =
      program_.types.tag(left.type) == program_.types.tag(right.type) ? type::pointer : type::any;
  return both;
}

Fact Inference::element_of(Fact container, TypeKind kind) const {
  const Types& types = program_.types;
  if (!container.type.valid() ||
      (container.type != type::any && types.kind(container.type) != kind))
    return {};
  const TypeId element = types.element(container.type);
  return trust_.fact(Place::content(element), element);
}

// The fact about a tagged value once it has been checked against an annotation.
Fact Inference::narrowed(TypeId annotation, bool is_of_thread) const {
  const bool is_pointer =
      annotation.valid() && program_.types.kind(annotation) == TypeKind::pointer;
  if (is_pointer && (!is_of_thread || !trust_.thread_pointer.valid()))
    return {type::pointer};
  return trust_.fact(Place::thread_result(), is_pointer ? trust_.thread_pointer : annotation);
}

// A letcont gives what its function returns, or what is thrown to it.
Fact Inference::result_of(const Step& call) const {
  const Definition& callee = program_.definitions[call.detail];
  const bool takes_throws = call.op == Opcode::letcont && callee.parameters[0].type.valid();
  const TypeId result =
      takes_throws ? program_.types.element(callee.parameters[0].type) : callee.result;
  if (!result.valid())
    return {};
  if (result == type::any)
    return narrowed(function_.instructions[call.origin].type, false);
  const Fact returned = trust_.fact(Place::result(DefinitionId(call.detail)), result);
  return takes_throws ? join(returned, trust_.fact(Place::content(result), result)) : returned;
}

Fact Inference::transfer(const Write& write) const {
  const Step& step = *write.step;
  const Types& types = program_.types;
  if (step.op == Opcode::parameter) {
    const TypeId declared = function_.parameters[step.detail].type;
    return is_entry_ && !is_argument_type(declared) && !is_data_type(types, declared)
               ? Fact{{}, true}
               : trust_.fact(Place::parameter(id_, step.detail), declared);
  }
  if (step.op == Opcode::unstash)
    return {type::any, true, true};
  const Instruction& at = function_.instructions[step.origin];
  const Fact first = step.argument_count == 0 ? Fact() : facts_[value(write.first_read)];
  const TypeKind kind = letter_kind(info(step.op).result);
  switch (step.op) {
    case Opcode::constant:
      return {literal_type(at)};
    case Opcode::undef:
      return {{}, false, true};
    case Opcode::id:
    case Opcode::set:
    case Opcode::get:
      return {first.type, false, first.undef};
    case Opcode::copy:
      return step.detail == 0 ? first : Fact{first.type, false, first.unset || first.undef};
    case Opcode::select:
      return {join(facts_[value(write.first_read + 1)], facts_[value(write.first_read + 2)]).type};
    case Opcode::load:
      return element_of(first, TypeKind::pointer);
    case Opcode::take:
      return element_of(first, TypeKind::mvar);
    case Opcode::alloc:
    case Opcode::mvar:
      return {at.type.valid() && types.kind(at.type) == kind ? at.type : TypeId()};
    case Opcode::ptradd:
    case Opcode::applycont:
      if (first.type == type::any)
        return {kind == TypeKind::pointer ? type::pointer : type::any};
      return {first.type.valid() && types.kind(first.type) == kind ? first.type : TypeId()};
    case Opcode::join:
    case Opcode::result:
      return narrowed(at.type, true);
    case Opcode::call:
    case Opcode::atomic:
    case Opcode::letcont:
      return result_of(step);
    default:
      // An opcode whose result the table does not settle needs a case above.
      BRILJIT_ASSERT(letter_type(info(step.op).result).valid());
      return {letter_type(info(step.op).result)};
  }
}

}  // namespace briljit
