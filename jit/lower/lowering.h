// The writer behind lower(). lower.cpp has the walk and the tools, heap_paths.cpp the accesses,
// `alloc` and `free`, thread_paths.cpp spawns and joins, and service_paths.cpp the rest.
#pragma once

#include "jit/environment.h"
#include "jit/ir/folder.h"

namespace briljit::jit {

// Where a field lies in the Context.
#define CONTEXT_OFFSET(field) static_cast<int64_t>(offsetof(Context, field))

class Lowering final : Folder {
 public:
  Lowering(Function& function, const Environment& environment)
      : Folder(function), environment_(environment) {}

  void run();

 private:
  // The place where the ways through one operation meet again, and what each brings.
  struct Merge {
    BlockId block;
    std::vector<Arguments> words{};
  };

  // lower.cpp
  void lower_block(BlockId block);
  // Returns how many of the results that follow the instruction it has dealt with.
  size_t lower_inst(Value value, std::span<const Value> results);
  void skip_test_of(Value outcome);
  void lower_numeric(Value value);
  void add_failing_guard(const Inst& like);
  Value place(Inst inst) override;
  void keep(Value value);
  Value peek(Value address, int64_t offset, uint8_t bytes = 8);
  void poke(Value address, int64_t offset, Value value, uint8_t bytes = 8);
  // A poke that makes the earlier ones visible to whoever reads it.
  void poke_releasing(Value address, int64_t offset, Value value);
  Value peek_context(int64_t offset, uint8_t bytes = 8);
  void poke_context(int64_t offset, Value value, uint8_t bytes = 8);
  void add_to_context(int64_t offset, Value amount);
  Value peek_frame(int64_t offset);
  void poke_frame(int64_t offset, Value value);
  Value context_address(int64_t offset);
  // The word that was there.
  Value swap_if(Value address, int64_t offset, Value expected, Value value);
  Value call_helper(Helper helper, Arguments args = {});
  // From the instruction just written, the worker must not change until let_go().
  void hold_worker() { holds_worker_ = true; }
  void let_go() { holds_worker_ = false; }
  void start(BlockId block, bool holds_worker = false);
  void require(Condition condition, BlockId otherwise, float probability = odds::certain);
  void jump(BlockId target);
  void leave(Merge& merge, Arguments words = {});
  // Goes on at the merge, and returns a phi for each word.
  Arguments finish(const Merge& merge);

  // heap_paths.cpp
  Value cells_of(Value reference);
  Value header_of(Value cells) { return peek(cells, heap::header_offset); }
  Value page_of(Value cells) { return make(Op::bit_and, cells, -int64_t{heap::page_bytes}); }
  void simplify_length_test(Inst& check);
  bool must_see_first_stores(Shape shape) const;
  void consult(const Inst& access, Helper helper, Condition condition);
  void lower_tags(const Inst& tags);
  void lower_checked_load(Value load);
  void lower_note_pattern(const Inst& inst);
  void lower_checked_add(Value add);
  bool affords_heap_path();
  Value lower_alloc(const Inst& inst);
  void fill(Value cells, Value bytes, Shape shape);
  void lower_release(const Inst& inst);

  // thread_paths.cpp
  Value atomic_depth();
  void set_mid_join(bool is_set);
  Value new_record();
  Value lower_spawn_ended(const Inst& inst);
  Value lower_spawn(const Inst& inst);
  void lower_defer(const Inst& inst);
  Value lower_recall(const Inst& inst);
  // Goes to `moved` unless the record has this state, and to `shared` unless it is hidden. The
  // worker is held from here.
  void require_hidden(Value handle, Value record, sched::Thread::State state, BlockId moved,
                      BlockId shared, float probability = odds::likely);
  // The word that makes the handle stale.
  Value stale(Value handle, BlockId otherwise);
  void consume(Value handle, Value record, BlockId otherwise);
  void recycle(Value record);
  void claim_published(Value handle, Value record, bool keeps_record, BlockId slow);
  Value lower_claim(const Inst& inst);
  Value lower_collect(const Inst& inst);
  void lower_call_thread(Value call, std::span<const Value> results);
  Value lower_finish(const Inst& inst);

  // service_paths.cpp
  // False if the service has no inline path that gives its results.
  bool lower_service(Value service, std::span<const Value> results);
  Value new_mvar(const Inst& inst);
  // Each of these goes to `slow`, or gives the results.
  Arguments access_mvar(const Inst& inst, std::span<const Value> results, BlockId slow);
  Arguments free_mvar(const Inst& inst, BlockId slow);
  Arguments read_result(const Inst& inst, std::span<const Value> results, BlockId slow);
  Arguments find_self(std::span<const Value> results, BlockId slow);
  void lower_throw(Value service);
  void lower_call_cont(Value call, std::span<const Value> results);

  const Environment& environment_;
  BlockId block_;
  SiteId site_;
  bool holds_worker_ = false;
  bool is_in_loop_ = false;             // Known only in a large function.
  std::array<size_t, 2> heap_paths_{};  // So far, outside loops and in them.
  std::vector<Value> outcomes_;  // Phis that say whether a path succeeded, for one branch each.
  std::unordered_map<uint32_t, Value> new_cells_;  // Of the references that `alloc` gave.
};

}  // namespace briljit::jit
