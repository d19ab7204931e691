// Allocation and access. A pointer whose element type is not known tries the expected type first,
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
  if (expect_kind(operand, TypeKind::pointer).fact.type.valid())
    emit(Op::free, operand.slot);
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

void FunctionLowering::lower_load() {
  const Operand pointer = accessed_pointer();
  if (!pointer.fact.type.valid())
    return;
  const auto load = [&](Slot to, TypeId element) {
    out_.code[emit(Op::load, to, pointer.slot)].shape = types_.shape(element);
  };
  if (const TypeId element = element_of(pointer); element.valid())
    return load(result(), element);

  const Operand to = destination();
  const TypeId guess = instruction().type;
  uint32_t done = no_index;
  if (guess.valid()) {
    const Slot actual = temporary({type::integer}).slot;
    emit(Op::cell_type, actual, pointer.slot);
    const uint32_t as_guessed = emit_if_equal(actual, constant(types_.tag(guess)));
    load(to.slot, guess);
    if (guess != type::any)
      emit_constant(to.tag(), types_.tag(guess));
    done = emit(Op::jump);
    land(as_guessed);
  }
  emit_service(Service::load_any, words(pointer, Shape::pair), {to.slot, to.second(), to.tag()});
  if (done != no_index)
    land(done);
}

void FunctionLowering::lower_store() {
  const Operand pointer = accessed_pointer();
  if (!pointer.fact.type.valid())
    return;
  const auto store = [&](const Operand& value, TypeId element) {
    Slot from = value.slot;
    if (element == type::any) {
      const Operand boxed = temporary({type::any});
      assign(boxed, value);
      from = boxed.slot;
    }
    out_.code[emit(Op::store, from, pointer.slot)].shape = types_.shape(element);
  };
  if (const TypeId element = element_of(pointer); element.valid()) {
    const Operand value = expect_declared(argument(1), element);
    if (value.fact.type.valid() || element == type::any)
      store(value, element);
    return;
  }

  const Operand value = expect_above(argument(1), type::unset);
  note_escape(value, {});
  uint32_t done = no_index;
  if (value.fact.exact() && value.fact.type.valid()) {
    const Slot actual = temporary({type::integer}).slot;
    emit(Op::cell_type, actual, pointer.slot);
    const uint32_t same_type = emit_if_equal(actual, tag_of(value));
    store(value, value.fact.type);
    done = emit(Op::jump);
    land(same_type);
  }
  Slots inputs = words(value, Shape::tagged);
  inputs.insert(inputs.begin(), {pointer.slot, pointer.second()});
  inputs.push_back(constant(complaint(value, "the type of the cell")));
  emit_service(Service::store_any, inputs);
  if (done != no_index)
    land(done);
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
  if (op == Op::atomic_store)
    emit(op, first, pointer.slot);
  else
    emit(op, result(), pointer.slot, first, second);
}

}  // namespace briljit
