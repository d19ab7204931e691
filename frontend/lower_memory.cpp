// Allocation and access.
#include "base/strings.h"
#include "frontend/function_lowering.h"

namespace briljit {

uint32_t FunctionLowering::cell_type_index(TypeId tag) {
  const auto [entry, added] =
      shared_.cell_type_indices.try_emplace(tag, shared_.module.cell_types.size());
  if (added)
    shared_.module.cell_types.push_back(tag);
  return entry->second;
}

void FunctionLowering::lower_alloc() {
  const Slot count = typed_argument(0);
  const TypeId type = instruction().type;
  if (!type.valid() || types_.kind(type) != TypeKind::pointer)
    return trap("alloc needs a pointer type, such as ptr<int>");
  const Slot pointer = result();
  emit(Op::alloc, pointer, count, cell_type_index(types_.tag(types_.element(type))));
  emit_constant(Slot(pointer + 1), 0);
}

void FunctionLowering::lower_free() {
  const Operand operand = argument(0);
  const TypeId type = operand.fact.type;
  if (type == type::any || (type.valid() && types_.kind(type) == TypeKind::mvar)) {
    Slots inputs = words(operand, Shape::tagged);
    inputs.push_back(constant(complaint(operand, "a pointer")));
    return emit_service(Service::free_any, inputs);
  }
  const Operand pointer = expect_kind(operand, TypeKind::pointer);
  if (!pointer.fact.type.valid())
    return;
  const TypeId element = element_of(pointer);
  const uint32_t pc = emit(Op::free, operand.slot, element.valid() ? 0 : 1);
  if (element.valid())
    out_.code[pc].shape = types_.shape(element);
}

void FunctionLowering::lower_length() {
  const Operand pointer = accessed_pointer();
  if (!pointer.fact.type.valid())
    return;
  const TypeId element = element_of(pointer);
  const uint32_t pc = emit(Op::length, result(), pointer.slot, element.valid() ? 0 : 1);
  if (element.valid())
    out_.code[pc].shape = types_.shape(element);
}

void FunctionLowering::lower_ptradd() {
  const Operand pointer = expect_kind(argument(0), TypeKind::pointer);
  const Slot offset = typed_argument(1);
  if (!pointer.fact.type.valid())
    return;
  // The offset goes first, since the destination may be the variable that holds it.
  const Slot moved = result();
  emit(Op::add, moved + 1, pointer.second(), offset);
  emit_move(moved, pointer.slot);
}

// The first argument as an untagged pointer. The compiler knows that a copy made after the check
// is a reference in whichever block it is used.
FunctionLowering::Operand FunctionLowering::accessed_pointer() {
  const Operand pointer = expect_kind(argument(0), TypeKind::pointer);
  if (pointer.shape != Shape::tagged || !pointer.fact.type.valid())
    return pointer;
  const Operand copy = temporary(pointer.fact);
  assign(copy, pointer);
  return copy;
}

// A pointer whose element type is not known is probably what it was declared to be.
void FunctionLowering::emit_access(bool stores, Slot value, const Operand& pointer,
                                   uint32_t complaint) {
  if (const TypeId element = element_of(pointer); element.valid() && element != type::any) {
    out_.code[emit(stores ? Op::store : Op::load, value, pointer.slot, element)].shape =
        types_.shape(element);
    return;
  }
  const bool is_known = element_of(pointer).valid();
  shared_.accesses_unknown_cells |= !is_known;
  const TypeId declared = inference_.web(inference_.value(access_)).annotation;
  const TypeId guess = !is_known && declared.valid() && types_.kind(declared) == TypeKind::pointer
                           ? types_.tag(types_.element(declared))
                           : type::any;
  const Op op =
      stores ? (is_known ? Op::store : Op::store_any) : (is_known ? Op::load : Op::load_any);
  out_.code[emit(op, value, pointer.slot, guess, complaint)].shape = Shape::tagged;
}

void FunctionLowering::lower_load() {
  const Operand pointer = accessed_pointer();
  if (pointer.fact.type.valid())
    emit_access(false, result(), pointer);
}

void FunctionLowering::lower_store() {
  const Operand pointer = accessed_pointer();
  if (!pointer.fact.type.valid())
    return;
  const TypeId element = element_of(pointer);
  const Operand value = expect_declared(argument(1), Place::content(element), element);
  if (element.valid() && element != type::any) {
    if (value.fact.type.valid())
      emit_access(true, value.slot, pointer);
    return;
  }
  // The three words must be in consecutive slots.
  const Slots parts = words(value, Shape::tagged);
  const Slot first =
      parts[1] == parts[0] + 1 && parts[2] == parts[0] + 2 ? parts[0] : temporary({type::any}).slot;
  for (size_t i = 0; i < parts.size(); ++i)
    emit_move(Slot(first + i), parts[i]);
  emit_access(true, first, pointer, element.valid() ? 0 : complaint(value, "the type of the cell"));
}

void FunctionLowering::lower_atomic_access(Op op) {
  const Operand pointer = expect_kind(argument(0), TypeKind::pointer);
  if (!pointer.fact.type.valid())
    return;
  if (element_of(pointer) != type::integer) {
    const uint32_t message =
        complaint({fmt::format("{} works only on a ptr<int>", info(step_->op).spelling)});
    emit_service(Service::check_int_cells, {pointer.slot, pointer.second(), constant(message)});
  }
  const uint32_t first = step_->argument_count > 1 ? uint32_t{typed_argument(1)} : 0;
  const uint32_t second = step_->argument_count > 2 ? uint32_t{typed_argument(2)} : 0;
  emit_switch_point();
  if (op == Op::atomic_store)
    emit(op, first, pointer.slot);
  else
    emit(op, result(), pointer.slot, first, second);
}

}  // namespace briljit
