// The part of an emitter that is the same for every processor: the walk over the blocks, the paths
// out of line, the calling convention, moves that happen at once, and the tables of MachineCode.
#pragma once

#include <map>

#include "jit/backend/asmjit_versions.h"
#include "jit/backend/machine_code.h"

namespace briljit::jit {

using assembly::Label;

// One instruction with the places of its result, operands and temporaries.
struct Placement {
  const Inst& inst;
  Location result;
  std::span<const Location> operands;
  std::array<Register, 2> temporaries;
  bool is_used;
};

class CodeWriter {
 public:
  explicit CodeWriter(const Allocated& allocated);
  CodeWriter(const CodeWriter&) = delete;
  CodeWriter& operator=(const CodeWriter&) = delete;
  virtual ~CodeWriter() = default;

 protected:
  // A function that calls nothing may use this much without a check. The rest of the reserve is for
  // its return address, its frame pointer, and the return address of a helper.
  static constexpr uint32_t unchecked_frame_bytes = sched::Stack::reserve - 3 * sizeof(void*);

  MachineCode write(asmjit::BaseAssembler& assembler);

  // What a back end provides.
  // At the start of each block. `is_called` if that is where the function's callers arrive.
  virtual void emit_start(bool is_called, bool builds_frame) = 0;
  // It may look at the actions that follow in the block.
  virtual void emit_action(const Placement& at, std::span<const Action> following) = 0;
  virtual void emit_trap() = 0;
  virtual void jump(const Label& target) = 0;
  // These two leave the flags alone, and the registers that scratch_for() gives.
  virtual void move(const Location& to, const Location& from) = 0;
  virtual void store_in_context(size_t offset, const Location& from) = 0;
  virtual Register scratch_for(Kind kind) const = 0;
  // Tells a stub which helper, service or function is meant.
  virtual void set_request(uint32_t number) = 0;
  virtual void call_stub(size_t offset_in_context) = 0;
  // A call for target::link_call(). Returns the offset that that takes.
  virtual uint32_t emit_linked_call() = 0;
  // Jumps to the target with the index `subject - first`, or goes on if there is none.
  virtual void emit_jump_table(const Location& subject, int64_t first,
                               std::span<const Label> targets) = 0;

  // code_writer.cpp
  uint32_t offset() const { return static_cast<uint32_t>(assembler_->offset()); }
  Label new_label() { return assembly::new_label(*assembler_); }
  // Bytes that the listing does not show.
  void embed_silently(std::span<const uint8_t> bytes);
  Kind kind_of(const Location& location) const { return function_[location.value].kind; }
  Placement placement(const Action& action) const;
  using Return = MachineCode::Return;
  void note_line(SiteId site);
  void note_return_place(Return place);
  void mark_unsafe_from(size_t start);
  // The label of code that is placed after the function's body. It ends by jumping somewhere.
  Label out_of_line(std::function<void()> body);
  Label pooled_label(const std::array<int64_t, 4>& lanes, uint32_t bytes);
  size_t pool_bytes() const { return pool_.size() * sizeof(std::array<int64_t, 4>); }  // At most.
  void jump_to(BlockId target);
  // Whether a branch should jump to its second successor, and go on to its first.
  bool flips_branch() const;
  Label label_of(BlockId block) const { return labels_[destinations_[block]]; }
  Label failure_of_check(const Placement& check);
  Label failure_of_guard(const Placement& guard, uint32_t retry_offset = no_index);
  bool is_mask_for_branch(const Placement& mask, std::span<const Action> following) const;

  // code_writer_calls.cpp
  static size_t argument_offset(size_t index) { return sizeof(Context) + 8 * index; }
  // The word of the arguments that a parameter or a result is in, unless it came in a register.
  std::optional<size_t> argument_in_context(const Inst& inst) const;
  void pass_words(std::span<const Location> words);
  // Puts the results in their registers, and the frame and the stack in the next two.
  void pass_unwound_words(const Placement& at);
  void emit_call(const Placement& at);
  void note_call(Fault fault = Fault::complaint, int64_t detail = 0);
  void call_helper(Helper helper, Fault fault = Fault::complaint, int64_t detail = 0);
  void call_helper_of(const Placement& at);
  void move_all(std::vector<Move> moves);

  const Environment& environment_;
  const Function& function_;
  const Assignment& assignment_;
  const RegisterRules& rules_;
  MachineCode code_;
  std::vector<uint32_t> use_counts_;
  uint32_t frame_bytes_;
  bool makes_calls_ = false;
  bool has_floats_ = false;
  BlockId block_;

 private:
  struct OutOfLine {
    Label label;
    SiteId site;
    BlockId block;
    std::function<void()> body;
  };

  void add_line(MachineCode::Line line);
  void emit_blocks();
  void emit_block(BlockId block);

  // code_writer_tables.cpp
  const Inst* inner_test(BlockId block, const Location& subject) const;
  bool is_table_test(const Placement& at) const;
  void try_jump_table(const Placement& root);

  const Cfg& cfg_;
  const std::function<bool(FunctionId)>& is_compiled_;
  assembly::Buffer buffer_;
  asmjit::BaseAssembler* assembler_ = nullptr;
  std::vector<Label> labels_;
  std::vector<BlockId> destinations_;
  std::vector<bool> is_in_table_;
  std::vector<OutOfLine> out_of_line_;
  std::map<std::pair<uint32_t, std::array<int64_t, 4>>, Label, std::greater<>> pool_;
  BlockId next_block_;
  SiteId site_;
  Value emitted_;  // Invalid out of line.
};

}  // namespace briljit::jit
