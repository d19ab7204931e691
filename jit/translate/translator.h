// Translates single bytecode instructions, spelling out their checks.
#pragma once

#include <memory_resource>

#include "jit/environment.h"
#include "jit/translate/outline.h"

namespace briljit::jit {

class Translator {
 public:
  Translator(const Environment& environment, FunctionId id, Outline& outline, Function& function);

  // Instructions are appended to this block, and may move on to a new one.
  BlockId block() const { return block_; }
  void start_block(BlockId block) {
    block_ = block;
    expected_whole_.clear();
    records_.clear();
  }
  // Stores the slots that the block wrote. The caller then gives it a terminator.
  void finish_block();

  // Any instruction but a jump, a branch or a return.
  void translate(uint32_t pc);
  Value read(uint32_t slot, Kind kind = Kind::word);
  void write(uint32_t slot, Value value);
  Kind kind_of(uint32_t slot) const { return source_.real_slots[slot] ? Kind::real : Kind::word; }
  std::vector<Value> read_all(std::span<const bytecode::Slot> slots);
  Value emit(Inst inst);
  // Adds the state before the instruction at `pc`, or within it if that is a call, to `inst`, and
  // emits that. Does nothing if the state is not to be had.
  Value emit_with_state(Inst inst, uint32_t pc);
  // For a loop that is compiled alone: the other slots are still in the interpreter's frame.
  void keep_only_in_states(std::span<const bytecode::Slot> sorted) { state_slots_ = sorted; }
  bool has_state(uint32_t pc);

 private:
  using Instruction = bytecode::Instruction;
  struct Cell {
    Value base, index;
    Value tag_index{};  // Of a tagged cell's tag, in bytes from the base.
  };
  // A reference that has been guarded to be live, and to have tagged cells.
  struct Record {
    Value reference, base, length;
  };
  struct SlotState {
    int64_t variable;
    BlockId block{};  // The one in which `value` is the slot's content.
    Value value{};
    bool dirty = false;
  };

  SlotState& state(uint32_t slot);
  Value converted(Value value, Kind kind);
  Value constant(int64_t number) { return function_.constant(number); }
  Value word(Op op, Value left, Value right);
  void binary(const Instruction& at, Op op, Kind kind);
  void compare(const Instruction& at, Cond cond);
  void check(Cond cond, Value left, Value right, Fault fault, int64_t detail = 0);
  void check_tag(const Instruction& at, Cond cond);
  void to_char(const Instruction& at);
  void numeric(const Instruction& at);
  void divide(const Instruction& at);
  uint32_t pc_of(const Instruction& at) const { return &at - source_.code.data(); }
  const std::vector<bytecode::Slot>& live_at(uint32_t pc) const;
  void expect_sign(Cond cond, Value value, const Instruction& at);

  // translate_memory.cpp
  // Goes on where the condition holds. Without a block to go to otherwise, this is a guard, and
  // `at` must have a state.
  void require(Condition condition, const Instruction& at, BlockId otherwise);
  void expect_whole_parameters();
  bool has_been_whole(const Instruction& at) const;
  // It reads the length, unless that is given.
  Cell locate(const Instruction& at, Shape shape, Fault fault, Value length = {});
  Value access(Op op, Kind kind, Arguments args, Shape shape, uint16_t effects, int64_t offset = 0,
               bool checked = false);
  bool may_hold_pattern(Shape shape) const;
  void load(const Instruction& at, Shape shape);
  void store(const Instruction& at, Shape shape);
  void access_any(const Instruction& at);
  // The two blocks are for require(): for cells of another type, and for a value that does not fit.
  void access_cells_of(const Instruction& at, TypeId type, BlockId other_cells,
                       BlockId other_value);
  Record guard_record(const Instruction& at);
  bool access_field(const Instruction& at, const Record& record);
  void write_narrow(const Instruction& at, Value first, Value tag, Value proof);
  void require_narrow(const Instruction& at, BlockId otherwise);
  void load_tagged(const Instruction& at, Value length, BlockId otherwise);
  void store_tagged(const Instruction& at, Value length, BlockId otherwise);
  void free(const Instruction& at);
  Value length_of(Value reference, Value base, Shape shape, bool has_shape = true);
  void length(const Instruction& at);
  void atomic(const Instruction& at);

  std::vector<Value> call(Op op, uint32_t target, Arguments args, size_t results);
  void call(const Instruction& at, Op op);
  void join(const Instruction& at);

  const Environment& environment_;
  FunctionId id_;
  const bytecode::Function& source_;
  Profile profile_;
  Outline& outline_;
  Function& function_;
  uint32_t live_block_ = no_index;  // The bytecode block that `live_` is for.
  std::vector<std::vector<bytecode::Slot>> live_;
  std::optional<std::span<const bytecode::Slot>> state_slots_;
  std::vector<Value> expected_whole_;  // In the current block.
  std::vector<Record> records_;        // The same, since the last call or `free`.
  BlockId block_;
  SiteId site_;
  std::pmr::monotonic_buffer_resource memory_;
  std::pmr::unordered_map<uint32_t, SlotState> slots_{&memory_};
  std::vector<SlotState*> dirty_;
  std::vector<uint32_t> spawned_;  // By this function first, and then by any.
};

}  // namespace briljit::jit
