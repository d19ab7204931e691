#include "frontend/checker.h"

#include <unordered_set>

#include "base/strings.h"

namespace briljit {
namespace {

class Checker {
 public:
  Checker(const Program& program, const Definition& function, std::vector<Diagnostic>& faults,
          Bookmark& bookmark)
      : program_(program),
        types_(program.types),
        function_(function),
        faults_(faults),
        bookmark_(bookmark) {}

  void check() {
    index_ = function_.instructions.size();
    check_header();
    for (const Instruction& instruction : function_.instructions) {
      if (instruction.dest.valid())
        variables_.try_emplace(instruction.dest, instruction.type);
      if (instruction.op == Opcode::label)
        labels_.try_emplace(instruction.name, &instruction);
    }
    for (index_ = 0; index_ < function_.instructions.size(); ++index_)
      check_instruction(function_.instructions[index_]);
  }

 private:
  template <class... Pieces>
  void report(fmt::format_string<const Pieces&...> format, const Pieces&... pieces) {
    faults_.push_back(
        program_.diagnose(function_, index_, fmt::format(format, pieces...), &bookmark_));
  }

  const std::string& name(Symbol symbol) const { return program_.names[symbol]; }

  void check_known(TypeId type) {
    if (type.valid() && !types_.known(type))
      report("unknown type {}", types_.name(type));
  }

  void declare(Symbol variable, TypeId type) {
    check_known(type);
    const TypeId first = variables_.try_emplace(variable, type).first->second;
    if (!type.valid())
      report("`{}` has no type", name(variable));
    else if (first.valid() && first != type)
      report("`{}` is declared as {} here and as {} before", name(variable), types_.name(type),
             types_.name(first));
  }

  void check_header() {
    std::string fault;
    if (!program_.resolve(function_.module, function_.name, fault).valid())
      report("{}", fault);
    for (const Parameter& parameter : function_.parameters)
      declare(parameter.name, parameter.type);
    check_known(function_.result);
    if (!function_.result.valid())
      return;
    if (name(function_.name) == "main")
      report("@main must have no return type");
    // A function may also be left by a throw, or by the end of its thread.
    for (const Instruction& instruction : function_.instructions)
      if (instruction.op == Opcode::ret || instruction.op == Opcode::throw_to ||
          instruction.op == Opcode::terminate)
        return;
    report("@{} has a return type but no ret", name(function_.name));
  }

  TypeId type_of(Symbol variable) const {
    const auto found = variables_.find(variable);
    return found == variables_.end() ? TypeId() : found->second;
  }

  // An invalid `wanted` accepts any type.
  void check_argument(Symbol variable, TypeId wanted, TypeKind kind = TypeKind::basic) {
    const TypeId type = type_of(variable);
    if (!variables_.contains(variable))
      report("undefined variable `{}`", name(variable));
    else if (!type.valid() || type == type::any)
      return;
    else if (wanted.valid() && !types_.compatible(type, wanted))
      report("`{}` must be {}, but is {}", name(variable), types_.name(wanted), types_.name(type));
    else if (kind != TypeKind::basic && types_.kind(type) != kind)
      report("`{}` must be {}, but is {}", name(variable), kind_name(kind), types_.name(type));
  }

  void check_result(const Instruction& at, TypeId produced) {
    if (at.type.valid() && produced.valid() && !types_.compatible(at.type, produced))
      report("{} gives {}, not {}", info(at.op).spelling, types_.name(produced),
             types_.name(at.type));
  }

  void check_instruction(const Instruction& at) {
    if (at.op == Opcode::label) {
      if (at.name.valid() && labels_[at.name] != &at)
        report("the label .{} is defined twice", name(at.name));
      return;
    }
    if (at.dest.valid())
      declare(at.dest, at.type);
    if (at.op == Opcode::unknown)
      return report("unknown opcode `{}`", name(at.name));
    const OpcodeInfo& op = info(at.op);
    if (op.result == '-' && (at.dest.valid() || at.type.valid()))
      report("{} gives no value", op.spelling);
    if (op.result != '-' && op.result != 'o' && !at.dest.valid())
      report("{} needs a destination", op.spelling);
    check_result(at, letter_type(op.result));
    check_labels(at, at.op == Opcode::phi ? at.argument_count : op.labels);
    if ((op.traits & trait::calls) != 0)
      return check_call(at);
    if (const std::string fault = op.arity_fault(at.argument_count); !fault.empty())
      return report("{}", fault);
    if (at.op == Opcode::constant)
      check_literal(at);
    else if (at.op == Opcode::ret)
      check_return(at);
    else
      check_signature(at, op);
  }

  void check_labels(const Instruction& at, uint32_t wanted) {
    if (at.label_count != wanted)
      report("{} takes {}, not {}", info(at.op).spelling, counted(wanted, "label"), at.label_count);
    for (const Symbol label : function_.labels(at))
      if (!labels_.contains(label))
        report("there is no label .{}", name(label));
  }

