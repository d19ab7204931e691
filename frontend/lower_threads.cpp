// Threads, atomic sections, MVars and continuations.
#include "base/strings.h"
#include "frontend/function_lowering.h"

namespace briljit {

// Checks the arguments, and hands them to the service.
void FunctionLowering::lower_service(Service service) {
  Slots inputs;
  for (uint32_t i = 0; i < step_->argument_count; ++i)
    inputs.push_back(typed_argument(i));
  emit_service(service, inputs, info(step_->op).result == '-' ? Slots() : Slots{result()});
}

void FunctionLowering::lower_for_each_thread(Service service) {
  for (uint32_t i = 0; i < step_->argument_count; ++i)
    emit_service(service, {typed_argument(i)});
  if (service == Service::suspend)
    emit_service(Service::checkpoint, {});
}

void FunctionLowering::lower_spawn() {
  const TypeId annotation = instruction().type;
  if (!step_->dest.valid() || (annotation.valid() && !types_.compatible(annotation, type::thread)))
    return trap(fmt::format("{} needs a destination of type thread", info(step_->op).spelling));
  const bytecode::FunctionId function = callee_id();
  Slots inputs = call_arguments();
  if (step_->op == Opcode::spawn) {
    emit_switch_point();
    return emit_list(Op::spawn, function, inputs, {result()});
  }
  inputs.insert(inputs.begin(), constant(function));
  emit_service(Service::create, inputs, {result()});
}

void FunctionLowering::lower_thread_value(Service service) {
  const Slot thread = typed_argument(0);
  if (!step_->dest.valid())
    return emit_service(service, {thread});
  const Operand value = temporary({type::any, true, true});
  emit_service(service, {thread}, words(value, Shape::tagged));
  const TypeId annotation = instruction().type;
  const bool typed = annotation.valid() && annotation != type::any;
  assign(destination(), typed ? expect(value, annotation) : expect_above(value, type::unset));
}

// A join without an annotation takes it as a value of any type.
void FunctionLowering::note_thread_result(const Operand& value) {
  shared_.trust.note_flow(value.fact.type, Place::thread_result(), shared_.trust.thread_pointer);
  shared_.trust.expose(value.fact.type);
}

void FunctionLowering::lower_terminate() {
  const Slot thread = typed_argument(0);
  const Operand value = step_->argument_count == 2 ? expect_above(argument(1), type::unset)
                                                   : Operand{{}, Shape::word, {{}, true}};
  note_thread_result(value);
  Slots inputs = words(value, Shape::tagged);
  inputs.insert(inputs.begin(), thread);
  emit_service(Service::terminate, inputs);
}

void FunctionLowering::lower_atomic_call() {
  const bool spins = step_->op == Opcode::spin;
  if (spins && callee().result != type::boolean)
    return trap("spin needs a function that returns bool");
  const Slots arguments = call_arguments();
  const uint32_t again = spins ? emit(Op::loop, out_.loop_count++) : 0;
  emit_service(Service::enter_atomic, {});
  const Operand returned = emit_call(Op::call, arguments, callee().result);
  emit_service(Service::leave_atomic, {});
  if (!spins)
    return receive(returned, callee().result);
  const uint32_t failed = emit_if_equal(returned.slot, constant(0));
  emit_service(Service::yield, {});
  emit(Op::jump, again);
  land(failed);
}

void FunctionLowering::lower_new_mvar() {
  const TypeId type = instruction().type;
  if (!type.valid() || types_.kind(type) != TypeKind::mvar)
    return trap("mvar needs an mvar type, such as mvar<int>");
  emit_service(Service::new_mvar, {constant(cell_type_index(type::mvar_cell))}, {result()});
}

void FunctionLowering::lower_take() {
  const Operand mvar = expect_kind(argument(0), TypeKind::mvar);
  if (!mvar.fact.type.valid())
    return;
  const Operand value = temporary(declared(Place::content(element_of(mvar)), element_of(mvar)));
  emit_service(Service::take, {mvar.slot}, words(value, value.shape));
  assign(destination(), value);
}

// The value as three words, once it has been checked against what the container holds.
FunctionLowering::Slots FunctionLowering::element_words(const Operand& container, Operand value) {
  const TypeId element = element_of(container);
  value = expect_declared(value, Place::content(element), element);
  if (!element.valid()) {
    emit_service(Service::check_element, {tag_of(container), tag_of(value),
                                          constant(complaint(value, "the element type"))});
  }
  return words(value, Shape::tagged);
}

void FunctionLowering::lower_put() {
  const Operand mvar = expect_kind(argument(0), TypeKind::mvar);
  if (!mvar.fact.type.valid())
    return;
  Slots inputs = element_words(mvar, argument(1));
  inputs.insert(inputs.begin(), mvar.slot);
  emit_service(Service::put, inputs);
}

void FunctionLowering::lower_letcont() {
  const std::string& name = program_.names[callee().name];
  const TypeId cont = callee().parameters[0].type;
  if (!cont.valid() || types_.kind(cont) != TypeKind::cont)
    return trap(fmt::format("the first parameter of @{} must be a continuation", name));
  const TypeId thrown = types_.element(cont);
  const TypeId returned = callee().result;
  if (returned.valid() && returned != thrown)
    return trap(fmt::format("@{} returns {}, but its continuation takes {}", name,
                            types_.name(returned), types_.name(thrown)));
  const Operand value =
      emit_call(Op::call_cont, call_arguments(1), returned.valid() ? thrown : type::any);
  if (returned.valid())
    return receive(value, thrown);
  // A function without a result must throw. Its return leaves the tag unset.
  emit(Op::check_above, value.tag(), type::unset,
       complaint({fmt::format("@{} returned without a value for its letcont", name)}));
  receive({value.slot, Shape::tagged, declared(Place::content(thrown), thrown)}, thrown);
}

void FunctionLowering::lower_applycont() {
  const Operand cont = expect_kind(argument(0), TypeKind::cont);
  if (!cont.fact.type.valid())
    return;
  Slots value = element_words(cont, argument(1));
  const TypeId element = element_of(cont);
  const Operand bound = temporary(cont.fact);
  assign(bound, cont);
  if (element.valid() && word_count(types_.shape(element)) == 1) {
    emit(Op::bit_or, bound.slot, bound.slot, constant(bytecode::binding::word));
    emit_move(bound.second(), value[0]);
  } else {
    value.insert(value.begin(), {cont.slot, tag_of(cont)});
    emit_service(Service::bind, value, {bound.slot, bound.second()});
  }
  assign(destination(), bound);
}

void FunctionLowering::lower_throw() {
  const Operand cont = expect_kind(argument(0), TypeKind::cont);
  if (cont.fact.type.valid()) {
    const TypeId element = element_of(cont);
    Slots value;
    if (step_->argument_count == 2) {
      value = element_words(cont, argument(1));
    } else if (element.valid() && word_count(types_.shape(element)) == 1) {
      const Slot state = temporary({type::integer}).slot;
      emit(Op::bit_and, state, cont.slot, constant(bytecode::binding::mask));
      emit(Op::check_above, state, 0,
           complaint({"throw without a value to a continuation that has none bound"}));
      value = {cont.second(), constant(0), constant(element)};
    } else {
      value = words(temporary({type::any}), Shape::tagged);
      emit_service(Service::unbind, {cont.slot, cont.second(), tag_of(cont)}, value);
    }
    value.insert(value.begin(), cont.slot);
    emit_service(Service::throw_to, value);
  }
  trap("throw returned");  // Never reached, but every block needs an end.
}

}  // namespace briljit
