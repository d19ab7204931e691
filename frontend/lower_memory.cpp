// Allocation and access. A pointer whose element type is not known tries the likely types first,
// and otherwise goes through a service that asks the heap.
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

void FunctionLowering::emit_access(Op op, Slot value, const Operand& pointer, TypeId element) {
  out_.code[emit(op, value, pointer.slot, element)].shape = types_.shape(element);
}

void FunctionLowering::try_cell_types(const Operand& pointer, TypeId guess,
                                      const std::function<void(TypeId)>& access,
                                      const std::function<void()>& otherwise) {
  shared_.accesses_unknown_cells = true;
  std::vector<uint32_t> jumps;
  for (const TypeId element :
       {shared_.allocates_any ? type::any : TypeId(), guess == type::any ? TypeId() : guess}) {
    if (!element.valid())
      continue;
    const uint32_t test =
        emit(Op::branch_cells, pointer.slot, types_.tag(element), out_.code.size() + 1);
    access(element);
    jumps.push_back(emit(Op::jump));
    land(test);
  }
  otherwise();
  for (const uint32_t jump : jumps)
    land(jump);
}

void FunctionLowering::lower_load() {
  const Operand pointer = accessed_pointer();
  if (!pointer.fact.type.valid())
    return;
  if (const TypeId element = element_of(pointer); element.valid())
    return emit_access(Op::load, result(), pointer, element);
  const Operand to = destination();
  try_cell_types(
      pointer, instruction().type,
      [&](TypeId element) {
        emit_access(Op::load, to.slot, pointer, element);
        if (element != type::any)
          emit_constant(to.tag(), types_.tag(element));
      },
      [&] {
        emit_service(Service::load_any, words(pointer, Shape::pair),
                     {to.slot, to.second(), to.tag()});
      });
}

void FunctionLowering::lower_store() {
  const Operand pointer = accessed_pointer();
  if (!pointer.fact.type.valid())
    return;
  const auto store = [&](const Operand& value, TypeId element) {
    const Operand from = element == type::any ? temporary({type::any}) : value;
    if (element == type::any) {
      const Slots parts = words(value, Shape::tagged);
      for (size_t i = 0; i < parts.size(); ++i)
        emit_move(Slot(from.slot + i), parts[i]);
    }
    emit_access(Op::store, from.slot, pointer, element);
  };
  if (const TypeId element = element_of(pointer); element.valid()) {
    const Operand value = expect_declared(argument(1), element);
    if (value.fact.type.valid() || element == type::any)
      store(value, element);
    return;
  }
  const Operand value = expect_above(argument(1), type::unset);
  note_escape(value, {});
  // A value that was itself loaded through such a pointer has only its annotation to go by.
  const TypeId guess = value.fact.exact() ? value.fact.type : annotation_of(value.variable);
  try_cell_types(
      pointer, guess,
      [&](TypeId element) {
        store(element == type::any ? value : expect(value, element), element);
      },
      [&] {
        Slots inputs = words(value, Shape::tagged);
        inputs.insert(inputs.begin(), {pointer.slot, pointer.second()});
        inputs.push_back(constant(complaint(value, "the type of the cell")));
        emit_service(Service::store_any, inputs);
      });
}

TypeId FunctionLowering::annotation_of(Variable variable) {
  if (annotations_.empty())
    for (const Instruction& at : definition_.instructions)
      if (at.dest.valid() && at.type.valid() && types_.known(at.type))
        annotations_.try_emplace(at.dest, at.type);
  const auto found = annotations_.find(flow_.variables[variable].name);
  return found == annotations_.end() ? TypeId() : found->second;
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