  void check_signature(const Instruction& at, const OpcodeInfo& op) {
    const auto arguments = function_.arguments(at);
    const TypeId first = arguments.empty() ? TypeId() : type_of(arguments[0]);
    const TypeId element = first.valid() ? types_.element(first) : TypeId();
    for (size_t i = 0; i < arguments.size(); ++i) {
      const char letter = op.argument(i);
      if (at.op == Opcode::phi && !variables_.contains(arguments[i]))
        continue;
      if (at.op == Opcode::free && first.valid() && types_.kind(first) == TypeKind::mvar)
        continue;
      const TypeId wanted = at.op == Opcode::set                                          ? first
                            : at.op == Opcode::phi || (at.op == Opcode::select && i != 0) ? at.type
                            : letter == 'e'                                               ? element
                                            : letter_type(letter);
      check_argument(arguments[i], wanted, letter_kind(letter));
    }
    const bool is_atomic = at.op == Opcode::aload || at.op == Opcode::astore ||
                           at.op == Opcode::xadd || at.op == Opcode::cas;
    if (is_atomic && element.valid() && element != type::integer)
      report("{} works on ptr<int>, not {}", op.spelling, types_.name(first));
    const TypeKind kind = letter_kind(op.result);
    if (op.result == 'e')
      check_result(at, element);
    else if (at.op == Opcode::id || (element.valid() && kind != TypeKind::basic))
      check_result(at, first);
    else if (kind != TypeKind::basic && at.type.valid() && types_.kind(at.type) != kind &&
             first != type::any)
      report("{} gives {}, not {}", op.spelling, kind_name(kind), types_.name(at.type));
  }

  void check_literal(const Instruction& at) {
    using Kind = Literal::Kind;
    const Kind kind = at.literal.kind;
    if (kind == Kind::missing || kind == Kind::string)
      return report("const needs a number, a bool or one character");
    if (at.has_float_literal())
      return;
    if (kind == Kind::huge)
      return report("the literal does not fit in 64 bits");
    check_result(at, kind == Kind::boolean     ? type::boolean
                     : kind == Kind::character ? type::character
                                               : type::integer);
  }

  void check_return(const Instruction& at) {
    if (function_.result.valid() && at.argument_count == 0)
      report("ret needs a value of type {}", types_.name(function_.result));
    if (at.argument_count == 0)
      return;
    if (!function_.result.valid())
      report("ret has a value, but the function has no return type");
    check_argument(function_.arguments(at)[0], function_.result);
  }

  void check_call(const Instruction& at) {
    if (at.function_count != 1)
      return report("{} takes 1 function, not {}", info(at.op).spelling, at.function_count);
    std::string fault;
    const DefinitionId id = program_.resolve(function_.module, function_.functions(at)[0], fault);
    if (!id.valid())
      return report("{}", fault);
    const Definition& callee = program_.definitions[id];
    const size_t hidden = at.op == Opcode::letcont ? 1 : 0;
    if (callee.parameters.size() != at.argument_count + hidden)
      return report("@{} takes {}, not {}", name(callee.name),
                    counted(callee.parameters.size(), "argument"), at.argument_count + hidden);
    for (size_t i = 0; i < at.argument_count; ++i)
      check_argument(function_.arguments(at)[i], callee.parameters[i + hidden].type);
    if (at.op == Opcode::spawn || at.op == Opcode::create)
      return;
    if (at.op == Opcode::spin) {
      if (callee.result != type::boolean)
        report("spin needs a function that returns bool");
      return;
    }
    check_result(at, callee.result);
    if (at.op == Opcode::letcont) {
      const TypeId first = callee.parameters[0].type;
      if (first.valid() && types_.kind(first) == TypeKind::cont)
        check_result(at, types_.element(first));
      else
        report("the first parameter of @{} must be a continuation", name(callee.name));
    } else if (at.dest.valid() != callee.result.valid()) {
      report("@{}{}", name(callee.name),
             at.dest.valid() ? " returns no value"
                             : " returns a value, so the call needs a destination");
    }
  }

  const Program& program_;
  const Types& types_;
  const Definition& function_;
  std::vector<Diagnostic>& faults_;
  Bookmark& bookmark_;
  std::unordered_map<uint32_t, TypeId> variables_;
  std::unordered_map<uint32_t, const Instruction*> labels_;
  uint32_t index_ = 0;
};

}  // namespace

std::vector<Diagnostic> check_program(const Program& program) {
  std::vector<Diagnostic> faults;
  Bookmark bookmark;
  for (const Definition& function : program.definitions)
    Checker(program, function, faults, bookmark).check();
  return faults;
}

}  // namespace briljit
