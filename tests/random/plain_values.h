// The evaluator's values, and the operations on them that touch no state.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace briljit::testing::plain {

// Thrown by whatever the program does wrong.
struct Fault {};

inline void require(bool condition) {
  if (!condition)
    throw Fault();
}

enum class Type : uint8_t { unset, undef, integer, boolean, real, character, pointer, any };

struct Value {
  Type type = Type::unset;
  int64_t bits = 0;  // Of a pointer, the offset.
  size_t allocation = 0;

  int64_t as(Type wanted) const {
    require(type == wanted);
    return bits;
  }
};

Type type_named(const std::string& name);
Value literal(const std::string& text, Type annotation);
std::string printed(const Value& value);
// Null if `op` is no such operation.
using Operation = Value (*)(const std::vector<Value>&);
Operation find_operation(const std::string& op, size_t arity);

}  // namespace briljit::testing::plain
