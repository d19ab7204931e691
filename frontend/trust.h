// Says where a declared pointer type can be believed.
//
// brili checks only that a pointer is a pointer, so one to floats, or one that has been in an
// `any`, can reach a place that is declared to point to ints. Such a place is *loose*, and what is
// read from it has cells of unknown type. Every place starts out trusted. When lowering one
// function shows that a place is loose, those that have relied on it are lowered again.
#pragma once

#include <map>
#include <set>
#include <tuple>
#include <vector>

#include "frontend/program.h"

namespace briljit {

struct Fact {
  TypeId type{};  // Invalid if no value can get here; `any` if several types can.
  bool unset = false;
  bool undef = false;

  bool operator==(const Fact&) const = default;
  // Whether the tag is known without running the program.
  bool exact() const {
    return type.valid() ? type != type::any && !unset && !undef : !(unset && undef);
  }
};

struct Place {
  enum class Kind : uint8_t {
    parameter,
    result,
    thread_result,
    // What a pointer, an MVar or a continuation holds, for one type of element. With none, it
    // stands for whichever of them a value of unknown type is.
    content,
    exposure,  // No place, but whether such a container is ever a value of unknown type.
  };

  static Place parameter(DefinitionId function, uint32_t index) {
    return {Kind::parameter, function, index};
  }
  static Place result(DefinitionId function) { return {Kind::result, function}; }
  static Place thread_result() { return {Kind::thread_result}; }
  static Place content(TypeId element) { return {Kind::content, element}; }
  bool operator<(const Place& other) const {
    return std::tie(kind, owner, index) < std::tie(other.kind, other.owner, other.index);
  }

  Kind kind;
  uint32_t owner = 0;
  uint32_t index = 0;
};

class Trust {
 public:
  explicit Trust(const Types& types) : types_(types) {}

  // The answers from now on are relied on by this function.
  void answer_for(uint32_t function) { asker_ = function; }
  // The functions whose answers have become wrong since the last call.
  std::set<uint32_t> take_misled() { return std::exchange(misled_, {}); }
  void loosen_all() { is_all_loose_ = true; }

  // What is read from a place with that declared type.
  Fact fact(Place place, TypeId declared);
  // A value of this type goes to such a place.
  void note_flow(TypeId type, Place place, TypeId declared);
  // A value of this type goes where its type is not known.
  void expose(TypeId type);
  bool is_exposed(TypeId element) { return is_loose({Place::Kind::exposure, element}); }

  // The type of every pointer that a thread ends with, or type::pointer if they differ.
  TypeId thread_pointer;

 private:
  struct Entry {
    bool is_loose = false;
    std::vector<uint32_t> askers;
  };

  bool is_loose(Place place);
  // False if it was loose already.
  bool loosen(Place place);

  const Types& types_;
  std::map<Place, Entry> places_;
  std::set<uint32_t> misled_;
  uint32_t asker_ = 0;
  bool is_all_loose_ = false;
};

}  // namespace briljit
