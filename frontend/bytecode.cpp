#include "frontend/bytecode.h"

#include "base/strings.h"

namespace briljit::bytecode {
namespace {

using namespace effect;

constexpr std::pair<std::string_view, std::string_view> ops[] = {
#define X(name, fields, effects) {#name, fields},
    BYTECODE_OPS(X)
#undef X
};

struct ServiceInfo {
  std::string_view name;
  Arity arity;
  uint16_t effects;
};

constexpr uint8_t many = Arity::many;
constexpr ServiceInfo services[] = {
#define X(name, takes, gives, effects) {#name, {takes, gives}, effects},
    BYTECODE_SERVICES(X)
#undef X
};

std::string describe(const Program& program, const Module& module, const Function& function,
                     const Instruction& at) {
  std::string out(name_of(at.op));
  if (at.op == Op::constant)
    return fmt::format("{} s{} {}", out, at.a, at.constant());
  if (fields_of(at.op).ends_with('L')) {
    if (at.op == Op::service)
      out += fmt::format(" {}", name_of(static_cast<Service>(at.a)));
    else if (at.op != Op::ret)
      out += " @" +
             printable(program.names[program.definitions[module.functions[at.a].definition].name]);
    for (const Slot slot : function.inputs(at))
      out += fmt::format(" s{}", slot);
    if (at.d != 0)
      out += " ->";
    for (const Slot slot : function.outputs(at))
      out += fmt::format(" s{}", slot);
    return out;
  }
  const uint32_t values[] = {at.a, at.b, at.c, at.d};
  const uint32_t* value = values;
  for (const char field : fields_of(at.op))
    out += fmt::format("{}{}", field == 'n' ? " " : field == 't' ? " ." : " s", *value++);
  return out;
}

}  // namespace

Arity arity_of(Service service) {
  return services[static_cast<size_t>(service)].arity;
}
uint16_t effects_of(Service service) {
  return services[static_cast<size_t>(service)].effects;
}
std::string_view name_of(Service service) {
  return services[static_cast<size_t>(service)].name;
}
bool is_switching_point(Service service) {
  constexpr Service own_business[] = {Service::checkpoint, Service::leave_atomic,
                                      Service::throw_to};
  constexpr Service also_seen[] = {Service::print, Service::print_int, Service::create,
                                   Service::detach, Service::free_any};
  return effects_of(service) == all ? std::ranges::count(own_business, service) == 0
                                    : std::ranges::count(also_seen, service) != 0;
}
std::string_view name_of(Op op) {
  return ops[static_cast<size_t>(op)].first;
}
std::string_view fields_of(Op op) {
  return ops[static_cast<size_t>(op)].second;
}

FunctionId Function::started_by(const Instruction& at) const {
  if (at.op == Op::service && static_cast<Service>(at.a) == Service::create)
    return FunctionId(known_slots[inputs(at)[0]].value_or(0));
  return at.op == Op::spawn ? FunctionId(at.a) : FunctionId();
}

void Function::slots_of(const Instruction& at, std::vector<Slot>& read,
                        std::vector<Slot>& written) const {
  const uint32_t values[] = {at.a, at.b, at.c, at.d};
  const uint32_t* value = values;
  for (const char field : fields_of(at.op)) {
    const uint32_t first = *value++;
    if (field == 'L') {
      read.insert(read.end(), inputs(at).begin(), inputs(at).end());
      written.insert(written.end(), outputs(at).begin(), outputs(at).end());
    } else if (field != 'n' && field != 't') {
      const int width = field == 'p' ? 2 : field == 'W' || field == 'R' ? word_count(at.shape) : 1;
      for (int i = 0; i < width; ++i)
        (field == 'w' || field == 'W' ? written : read).emplace_back(first + i);
    }
  }
}

std::string Complaint::about(const Types& types, TypeId tag) const {
  if (wanted.empty())
    return subject;
  if (tag == type::unset)
    return if_unset;
  return fmt::format("{} must be {}, but is {}", subject, wanted, types.name(tag));
}

std::string disassemble(const Program& program, const Module& module) {
  std::string out;
  for (const Function& function : module.functions) {
    out += fmt::format("@{}: {}\n",
                       printable(program.names[program.definitions[function.definition].name]),
                       counted(function.slot_count(), "slot"));
    for (size_t pc = 0; pc < function.code.size(); ++pc)
      out += fmt::format("  {}\t{}\n", pc, describe(program, module, function, function.code[pc]));
  }
  return out;
}

}  // namespace briljit::bytecode
