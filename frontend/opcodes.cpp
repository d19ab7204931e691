#include "frontend/opcodes.h"

#include <algorithm>
#include <array>
#include <numeric>

#include "base/strings.h"

namespace briljit {
namespace {

using namespace trait;

constexpr OpcodeInfo table[] = {
#define X(identifier, ...) {__VA_ARGS__},
    BRIL_OPCODES(X)
#undef X
};
static_assert(std::all_of(table, table + static_cast<size_t>(Opcode::label),
                          [](const OpcodeInfo& op) { return !op.spelling.empty(); }) &&
              std::all_of(table + static_cast<size_t>(Opcode::label), std::end(table),
                          [](const OpcodeInfo& op) { return op.spelling.empty(); }));

constexpr auto by_spelling = [] {
  std::array<uint8_t, static_cast<size_t>(Opcode::label)> order{};
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(),
            [](uint8_t a, uint8_t b) { return table[a].spelling < table[b].spelling; });
  return order;
}();

}  // namespace

uint32_t OpcodeInfo::min_arguments() const {
  return arguments.size() - (arguments.ends_with('?') || arguments.ends_with('*') ? 2 : 0);
}

uint32_t OpcodeInfo::max_arguments() const {
  return arguments.ends_with('*') ? UINT32_MAX
                                  : arguments.size() - (arguments.ends_with('?') ? 1 : 0);
}

char OpcodeInfo::argument(size_t index) const {
  return arguments[std::min<size_t>(index, min_arguments())];
}

std::string OpcodeInfo::arity_fault(size_t count) const {
  if (count >= min_arguments() && count <= max_arguments())
    return "";
  const std::string least =
      min_arguments() == max_arguments() ? "" : fmt::format("{} or ", min_arguments());
  return fmt::format("{} takes {}{}, not {}", spelling, least, counted(max_arguments(), "argument"),
                     count);
}

const OpcodeInfo& info(Opcode opcode) {
  return table[static_cast<size_t>(opcode)];
}

Opcode find_opcode(std::string_view spelling) {
  const auto* found =
      std::partition_point(by_spelling.begin(), by_spelling.end(),
                           [&](uint8_t index) { return table[index].spelling < spelling; });
  return found != by_spelling.end() && table[*found].spelling == spelling
             ? static_cast<Opcode>(*found)
             : Opcode::unknown;
}

TypeId letter_type(char letter) {
  const size_t at = std::string_view("ibfct").find(letter);
  return at == std::string_view::npos ? TypeId() : TypeId(type::integer + at);
}

TypeKind letter_kind(char letter) {
  return letter == 'p'   ? TypeKind::pointer
         : letter == 'm' ? TypeKind::mvar
         : letter == 'k' ? TypeKind::cont
                         : TypeKind::basic;
}

std::string_view kind_name(TypeKind kind) {
  return kind == TypeKind::pointer ? "a pointer"
         : kind == TypeKind::mvar  ? "an mvar"
                                   : "a continuation";
}

}  // namespace briljit
