// Where values live, how they move, and the checks that guard their uses.
#include <algorithm>

#include "base/strings.h"
#include "frontend/function_lowering.h"

namespace briljit {

uint32_t FunctionLowering::emit(Op op, uint32_t a, uint32_t b, uint32_t c, uint32_t d) {
  out_.code.push_back({op, Shape::word, a, b, c, d});
  out_.origins.push_back(origin_);
  return out_.code.size() - 1;
}

void FunctionLowering::emit_constant(Slot slot, int64_t value) {
  emit(Op::constant, slot, static_cast<uint32_t>(value), static_cast<uint64_t>(value) >> 32);
}

void FunctionLowering::emit_move(Slot to, Slot from) {
  if (to != from)
    emit(Op::move, to, from);
}

void FunctionLowering::emit_list(Op op, uint32_t a, const Slots& inputs, const Slots& outputs) {
  emit(op, a, out_.operands.size(), inputs.size(), outputs.size());
  out_.operands.insert(out_.operands.end(), inputs.begin(), inputs.end());
  out_.operands.insert(out_.operands.end(), outputs.begin(), outputs.end());
  shared_.module.widest_list = std::max<uint32_t>(shared_.module.widest_list, inputs.size() + 2);
}

void FunctionLowering::emit_switch_point() {
  if (shared_.module.is_examined)
    emit(Op::switch_point);
}

void FunctionLowering::emit_service(Service service, const Slots& inputs, const Slots& outputs) {
  [[maybe_unused]] const auto [takes, gives] = arity_of(service);
  BRILJIT_ASSERT((inputs.size() == takes || takes == bytecode::Arity::many) &&
                 outputs.size() <= gives);
  if (is_switching_point(service))
    emit_switch_point();
  emit_list(Op::service, static_cast<uint32_t>(service), inputs, outputs);
}

uint32_t FunctionLowering::emit_if(Slot condition) {
  return emit(Op::branch, condition, 0, out_.code.size() + 1);
}

uint32_t FunctionLowering::emit_if_equal(Slot left, Slot right) {
  return emit(Op::branch_eq, left, right, out_.code.size() + 1);
}

void FunctionLowering::land(uint32_t pc) {
  (out_.code[pc].op == Op::jump ? out_.code[pc].a : out_.code[pc].d) = out_.code.size();
}

bytecode::Slot FunctionLowering::new_slots(int count, bool real) {
  const Slot first(out_.slot_count());
  out_.real_slots.resize(first + count);
  out_.real_slots[first] = real;
  return first;
}

// All writes of one constant share a slot. That keeps frames small, and lets the compiler know the
// slot's value when it enters a function in the middle.
bytecode::Slot FunctionLowering::constant_slot(int64_t value, bool real) {
  Slot& slot = constant_slots_[real ? 1 : 0][value];
  if (!slot.valid())
    slot = new_slots(1, real);
  return slot;
}

bytecode::Slot FunctionLowering::constant(int64_t value) {
  const Slot slot = constant_slot(value, false);
  emit_constant(slot, value);
  return slot;
}

Shape FunctionLowering::shape_of(Fact fact) const {
  if (!fact.exact())
    return Shape::tagged;
  const Shape shape = fact.type.valid() ? types_.shape(fact.type) : Shape::word;
  return shape == Shape::boolean ? Shape::word : shape;
}

FunctionLowering::Operand FunctionLowering::temporary(Fact fact) {
  const Shape shape = shape_of(fact);
  Slots& pool = temporaries_[static_cast<int>(shape)];
  const size_t index = temporaries_used_[static_cast<int>(shape)]++;
  if (index == pool.size())
    pool.push_back(new_slots(word_count(shape), shape == Shape::real));
  return {pool[index], shape, fact};
}

// Two webs of one variable are never live together, so those of one shape share their slots.
FunctionLowering::Operand FunctionLowering::locate(Variable variable, uint32_t value) {
  const Fact web = inference_.web(value).fact;
  Operand operand{{}, shape_of(web), inference_.fact(value), variable};
  if (const auto found = constant_values_.find(value); found != constant_values_.end()) {
    operand.slot = found->second;
    return operand;
  }
  const bool real = web.type == type::real;
  Slot& slot = variable_slots_[uint64_t{variable} << 4 | static_cast<uint64_t>(operand.shape) << 1 |
                               (real ? 1 : 0)];
  if (!slot.valid())
    slot = new_slots(word_count(operand.shape), real);
  operand.slot = slot;
  return operand;
}

FunctionLowering::Operand FunctionLowering::argument(uint32_t index) {
  return locate(flow_.arguments_of(*step_)[index], inference_.value(access_ + index));
}

FunctionLowering::Operand FunctionLowering::destination() {
  return step_->dest.valid() ? locate(step_->dest, access_ + step_->argument_count)
                             : temporary({type::any});
}

bytecode::Slot FunctionLowering::result() {
  const Operand to = destination();
  if (to.shape == Shape::tagged && to.fact.exact() && to.fact.type.valid())
    emit_constant(to.tag(), types_.tag(to.fact.type));
  return to.slot;
}

bytecode::Slot FunctionLowering::tag_of(const Operand& operand) {
  const Fact fact = operand.fact;
  if (!fact.exact())
    return operand.tag();
  return constant(fact.type.valid() ? types_.tag(fact.type)
                  : fact.undef      ? type::undef
                                    : type::unset);
}

FunctionLowering::Slots FunctionLowering::words(const Operand& operand, Shape shape) {
  const TypeId type = operand.fact.type;
  // A reference is missing only after a check that always fails. A constant in its place would be
  // known in other functions, which could read through it ahead of the call that fails.
  Slots slots{type.valid() ? operand.slot : shape == Shape::pair ? new_slots(1) : constant(0)};
  if (word_count(shape) >= 2)
    slots.push_back(type.valid() && word_count(types_.shape(type)) >= 2 ? operand.second()
                                                                        : constant(0));
  if (shape == Shape::tagged)
    slots.push_back(tag_of(operand));
  return slots;
}

void FunctionLowering::assign(const Operand& to, const Operand& from) {
  const TypeId type = from.fact.type;
  if (type.valid())
    emit_move(to.slot, from.slot);
  if (type.valid() && word_count(types_.shape(type)) >= 2 && word_count(to.shape) >= 2)
    emit_move(to.second(), from.second());
  if (to.shape == Shape::tagged)
    emit_move(to.tag(), tag_of(from));
}

uint32_t FunctionLowering::complaint(bytecode::Complaint complaint) {
  shared_.module.complaints.push_back(std::move(complaint));
  return shared_.module.complaints.size() - 1;
}

uint32_t FunctionLowering::complaint(const Operand& operand, std::string wanted) {
  if (!operand.variable.valid())
    return complaint(
        {"the result", std::move(wanted), "there is no result: the thread ended without a value"});
  const auto [name, is_shadow] = flow_.variables[operand.variable];
  const std::string quoted = fmt::format("`{}`", program_.names[name]);
  return complaint({quoted, std::move(wanted),
                    (is_shadow ? "get without a set for " : "undefined variable ") + quoted});
}

void FunctionLowering::trap(std::string message) {
  emit(Op::trap, complaint({std::move(message)}));
}

FunctionLowering::Operand FunctionLowering::expect_above(Operand operand, TypeId lowest_refused) {
  const bool refuses_undef = lowest_refused == type::undef;
  if (operand.fact.unset || (refuses_undef && operand.fact.undef)) {
    const uint32_t pc =
        emit(Op::check_above, tag_of(operand), lowest_refused, complaint(operand, "a value"));
    if (operand.fact.type.valid())
      out_.code[pc].shape = types_.shape(operand.fact.type);
  }
  operand.fact.unset = false;
  operand.fact.undef &= !refuses_undef;
  return operand;
}

// After a check that always fails, the operand has no type and its slots must not be read.
FunctionLowering::Operand FunctionLowering::expect(Operand operand, TypeId wanted) {
  const TypeId type = operand.fact.type;
  const bool matches = type.valid() && types_.tag(type) == types_.tag(wanted);
  if (!matches || !operand.fact.exact()) {
    const std::string name = wanted == type::pointer ? "a pointer" : types_.name(wanted);
    const uint32_t pc =
        emit(Op::check_equal, tag_of(operand), types_.tag(wanted), complaint(operand, name));
    if (!operand.fact.exact())
      out_.code[pc].shape = types_.shape(wanted);
  }
  operand.fact = {matches ? type : type == type::any ? types_.tag(wanted) : TypeId()};
  return operand;
}

FunctionLowering::Operand FunctionLowering::expect_kind(Operand operand, TypeKind kind) {
  const TypeId type = operand.fact.type;
  if (kind == TypeKind::pointer)
    return expect(operand, type::pointer);
  if (type.valid() && types_.kind(type) == kind)
    return expect(operand, type);
  emit_service(Service::check_kind, {tag_of(operand), constant(static_cast<int>(kind)),
                                     constant(complaint(operand, std::string(kind_name(kind))))});
  operand.fact = {type == type::any ? type : TypeId()};
  return operand;
}

FunctionLowering::Operand FunctionLowering::expect_declared(Operand operand, Place place,
                                                            TypeId declared) {
  operand = !declared.valid() || declared == type::any ? expect_above(operand, type::unset)
                                                       : expect(operand, declared);
  shared_.trust.note_flow(operand.fact.type, place, declared);
  return operand;
}

bytecode::Slot FunctionLowering::typed_argument(uint32_t index) {
  return expect(argument(index), letter_type(info(step_->op).argument(index))).slot;
}

}  // namespace briljit
