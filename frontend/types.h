// Bril's types, interned. A type's id is also the run-time tag of a value of that type.
#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "base/assertion.h"
#include "base/id.h"

namespace briljit {

using TypeId = Id<struct TypeTag>;

namespace type {
// The two states of a variable that holds no value come first: one compare rules out both.
constexpr TypeId unset{0};
constexpr TypeId undef{1};
constexpr TypeId integer{2};
constexpr TypeId boolean{3};
constexpr TypeId real{4};
constexpr TypeId character{5};
constexpr TypeId thread{6};
constexpr TypeId any{7};
// A pointer whose element type is known only at run time, and the tag of every pointer.
constexpr TypeId pointer{8};
// The one cell of the allocation behind an MVar.
constexpr TypeId mvar_cell{9};
// The letters of the opcode table and the types of arguments are runs of these numbers.
static_assert(are_consecutive({unset, undef, integer, boolean, real, character, thread}));
}  // namespace type

enum class TypeKind : uint8_t { basic, pointer, mvar, cont, unknown };

// How a value is held in slots, registers and cells. Each is a prefix of (first, second, tag).
// No value has the shape `tag`: it is that of the byte in which a tagged cell keeps its tag.
enum class Shape : uint8_t { word, real, boolean, pair, tagged, tag };
// Tables and bit sets are indexed by shape.
constexpr int shape_count = 6;
static_assert(static_cast<int>(Shape::tag) == shape_count - 1);

constexpr int word_count(Shape shape) {
  return shape == Shape::tagged ? 3 : shape == Shape::pair ? 2 : 1;
}
// These two give the distance between cells. A tagged one keeps only its first word there; see
// heap/tagged_cells.h.
constexpr int cell_words(Shape shape) {
  return shape == Shape::pair ? 2 : 1;
}
constexpr int cell_bytes(Shape shape) {
  return shape == Shape::boolean || shape == Shape::tag ? 1 : 8 * cell_words(shape);
}

// brili orders characters by their UTF-16 units, which puts U+E000..U+FFFF after all others. A
// char is its code point with this bit set for that range, so that an integer compare agrees.
constexpr int64_t late_char_bit = 1 << 21;
constexpr int64_t char_from_code_point(int64_t code_point) {
  return code_point >= 0xE000 && code_point <= 0xFFFF ? code_point | late_char_bit : code_point;
}

class Types {
 public:
  Types();

  TypeId named(std::string_view name);
  TypeId parameterised(std::string_view name, TypeId element);

  TypeKind kind(TypeId id) const { return entries_[id].kind; }
  // Invalid for a type without a parameter, `type::pointer` included.
  TypeId element(TypeId id) const { return entries_[id].element; }
  Shape shape(TypeId id) const;
  TypeId tag(TypeId id) const { return kind(id) == TypeKind::pointer ? type::pointer : id; }
  std::string name(TypeId id) const;
  size_t size() const { return entries_.size(); }

  // Equal, once `any` is taken to match everything.
  bool compatible(TypeId left, TypeId right) const;
  // Whether the type is built only from names that Bril defines.
  bool known(TypeId id) const;

 private:
  struct Entry {
    TypeKind kind;
    std::string name;
    TypeId element{};
  };
  TypeId intern(TypeKind kind, std::string_view name, TypeId element);

  std::vector<Entry> entries_;
  std::map<std::pair<std::string, uint32_t>, TypeId> ids_;
};

}  // namespace briljit
