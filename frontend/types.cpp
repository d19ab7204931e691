#include "frontend/types.h"

#include "base/strings.h"

namespace briljit {
namespace {
constexpr std::string_view builtin_names[] = {"nothing", "undef",  "int", "bool",    "float",
                                              "char",    "thread", "any", "pointer", "mvar"};
}

Types::Types() {
  for (const std::string_view name : builtin_names)
    entries_.push_back({TypeKind::basic, std::string(name)});
  entries_[type::pointer].kind = TypeKind::pointer;
}

TypeId Types::intern(TypeKind kind, std::string_view name, TypeId element) {
  const auto [entry, added] = ids_.try_emplace({std::string(name), element}, entries_.size());
  if (added)
    entries_.push_back({kind, std::string(name), element});
  return entry->second;
}

TypeId Types::named(std::string_view name) {
  for (uint32_t id = type::integer; id <= type::any; ++id)
    if (name == builtin_names[id])
      return TypeId(id);
  return intern(TypeKind::unknown, name, {});
}

TypeId Types::parameterised(std::string_view name, TypeId element) {
  const TypeKind kind = name == "ptr"    ? TypeKind::pointer
                        : name == "mvar" ? TypeKind::mvar
                        : name == "cont" ? TypeKind::cont
                                         : TypeKind::unknown;
  return intern(kind, name, element);
}

Shape Types::shape(TypeId id) const {
  if (kind(id) == TypeKind::pointer || kind(id) == TypeKind::cont)
    return Shape::pair;
  if (id == type::any)
    return Shape::tagged;
  if (id == type::real)
    return Shape::real;
  return id == type::boolean ? Shape::boolean : Shape::word;
}

std::string Types::name(TypeId id) const {
  const Entry& entry = entries_[id];
  return entry.element.valid() ? fmt::format("{}<{}>", entry.name, name(entry.element))
                               : entry.name;
}

bool Types::compatible(TypeId left, TypeId right) const {
  if (left == right || left == type::any || right == type::any)
    return true;
  return kind(left) == kind(right) && kind(left) != TypeKind::unknown && element(left).valid() &&
         element(right).valid() && compatible(element(left), element(right));
}

bool Types::known(TypeId id) const {
  return kind(id) != TypeKind::unknown && (!element(id).valid() || known(element(id)));
}

}  // namespace briljit
