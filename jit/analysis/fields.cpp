#include "jit/analysis/fields.h"

namespace briljit::jit {
namespace {

// A tag's index is its field plus eight times the length.
std::optional<uint64_t> field_of_tag(const Function& function, Value cells, Value index) {
  const Inst* inst = &function[index];
  if (inst->op == Op::constant) {
    const Inst& source = function[function[cells].args[0]];
    const auto length =
        source.op == Op::alloc ? function.constant_of(source.args[0]) : std::nullopt;
    return length ? std::optional(inst->number - uint64_t{8} * *length) : std::nullopt;
  }
  uint64_t field = 0;
  if (inst->op == Op::add && function.is_constant(inst->args[1])) {
    field = function[inst->args[1]].number;
    inst = &function[inst->args[0]];
  }
  if (inst->op != Op::mul || function.constant_of(inst->args[1]) != 8)
    return std::nullopt;
  const Inst& length = function[inst->args[0]];
  const bool is_own =
      (length.op == Op::length || length.op == Op::whole_length) && length.args[1] == cells;
  return is_own ? std::optional(field) : std::nullopt;
}

}  // namespace

std::optional<int64_t> field_of(const Function& function, const Inst& access) {
  if (function[access.args[0]].op != Op::cells)
    return std::nullopt;
  const std::optional<uint64_t> index =
      access.shape == Shape::tag ? field_of_tag(function, access.args[0], access.args[1])
                                 : std::optional<uint64_t>(function.constant_of(access.args[1]));
  return index ? std::optional<int64_t>(access.number + *index * access.scale()) : std::nullopt;
}

}  // namespace briljit::jit
