#include "jit/lower/lower.h"

#include "jit/lower/lowering.h"
#include "jit/passes/passes.h"

namespace briljit::jit {

void Lowering::run() {
  // Definitions come before their uses, so that each use sees what its operands have become.
  const Graph& graph = function_.graph();
  constexpr size_t large_size = 4000;
  std::optional<LoopForest> forest;
  if (function_.value_count() > large_size)
    forest.emplace(graph);
  for (const uint32_t block : graph.order()) {
    is_in_loop_ = forest && forest->loop_of(block) != no_index;
    lower_block(BlockId(block));
  }
  function_.apply_replacements();
  for (const Value outcome : outcomes_)
    skip_test_of(outcome);
  function_.apply_replacements();
  remove_dead_code(function_);
}

// Leads each way that knows its outcome past the branch on it.
void Lowering::skip_test_of(Value outcome) {
  const BlockId block = function_[outcome].block;
  const Inst& branch = function_.terminator(block);
  if (function_[block].insts.size() != 1 || branch.op != Op::branch || branch.args[0] != outcome ||
      function_.constant_of(branch.args[1]) != 0)
    return;
  for (size_t i = function_[block].preds.size(); i-- > 0 && function_[block].preds.size() > 1;) {
    const std::optional<int64_t> known = function_.constant_of(function_[outcome].args[i]);
    if (!known)
      continue;
    const BlockId pred = function_[block].preds[i];
    const BlockId target = function_[block].succs[evaluate(branch.cond, *known, 0) ? 0 : 1];
    const size_t index = function_.pred_index(target, block);
    function_.remove_successors(pred);
    function_.add_edge(pred, target);
    for (const Value phi : function_[target].phis)
      function_[phi].args.push_back(Value(function_[phi].args[index]));
  }
  if (function_[block].preds.size() != 1)
    return;
  const Value last = function_[outcome].args[0];
  function_.replace(outcome, last);
  if (const std::optional<int64_t> known = function_.constant_of(last))
    function_.keep_only_successor(block, evaluate(branch.cond, *known, 0) ? 0 : 1);
}

void Lowering::lower_block(BlockId block) {
  const std::vector<Value> insts = function_[block].insts;
  function_[block].insts.clear();
  const Edges succs = std::exchange(function_[block].succs, {});
  const float probability = function_[block].probability;
  start(block);
  for (size_t i = 0; i < insts.size(); ++i) {
    Inst& inst = function_[insts[i]];
    function_.resolve_args(inst);
    site_ = inst.site;
    size_t results = 0;
    while (inst.is_call() && function_[insts[i + 1 + results]].op == Op::result)
      ++results;
    i += lower_inst(insts[i], std::span(insts).subspan(i + 1, results));
    BRILJIT_ASSERT(!holds_worker_);
  }
  function_[block_].succs = succs;
  function_[block_].probability = probability;
  for (const BlockId succ : succs)
    function_.set_pred(succ, function_.pred_index(succ, block), block_);
}

size_t Lowering::lower_inst(Value value, std::span<const Value> results) {
  using bytecode::Service;
  const Inst& inst = function_[value];
  if (inst.op == Op::service && lower_service(value, results))
    return results.size();
  if (inst.state.valid() && environment_.options.fails_guards)
    add_failing_guard(inst);
  if (inst.op == Op::check)
    simplify_length_test(function_[value]);
  function_[value].whole |= inst.is_lazy;
  if (inst.op == Op::whole_length) {
    function_[value].number = heap::header_offset;
    function_[value].ordered = must_see_first_stores(inst.shape);
  }
  if (inst.is_service(Service::throw_to))
    lower_throw(value);
  // clang-format off
  switch (inst.op) {
    case Op::cells: function_.replace(value, cells_of(inst.args[0])); break;
    case Op::length: function_.replace(value, make(Op::excess, make(Op::bit_or, header_of(inst.args[1]), heap::status_bits), inst.args[0])); break;
    case Op::cell_type: function_.replace(value, peek(page_of(inst.args[0]), offsetof(heap::Page, tag))); break;
    case Op::tags: lower_tags(inst); break;
    case Op::reciprocal: function_.replace(value, call_helper(Helper::reciprocal, inst.args)); break;
    case Op::note_pattern: lower_note_pattern(inst); break;
    case Op::alloc: function_.replace(value, lower_alloc(inst)); break;
    case Op::release: lower_release(inst); break;
    case Op::count: add_to_context(CONTEXT_OFFSET(instruction_count), inst.args[0]); break;
    case Op::call_cont: lower_call_cont(value, results); return results.size();
    case Op::spawn: function_.replace(value, lower_spawn(inst)); break;
    case Op::spawn_ended: function_.replace(value, lower_spawn_ended(inst)); break;
    case Op::collect: function_.replace(value, lower_collect(inst)); break;
    case Op::defer: lower_defer(inst); break;
    case Op::recall: function_.replace(value, lower_recall(inst)); break;
    case Op::note_spawn: poke_frame(inst.number, inst.args[0]); break;
    case Op::count_spawn: add_to_context(CONTEXT_OFFSET(worker.threads_created), constant(1)); break;
    case Op::mid_join: set_mid_join(inst.number != 0); break;
    case Op::call_thread: lower_call_thread(value, results); return results.size();
    case Op::finish: function_.replace(value, lower_finish(inst)); break;
    case Op::claim: function_.replace(value, lower_claim(inst)); break;
    case Op::recycle: recycle(inst.args[0]); let_go(); break;
    case Op::constant: case Op::phi: case Op::get_variable: case Op::set_variable: case Op::pin:
    case Op::state: case Op::expect_sign: case Op::expect_whole:
      BRILJIT_UNREACHABLE("the passes leave no such instruction in a block");
#define X(name, placement) case Op::name:
    IR_MACHINE_OPS(X)
#undef X
      if (inst.op == Op::numeric)
        lower_numeric(value);
      else if (!inst.checked)
        keep(value);
      else if (inst.op == Op::atomic_add)
        lower_checked_add(value);
      else
        lower_checked_load(value);
  }
  // clang-format on
  return 0;
}

void Lowering::lower_numeric(Value value) {
  const Inst& inst = function_[value];
  if (inst.kind == Kind::vector ||
      target::has_instruction(environment_.options.isa, inst.numeric()))
    return keep(value);
  const Value bits =
      call_helper(Helper::numeric, {constant(inst.number), inst.args[0], inst.args.back()});
  function_.replace(value, inst.kind == Kind::word ? bits : make({Op::cast, inst.kind, {bits}}));
}

void Lowering::add_failing_guard(const Inst& like) {
  const Value left = make(Op::add, peek_context(CONTEXT_OFFSET(guards_until_failure)), -1);
  poke_context(CONTEXT_OFFSET(guards_until_failure), left);
  Inst guard{
      .op = Op::guard, .args = {left, constant(0)}, .cond = Cond::gt, .doubt = doubt::testing};
  guard.take_state(like);
  place(std::move(guard));
}

Value Lowering::place(Inst inst) {
  inst.site = site_;
  inst.holds_worker = holds_worker_;
  return function_.append(block_, std::move(inst));
}

void Lowering::keep(Value value) {
  function_[value].block = block_;
  function_[value].holds_worker = holds_worker_;
  function_[block_].insts.push_back(value);
}

Value Lowering::peek(Value address, int64_t offset, uint8_t bytes) {
  return place(
      {.op = Op::peek, .kind = Kind::word, .args = {address}, .number = offset, .bytes = bytes});
}

void Lowering::poke(Value address, int64_t offset, Value value, uint8_t bytes) {
  place({.op = Op::poke, .args = {address, value}, .number = offset, .bytes = bytes});
}

void Lowering::poke_releasing(Value address, int64_t offset, Value value) {
  place({.op = Op::poke, .args = {address, value}, .number = offset, .ordered = true});
}

Value Lowering::peek_context(int64_t offset, uint8_t bytes) {
  return place({.op = Op::peek_context, .kind = Kind::word, .number = offset, .bytes = bytes});
}

void Lowering::poke_context(int64_t offset, Value value, uint8_t bytes) {
  place({.op = Op::poke_context, .args = {value}, .number = offset, .bytes = bytes});
}

void Lowering::add_to_context(int64_t offset, Value amount) {
  const Value count = peek_context(offset);
  hold_worker();
  poke_context(offset, make(Op::add, count, amount));
  let_go();
}

Value Lowering::peek_frame(int64_t offset) {
  return place({Op::peek_frame, Kind::word, {}, offset});
}

void Lowering::poke_frame(int64_t offset, Value value) {
  function_.record_bytes = std::max(function_.record_bytes, offset + 8);
  place({Op::poke_frame, Kind::none, {value}, offset});
}

Value Lowering::context_address(int64_t offset) {
  return place({Op::context_address, Kind::word, {}, offset});
}

Value Lowering::swap_if(Value address, int64_t offset, Value expected, Value value) {
  return place({Op::atomic_swap, Kind::word, {address, constant(0), expected, value}, offset});
}

Value Lowering::call_helper(Helper helper, Arguments args) {
  const Value result =
      place({.op = Op::helper, .kind = Kind::word, .args = std::move(args), .helper = helper});
  let_go();
  return result;
}

void Lowering::start(BlockId block, bool holds_worker) {
  block_ = block;
  holds_worker_ = holds_worker;
}

void Lowering::require(Condition condition, BlockId otherwise, float probability) {
  const BlockId next = function_.add_block();
  function_.end_with_branch(block_, condition, next, otherwise, probability);
  function_.terminator(block_).holds_worker = holds_worker_;
  block_ = next;
}

void Lowering::jump(BlockId target) {
  function_.end_with_jump(block_, target);
  function_.terminator(block_).holds_worker = holds_worker_;
}

void Lowering::leave(Merge& merge, Arguments words) {
  let_go();
  jump(merge.block);
  merge.words.push_back(std::move(words));
}

Arguments Lowering::finish(const Merge& merge) {
  start(merge.block);
  Arguments phis;
  for (size_t i = 0; i < merge.words[0].size(); ++i) {
    Arguments args;
    for (const Arguments& words : merge.words)
      args.push_back(words[i]);
    phis.push_back(args.size() == 1 ? args[0] : function_.add_phi(block_, Kind::word, args));
  }
  return phis;
}

void lower(Function& function, const Environment& environment) {
  Lowering(function, environment).run();
}

}  // namespace briljit::jit
