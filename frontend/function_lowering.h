// Lowers one function to bytecode. The work is spread by topic: lower_values.cpp has slots and
// checks, lower_core.cpp blocks, arithmetic and calls, lower_memory.cpp the heap, and
// lower_threads.cpp threads, MVars and continuations.
#pragma once

#include "frontend/inference.h"
#include "frontend/numbering.h"

namespace briljit {

// What the lowerings of all functions share.
struct ModuleLowering {
  const Program& program;
  bytecode::Module& module;
  Numbering numbering;
  Trust trust{program.types};
  std::unordered_map<uint32_t, uint32_t> cell_type_indices{};
  std::vector<bool> is_spawned{};  // For each definition.
  bool accesses_unknown_cells = false;
};

class FunctionLowering {
 public:
  FunctionLowering(ModuleLowering& shared, bytecode::FunctionId id);
  void lower();

 private:
  using Slot = bytecode::Slot;
  using Op = bytecode::Op;
  using Service = bytecode::Service;
  using Slots = std::vector<Slot>;

  // A value in up to three consecutive slots: first, second and tag.
  struct Operand {
    Slot slot;
    Shape shape = Shape::word;
    Fact fact{};
    Variable variable{};

    Slot second() const { return Slot(slot + 1); }
    Slot tag() const { return Slot(slot + 2); }
  };

  // lower_values.cpp
  uint32_t emit(Op op, uint32_t a = 0, uint32_t b = 0, uint32_t c = 0, uint32_t d = 0);
  void emit_constant(Slot slot, int64_t value);
  void emit_move(Slot to, Slot from);
  void emit_list(Op op, uint32_t a, const Slots& inputs, const Slots& outputs);
  void emit_switch_point();
  void emit_service(Service service, const Slots& inputs, const Slots& outputs = {});
  // A branch whose true edge falls through; `land` gives it, or a jump, its other target.
  uint32_t emit_if(Slot condition);
  uint32_t emit_if_equal(Slot left, Slot right);
  void land(uint32_t pc);
  Slot new_slots(int count, bool real = false);
  Slot constant_slot(int64_t value, bool real);
  Slot constant(int64_t value);
  Operand temporary(Fact fact);
  Shape shape_of(Fact fact) const;
  Operand locate(Variable variable, uint32_t value);
  Operand argument(uint32_t index);
  Operand destination();
  // The destination, with its tag already written.
  Slot result();
  void assign(const Operand& to, const Operand& from);
  Slot tag_of(const Operand& operand);
  Slots words(const Operand& operand, Shape shape);
  uint32_t complaint(bytecode::Complaint complaint);
  uint32_t complaint(const Operand& operand, std::string wanted);
  void trap(std::string message);
  // Each emits the checks that are needed, and returns the operand with what is known after them.
  Operand expect_above(Operand operand, TypeId lowest_refused);
  Operand expect(Operand operand, TypeId wanted);
  Operand expect_kind(Operand operand, TypeKind kind);
  Operand expect_declared(Operand operand, Place place, TypeId declared);
  Slot typed_argument(uint32_t index);

  // lower_core.cpp
  void place_parameters();
  void lower_block(uint32_t block, uint32_t following);
  void count_from(const FlowBlock& block, size_t first);
  void lower_step();
  void lower_constant();
  void lower_parameter();
  void lower_copy();
  void lower_stash();
  void lower_unary(Op op, uint32_t extra = 0);
  void lower_binary(Op op, bool swapped = false);
  void lower_logic(Op op);
  void lower_negation();
  void lower_numeric();
  void lower_assertion();
  void lower_extreme(Op less, bool greatest);
  void lower_select();
  void lower_print();
  void lower_branch(const FlowBlock& block);
  void lower_return();
  Slots call_arguments(size_t hidden = 0);
  Operand emit_call(Op op, const Slots& arguments, TypeId result_type);
  void receive(Operand returned, TypeId result_type);

  // lower_memory.cpp
  uint32_t cell_type_index(TypeId tag);
  void lower_alloc();
  void lower_free();
  void lower_length();
  void lower_ptradd();
  Operand accessed_pointer();
  void emit_access(bool stores, Slot value, const Operand& pointer, uint32_t complaint = 0);
  void lower_load();
  void lower_store();
  void lower_atomic_access(Op op);

  // lower_threads.cpp
  void lower_service(Service service);
  void lower_for_each_thread(Service service);
  void lower_spawn();
  void lower_thread_value(Service service);
  void note_thread_result(const Operand& value);
  void lower_terminate();
  void lower_atomic_call();
  void lower_new_mvar();
  void lower_take();
  void lower_put();
  Slots element_words(const Operand& container, Operand value);
  void lower_letcont();
  void lower_applycont();
  void lower_throw();

  const Instruction& instruction() const { return definition_.instructions[step_->origin]; }
  const Definition& callee() const { return program_.definitions[step_->detail]; }
  bytecode::FunctionId callee_id() const {
    return shared_.numbering.callee_of(id_, DefinitionId(step_->detail));
  }
  Fact declared(Place place, TypeId type) const { return shared_.trust.fact(place, type); }
  TypeId element_of(const Operand& container) const {
    return container.fact.type.valid() ? types_.element(container.fact.type) : TypeId();
  }

  ModuleLowering& shared_;
  const Program& program_;
  const Types& types_;
  bytecode::Function& out_;
  const Definition& definition_;
  bytecode::FunctionId id_;
  bool is_entry_;
  bool starts_threads_;
  Flow flow_;
  Graph graph_;
  Inference inference_;

  const Step* step_ = nullptr;
  uint32_t access_ = 0;  // The first access of the current step.
  uint32_t origin_ = 0;
  Slot count_;
  std::vector<Operand> parameters_;
  std::unordered_map<uint64_t, Slot> variable_slots_;
  std::unordered_map<int64_t, Slot> constant_slots_[2];
  std::unordered_map<uint32_t, Slot> constant_values_;
  // Temporaries of each shape, reused by every step.
  Slots temporaries_[shape_count];
  size_t temporaries_used_[shape_count] = {};
  std::vector<uint32_t> block_starts_;
  std::vector<uint32_t> block_jumps_;  // Instructions whose targets are still block numbers.
};

}  // namespace briljit
