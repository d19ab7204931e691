// Blocks, counting, arithmetic, printing, calls and returns.
#include <algorithm>
#include <bit>

#include "base/strings.h"
#include "frontend/function_lowering.h"
#include "frontend/numeric.h"

namespace briljit {

using bytecode::Counting;

namespace {

int64_t literal_bits(const Instruction& constant) {
  return literal_type(constant) == type::real ? std::bit_cast<int64_t>(constant.literal.real)
                                              : constant.literal.integer;
}

}  // namespace

FunctionLowering::FunctionLowering(ModuleLowering& shared, bytecode::FunctionId id)
    : shared_(shared),
      program_(shared.program),
      types_(program_.types),
      out_(shared.module.functions[id]),
      definition_(program_.definitions[out_.definition]),
      id_(id),
      is_entry_(id == shared.numbering.entry()),
      starts_threads_(shared.is_spawned[out_.definition]),
      flow_(build_flow(program_, definition_)),
      graph_(flow_.graph()),
      inference_(program_, shared.trust, out_.definition, flow_, graph_, is_entry_) {}

void FunctionLowering::lower() {
  origin_ = definition_.instructions.size();
  place_parameters();
  out_.result_type = is_entry_ ? TypeId() : definition_.result;
  out_.result_words = out_.result_type.valid() ? word_count(types_.shape(out_.result_type)) : 0;
  // Under letcont, the unset tag of this result tells a return from a throw.
  const TypeId first = definition_.parameters.empty() ? TypeId() : definition_.parameters[0].type;
  if (out_.result_words == 0 && first.valid() && types_.kind(first) == TypeKind::cont &&
      (shared_.module.traits & trait::abandons_calls) != 0)
    out_.result_words = word_count(Shape::tagged);
  emit(Op::enter);
  if (shared_.module.counting == Counting::returned) {
    ++out_.result_words;
    count_ = new_slots(1);
    emit_constant(count_, 0);
  }
  for (size_t i = 0; i < flow_.variables.size(); ++i) {
    const uint32_t value = inference_.initial_value(Variable(i));
    if (shape_of(inference_.web(value).fact) == Shape::tagged)
      emit_constant(locate(Variable(i), value).tag(), type::unset);
  }

  std::vector<uint32_t> blocks;
  uint32_t access = 0;
  for (uint32_t block = 0; block < flow_.blocks.size(); ++block) {
    if (!graph_.reachable(block))
      continue;
    blocks.push_back(block);
    for (const Step& step : flow_.blocks[block].steps) {
      access += step.argument_count;
      if (!step.dest.valid())
        continue;
      if (step.op == Opcode::constant && !inference_.web(access).merged) {
        const Instruction& at = definition_.instructions[step.origin];
        constant_values_[access] = constant_slot(literal_bits(at), literal_type(at) == type::real);
      }
      ++access;
    }
  }
  block_starts_.resize(flow_.blocks.size());
  for (size_t i = 0; i < blocks.size(); ++i)
    lower_block(blocks[i], i + 1 < blocks.size() ? blocks[i + 1] : no_index);
  for (const uint32_t pc : block_jumps_) {
    bytecode::Instruction& at = out_.code[pc];
    if (at.op == Op::jump) {
      at.a = block_starts_[at.a];
    } else {
      at.c = block_starts_[at.c];
      at.d = block_starts_[at.d];
    }
  }
  if (shared_.module.is_examined)
    out_.vm_slot = new_slots(1);
}

void FunctionLowering::place_parameters() {
  for (const Step& step : flow_.blocks[0].steps) {
    if (step.op != Opcode::parameter)
      continue;
    const TypeId type = definition_.parameters[step.detail].type;
    const Fact fact = inference_.fact(step.detail);
    const Shape shape = shape_of(declared(Place::parameter(out_.definition, step.detail), type));
    const bool real = type == type::real;
    parameters_.push_back({new_slots(word_count(shape), real), shape, fact});
    if (is_entry_ && is_data_type(types_, type))
      continue;
    variable_slots_[uint64_t{step.dest} << 4 | static_cast<uint64_t>(shape) << 1 | (real ? 1 : 0)] =
        parameters_.back().slot;
  }
  out_.parameter_words = out_.slot_count();
  shared_.module.widest_list = std::max(shared_.module.widest_list, out_.parameter_words);
}

void FunctionLowering::lower_block(uint32_t block, uint32_t following) {
  const FlowBlock& at = flow_.blocks[block];
  block_starts_[block] = out_.code.size();
  if (!at.steps.empty())
    origin_ = at.steps[0].origin;
  const auto from = graph_.predecessors(block);
  if (std::any_of(from.begin(), from.end(), [&](uint32_t other) {
        return graph_.reachable(other) && graph_.rank(other) >= graph_.rank(block);
      }))
    emit(Op::loop, out_.loop_count++);
  count_from(at, 0);
  for (const Step& step : at.steps) {
    step_ = &step;
    origin_ = step.origin;
    std::fill(std::begin(temporaries_used_), std::end(temporaries_used_), 0);
    if (step.op == Opcode::br)
      lower_branch(at);
    else
      lower_step();
    access_ += step.argument_count + (step.dest.valid() ? 1 : 0);
    if (shared_.module.counting == Counting::immediate &&
        (info(step.op).traits & trait::committed) != 0)
      count_from(at, &step - at.steps.data() + 1);
  }
  if (at.next[1] == no_index && at.next[0] != no_index && at.next[0] != following)
    block_jumps_.push_back(emit(Op::jump, at.next[0]));
}

// Counts in advance the steps that will run unless the program fails.
void FunctionLowering::count_from(const FlowBlock& block, size_t first) {
  const Counting counting = shared_.module.counting;
  uint32_t count = 0;
  for (size_t i = first; counting != Counting::off && i < block.steps.size(); ++i) {
    count += block.steps[i].counted ? 1 : 0;
    if (counting == Counting::immediate && (info(block.steps[i].op).traits & trait::committed) != 0)
      break;
  }
  if (count != 0 && counting == Counting::immediate)
    emit(Op::count, count);
  else if (count != 0)
    emit(Op::add_number, count_, count_, count);
}

void FunctionLowering::lower_step() {
  // clang-format off
  switch (step_->op) {
    case Opcode::nop: case Opcode::jmp: case Opcode::speculate: case Opcode::commit: return;
    case Opcode::fault: return trap(flow_.messages[step_->detail]);
    case Opcode::parameter: return lower_parameter();
    case Opcode::constant: return lower_constant();
    case Opcode::undef: return assign(destination(), {{}, Shape::word, {{}, false, true}});
    case Opcode::id: case Opcode::set: case Opcode::get: case Opcode::copy: return lower_copy();
    case Opcode::add: return lower_binary(Op::add);
    case Opcode::sub: return lower_binary(Op::sub);
    case Opcode::mul: return lower_binary(Op::mul);
    case Opcode::div: return lower_binary(Op::div);
    case Opcode::eq: case Opcode::ceq: case Opcode::teq: return lower_binary(Op::eq);
    case Opcode::lt: case Opcode::clt: return lower_binary(Op::lt);
    case Opcode::gt: case Opcode::cgt: return lower_binary(Op::lt, true);
    case Opcode::le: case Opcode::cle: return lower_binary(Op::le);
    case Opcode::ge: case Opcode::cge: return lower_binary(Op::le, true);
    case Opcode::fadd: return lower_binary(Op::fadd);
    case Opcode::fsub: return lower_binary(Op::fsub);
    case Opcode::fmul: return lower_binary(Op::fmul);
    case Opcode::fdiv: return lower_binary(Op::fdiv);
    case Opcode::feq: return lower_binary(Op::feq);
    case Opcode::flt: return lower_binary(Op::flt);
    case Opcode::fgt: return lower_binary(Op::flt, true);
    case Opcode::fle: return lower_binary(Op::fle);
    case Opcode::fge: return lower_binary(Op::fle, true);
    case Opcode::logic_and: return lower_logic(Op::bit_and);
    case Opcode::logic_or: return lower_logic(Op::bit_or);
    case Opcode::logic_not: return lower_unary(Op::logic_not);
    case Opcode::float2bits: case Opcode::bits2float: return lower_unary(Op::move);
    case Opcode::int2char: return lower_unary(Op::to_char);
    case Opcode::char2int: return lower_unary(Op::bit_and, constant(late_char_bit - 1));
    case Opcode::bit_and: return lower_binary(Op::bit_and);
    case Opcode::bit_or: return lower_binary(Op::bit_or);
    case Opcode::bit_xor: return lower_binary(Op::bit_xor);
    case Opcode::shl: return lower_binary(Op::shl);
    case Opcode::shr: return lower_binary(Op::sar);
    case Opcode::ushr: return lower_binary(Op::shr);
#define X(name) case Opcode::name:
    BRIL_NUMERICS(X) return lower_numeric();
#undef X
    case Opcode::clock: return lower_service(Service::clock);
    case Opcode::workers: return lower_service(Service::workers);
    case Opcode::guard: return lower_assertion();
    case Opcode::neg: case Opcode::abs: return lower_negation();
    case Opcode::smin: return lower_extreme(Op::lt, false);
    case Opcode::smax: return lower_extreme(Op::lt, true);
    case Opcode::fmin: return lower_extreme(Op::flt, false);
    case Opcode::fmax: return lower_extreme(Op::flt, true);
    case Opcode::select: return lower_select();
    case Opcode::print: return lower_print();
    case Opcode::call:
      return receive(emit_call(Op::call, call_arguments(), callee().result), callee().result);
    case Opcode::ret: return lower_return();
    case Opcode::stash: case Opcode::unstash: case Opcode::drop_stash: case Opcode::speculating:
      return lower_stash();
    case Opcode::alloc: return lower_alloc();
    case Opcode::free: return lower_free();
    case Opcode::length: return lower_length();
    case Opcode::ptradd: return lower_ptradd();
    case Opcode::load: return lower_load();
    case Opcode::store: return lower_store();
    case Opcode::aload: return lower_atomic_access(Op::atomic_load);
    case Opcode::astore: return lower_atomic_access(Op::atomic_store);
    case Opcode::xadd: return lower_atomic_access(Op::atomic_add);
    case Opcode::cas: return lower_atomic_access(Op::atomic_swap);
    case Opcode::spawn: case Opcode::create: return lower_spawn();
    case Opcode::join: return lower_thread_value(Service::join);
    case Opcode::result: return lower_thread_value(Service::result);
    case Opcode::wait: return lower_service(Service::wait);
    case Opcode::finished: return lower_service(Service::finished);
    case Opcode::detach: return lower_service(Service::detach);
    case Opcode::self: return lower_service(Service::self);
    case Opcode::yield: return lower_service(step_->argument_count == 0 ? Service::yield : Service::yield_to);
    case Opcode::suspend: return lower_for_each_thread(Service::suspend);
    case Opcode::resume: return lower_for_each_thread(Service::resume);
    case Opcode::terminate: return lower_terminate();
    case Opcode::kill: return lower_service(Service::kill);
    case Opcode::atomic: case Opcode::spin: return lower_atomic_call();
    case Opcode::preempt: return lower_service(Service::preempt);
    case Opcode::preemptible: return lower_service(Service::preemptible);
    case Opcode::mvar: return lower_new_mvar();
    case Opcode::take: return lower_take();
    case Opcode::put: return lower_put();
    case Opcode::letcont: return lower_letcont();
    case Opcode::applycont: return lower_applycont();
    case Opcode::throw_to: return lower_throw();
    case Opcode::br: case Opcode::phi: case Opcode::label: case Opcode::unknown:
      BRILJIT_UNREACHABLE("this opcode is gone before steps are lowered");
  }
  // clang-format on
}

// In place of a pointer to a data file's values, the entry is passed that file's number.
void FunctionLowering::lower_parameter() {
  const Operand& parameter = parameters_[step_->detail];
  const TypeId type = definition_.parameters[step_->detail].type;
  if (!is_entry_ || !is_data_type(types_, type))
    return assign(destination(), parameter);
  cell_type_index(types_.element(type));
  const Slot pointer = result();
  emit_service(Service::read_data, {parameter.slot}, {pointer});
  emit_constant(Slot(pointer + 1), 0);
}

void FunctionLowering::lower_constant() {
  const Instruction& at = instruction();
  if (literal_type(at).valid())
    emit_constant(result(), literal_bits(at));
  else if (at.literal.kind == Literal::Kind::huge)
    trap("the literal does not fit in 64 bits");
  else
    trap("const needs a number, a bool or one character");
}

void FunctionLowering::lower_copy() {
  const Operand from =
      step_->op == Opcode::copy ? argument(0) : expect_above(argument(0), type::unset);
  const Operand to = destination();
  assign(to, from);
  if (step_->op == Opcode::copy && step_->detail != 0 && from.fact.unset &&
      to.shape == Shape::tagged) {
    const uint32_t is_unset = emit_if_equal(to.tag(), constant(type::unset));
    emit_constant(to.tag(), type::undef);
    land(is_unset);
  }
}

void FunctionLowering::lower_stash() {
  if (step_->op == Opcode::stash)
    shared_.trust.expose(argument(0).fact.type);
  if (step_->op == Opcode::stash)
    emit_service(Service::stash, words(argument(0), Shape::tagged));
  else if (step_->op == Opcode::unstash)
    emit_service(Service::unstash, {}, words(destination(), Shape::tagged));
  else if (step_->op == Opcode::drop_stash)
    emit_service(Service::drop_stash, {constant(step_->detail)});
  else
    emit_service(
        Service::check_speculation,
        {constant(step_->detail % 2), constant(complaint({flow_.messages[step_->detail / 2]}))});
}

void FunctionLowering::lower_unary(Op op, uint32_t extra) {
  const Slot operand = typed_argument(0);
  emit(op, result(), operand, extra);
}

void FunctionLowering::lower_binary(Op op, bool swapped) {
  const Slot left = typed_argument(0);
  const Slot right = typed_argument(1);
  emit(op, result(), swapped ? right : left, swapped ? left : right);
}

// brili does not look at the second operand when the first decides, so it may hold anything.
void FunctionLowering::lower_logic(Op op) {
  if (argument(1).fact == Fact{type::boolean})
    return lower_binary(op);
  const Slot left = typed_argument(0);
  const uint32_t undecided = emit_if_equal(left, constant(op == Op::bit_and ? 1 : 0));
  const Slot right = typed_argument(1);
  emit_move(result(), right);
  const uint32_t done = emit(Op::jump);
  land(undecided);
  emit_move(result(), left);
  land(done);
}

void FunctionLowering::lower_negation() {
  const Slot operand = typed_argument(0);
  const Slot zero = constant(0);
  if (step_->op == Opcode::neg) {
    emit(Op::sub, result(), zero, operand);
    return;
  }
  const Slot negated = temporary({type::integer}).slot;
  const Slot is_negative = temporary({type::boolean}).slot;
  emit(Op::sub, negated, zero, operand);
  emit(Op::lt, is_negative, operand, zero);
  emit(Op::select, result(), is_negative, negated, operand);
}

void FunctionLowering::lower_numeric() {
  const Slot left = typed_argument(0);
  const Slot right = step_->argument_count == 2 ? typed_argument(1) : left;
  emit(Op::numeric, result(), left, right, static_cast<uint32_t>(numeric_of(step_->op)));
}

// A guard in a function that never speculates has nowhere to go, so it can only be an error.
void FunctionLowering::lower_assertion() {
  const Slot condition = typed_argument(0);
  emit(Op::require, condition, complaint({failed_guard(program_, definition_, instruction())}));
}

// The first operand only if it wins outright, so a NaN on either side gives the second.
void FunctionLowering::lower_extreme(Op less, bool greatest) {
  const Slot left = typed_argument(0);
  const Slot right = typed_argument(1);
  const Slot left_wins = temporary({type::boolean}).slot;
  emit(less, left_wins, greatest ? right : left, greatest ? left : right);
  emit(Op::select, result(), left_wins, left, right);
}

// The words go through a temporary, since the destination may be any of the operands.
void FunctionLowering::lower_select() {
  const Slot condition = typed_argument(0);
  const Operand if_true = expect_above(argument(1), type::undef);
  const Operand if_false = expect_above(argument(2), type::undef);
  const Operand chosen = temporary(destination().fact);
  const Slots first = words(if_true, chosen.shape);
  const Slots second = words(if_false, chosen.shape);
  for (size_t i = 0; i < first.size(); ++i)
    emit(Op::select, chosen.slot + i, condition, first[i], second[i]);
  assign(destination(), chosen);
}

void FunctionLowering::lower_print() {
  if (step_->argument_count == 1 && argument(0).fact.type == type::integer)
    return emit_service(Service::print_int, {expect_above(argument(0), type::undef).slot});
  Slots inputs{constant(step_->argument_count)};
  for (uint32_t i = 0; i < step_->argument_count; ++i) {
    const Operand operand = expect_above(argument(i), type::undef);
    inputs.insert(inputs.end(), {operand.slot, tag_of(operand)});
  }
  emit_service(Service::print, inputs);
}

void FunctionLowering::lower_branch(const FlowBlock& block) {
  const Slot condition = typed_argument(0);
  bytecode::Instruction& last = out_.code.back();
  // A compare just above, whose result nothing else reads, becomes part of the branch.
  const uint32_t value = inference_.value(access_);
  const bool fuses = (last.op == Op::eq || last.op == Op::lt || last.op == Op::le) &&
                     last.a == condition && step_ != block.steps.data() && value + 1 == access_ &&
                     inference_.use_count(value) == 1;
  if (fuses)
    last = {last.op == Op::eq   ? Op::branch_eq
            : last.op == Op::lt ? Op::branch_lt
                                : Op::branch_le,
            Shape::word,
            last.b,
            last.c,
            block.next[0],
            block.next[1]};
  else
    emit(Op::branch, condition, 0, block.next[0], block.next[1]);
  block_jumps_.push_back(out_.code.size() - 1);
}

void FunctionLowering::lower_return() {
  const std::string& name = program_.names[definition_.name];
  const bool has_value = step_->argument_count != 0;
  Slots values;
  if (has_value && out_.result_type.valid()) {
    const Operand value =
        expect_declared(argument(0), Place::result(out_.definition), out_.result_type);
    if (starts_threads_)
      note_thread_result(value);
    values = words(value, types_.shape(out_.result_type));
  } else if (has_value) {
    expect_above(argument(0), type::unset);
    if (!is_entry_)
      return trap(fmt::format("@{} has no return type, but returns a value", name));
  } else if (out_.result_type.valid()) {
    return trap(fmt::format("@{} must return {}, but returns nothing", name,
                            types_.name(out_.result_type)));
  }
  if (count_.valid())
    values.push_back(count_);
  while (values.size() < out_.result_words)
    values.push_back(constant(type::unset));
  // Only the return that ends a thread is one, which the interpreter can tell.
  emit_switch_point();
  emit_list(Op::ret, 0, values, {});
}

FunctionLowering::Slots FunctionLowering::call_arguments(size_t hidden) {
  Slots inputs;
  for (uint32_t i = 0; i < step_->argument_count; ++i) {
    const TypeId type = callee().parameters[i + hidden].type;
    const Place place = Place::parameter(DefinitionId(step_->detail), i + hidden);
    for (const Slot slot :
         words(expect_declared(argument(i), place, type), shape_of(declared(place, type))))
      inputs.push_back(slot);
  }
  return inputs;
}

FunctionLowering::Operand FunctionLowering::emit_call(Op op, const Slots& arguments,
                                                      TypeId result_type) {
  Operand returned;
  Slots outputs;
  if (result_type.valid()) {
    const Fact fact = declared(Place::result(DefinitionId(step_->detail)), result_type);
    const bool direct =
        step_->dest.valid() && fact.exact() && destination().shape == shape_of(fact);
    returned = direct ? Operand{destination().slot, shape_of(fact), fact} : temporary(fact);
    for (int i = 0; i < word_count(returned.shape); ++i)
      outputs.emplace_back(returned.slot + i);
  }
  if (count_.valid())
    outputs.push_back(temporary({type::integer}).slot);
  emit_list(op, callee_id(), arguments, outputs);
  if (count_.valid())
    emit(Op::add, count_, count_, outputs.back());
  return returned;
}

// As in brili, a call that disagrees with its callee about the result fails after the callee ran.
void FunctionLowering::receive(Operand returned, TypeId result_type) {
  const std::string& name = program_.names[callee().name];
  const TypeId annotation = instruction().type;
  if (!step_->dest.valid()) {
    if (result_type.valid())
      trap(fmt::format("@{} returns a value, so the call needs a destination", name));
    return;
  }
  if (!result_type.valid())
    return trap(fmt::format("@{} returns no value", name));
  if (annotation.valid() && !types_.compatible(annotation, result_type))
    return trap(fmt::format("@{} returns {}, not {}", name, types_.name(result_type),
                            types_.name(annotation)));
  if (result_type == type::any && annotation.valid() && annotation != type::any)
    returned = expect(returned, annotation);
  assign(destination(), returned);
}

}  // namespace briljit
