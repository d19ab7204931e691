// Translates single bytecode instructions, spelling out their checks.
#pragma once

#include "jit/environment.h"

namespace briljit::jit {

class Translator {
 public:
  Translator(const Environment& environment, FunctionId id, Function& function);

  // Instructions are appended to this block, and may move on to a new one.
  BlockId block() const { return block_; }
  void start_block(BlockId block) { block_ = block; }
  // Stores the slots that the block wrote. The caller then gives it a terminator.
  void finish_block();

  // Any instruction but a jump, a branch or a return.
  void translate(uint32_t pc);
  Value read(uint32_t slot, Kind kind = Kind::word);
  void write(uint32_t slot, Value value);
  Kind kind_of(uint32_t slot) const { return source_.real_slots[slot] ? Kind::real : Kind::word; }
  std::vector<Value> read_all(std::span<const bytecode::Slot> slots);
  Value emit(Inst inst);

 private:
  using Instruction = bytecode::Instruction;
  struct Cell {
    Value base, index;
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
  Value word(Op op, Value left, Value right) { return emit({op, Kind::word, {left, right}}); }
  void binary(const Instruction& at, Op op, Kind kind);
  void compare(const Instruction& at, Cond cond);
  void check(Cond cond, Value left, Value right, Fault fault, int64_t detail = 0);
  void check_tag(const Instruction& at, Cond cond);
  void to_char(const Instruction& at);

  Cell locate(uint32_t pointer, Shape shape, Fault fault);
  Value access(Op op, Kind kind, Arguments args, Shape shape, uint16_t effects, int64_t offset = 0,
               bool checked = false);
  bool may_hold_pattern(Shape shape) const;
  void load(const Instruction& at);
  void store(const Instruction& at);
  void free(const Instruction& at);
  void atomic(const Instruction& at);

  std::vector<Value> call(Op op, uint32_t target, Arguments args, size_t results);
  void call(const Instruction& at, Op op);
  void join(const Instruction& at);
  void run_claimed(const Instruction& at, FunctionId target, Value record);

  const Environment& environment_;
  FunctionId id_;
  const bytecode::Function& source_;
  Function& function_;
  BlockId block_;
  SiteId site_;
  std::unordered_map<uint32_t, SlotState> slots_;
  std::vector<SlotState*> dirty_;
  std::vector<FunctionId> join_targets_;
};

}  // namespace briljit::jit
