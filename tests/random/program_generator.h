// The generator behind random_program(). random_statements.cpp has scalars and control flow,
// random_loops.cpp the loops over arrays, random_structures.cpp records, tables and lists,
// random_objects.cpp the shapes of applications, random_locals.cpp short-lived memory and tail
// calls, and random_functions.cpp calls and the program's frame.
#pragma once

#include <map>

#include "tests/random/generators.h"
#include "tests/random/writer.h"

namespace briljit::testing {

// Every function has a few variables of each type, and arrays of at least `n` initialized cells.
class ProgramGenerator : Writer {
 public:
  ProgramGenerator(uint64_t seed, Dialect dialect);
  std::string generate();

 private:
  struct Variable {
    Text name, type;
  };
  struct Function {
    Text name;
    std::vector<Text> parameters;  // Their types, after `n`.
    Text result;
    int64_t cost;
  };

  // random_statements.cpp
  Text literal(const Text& type);
  Text operand(const Text& type);
  Text target(const Text& type) { return pick(variables_[type]); }
  Text expression(const Text& type, int depth);
  Text condition();
  // One of the operations on numbers that brili lacks. `part` gives an operand of a type.
  Text numeric(const Text& type, const std::function<Text(const Text&)>& part);
  Text scalar_type() { return one_of({"int", "int", "int", "float", "float", "bool", "char"}); }
  bool misbehaves(int percent = 4) { return faulty_ && chance(percent); }
  void block(int most);
  void statement();
  void branch();
  void tangle();
  void shadows();
  void speculation();
  void loose_variable();
  void nonsense();
  void assertion();

  // random_loops.cpp
  void nested(int trips, const Body& body);
  Variable array(const Text& element = "");
  Text cell(const Variable& array, const Text& index) {
    return value("ptr<" + array.type + ">", {"ptradd", array.name, index});
  }
  Text any_index();
  void access();
  Text remaining_cells();
  void counted_loop();
  void shift_loop();
  void array_loop();
  void matrix_loop();
  void merge_loop();
  void small_allocation();
  void dynamic_cells();

  // random_structures.cpp
  void structure();
  Text load(const Variable& array, const Text& index);
  void store(const Variable& array, const Text& index, const Text& item);
  Text accessor(const Text& type, bool stores);
  Variable filled_array(const Text& type, const Text& length);
  void fold_into(const Text& type, const Text& item);
  void fold_and_free(const Variable& array, const Text& length);
  Text combined(const Text& type, const Text& left, const Text& right);
  void record_table();
  void stencil();
  void column_sweeps();
  void growing_vector();
  void partial_array();
  void linked_list();
  void lane_loop();
  void fixed_divisor();

  // random_objects.cpp
  // An arm that runs only in or from some late round.
  void late(const Text& round, const Body& arm);
  void objects();
  void record_fields();
  void chain_of_tests();
  void late_arms();
  void neighbouring_stores();

  // random_locals.cpp
  void carried_record();
  void scratch_buffer();
  void tail_cycle();

  // random_pieces.cpp
  void long_formula();
  void pruned_search();
  void filled_in_pieces();

  // random_functions.cpp
  void declare_variables();
  void define_function();
  void recurse(const Function& self, const std::vector<Variable>& parameters);
  void define_recursion();
  void define_thrower();
  void define_main();
  std::vector<Text> call_words(const Text& op, const Function& callee);
  void call();
  void synchronisation();

  const bool portable_;
  const bool threaded_;
  const bool faulty_;
  const bool small_;  // Most are, since many short programs find more in the same time than a few
                      // long ones.
  const bool has_accessors_;
  Text accessors_;  // Their definitions.
  std::vector<Function> functions_;
  std::map<Text, std::vector<Text>> variables_;
  std::vector<Variable> arrays_;
  std::vector<Text> counters_;
  int depth_ = 0;
  int64_t repeats_ = 1;  // How often the current statement may run in one call.
  int64_t cost_ = 0;
  bool speculating_ = false;
  bool throws_ = false;
};

}  // namespace briljit::testing
