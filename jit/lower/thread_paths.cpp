// Spawns and joins, as far as they need no other worker. sched/hiding.cpp explains why they need no
// atomic operation either.
#include "jit/lower/lowering.h"

namespace briljit::jit {

using sched::Call;
using sched::Latent;
using sched::Thread;

Value Lowering::atomic_depth() {
  return peek_context(CONTEXT_OFFSET(worker.atomic_depth), sizeof(sched::Worker::atomic_depth));
}

void Lowering::set_mid_join(bool is_set) {
  poke_context(CONTEXT_OFFSET(worker.is_mid_join), constant(is_set ? 1 : 0),
               sizeof(sched::Worker::is_mid_join));
}

// The worker is held from here.
Value Lowering::new_record() {
  const BlockId again = function_.add_block();
  const BlockId refill = function_.add_block();
  jump(again);
  start(refill);
  call_helper(Helper::refill_threads);
  jump(again);

  start(again);
  const Value record = peek_context(CONTEXT_OFFSET(worker.unused_threads));
  hold_worker();
  require({Cond::ne, record, constant(0)}, refill);
  poke_context(CONTEXT_OFFSET(worker.unused_threads), peek(record, offsetof(Thread, next_unused)));
  poke(record, offsetof(Thread, key), peek_context(CONTEXT_OFFSET(worker.key)));
  return record;
}

Value Lowering::lower_spawn_ended(const Inst& inst) {
  const Value record = new_record();
  const bool has_value = environment_.module.functions[inst.number].result_type.valid();
  for (size_t i = has_value ? 0 : inst.args.size() - 1; i < inst.args.size(); ++i)
    poke(record, static_cast<int64_t>(sizeof(Thread) + 8 * i), inst.args[i]);
  const Value handle = make(Op::sub, peek(record, offsetof(Thread, word)), Thread::unused);
  poke_releasing(record, offsetof(Thread, word), make(Op::add, handle, Thread::ended));
  let_go();
  return handle;
}

Value Lowering::lower_spawn(const Inst& inst) {
  using Entry = sched::Deque::Entry;
  Merge done{function_.add_block()};
  const BlockId watched = function_.add_block();
  const Value record = new_record();
  poke(record, offsetof(Thread, function), constant(inst.number), sizeof(Thread::function));
  if (environment_.module.functions[inst.number].has_several_spawns())
    poke(record, offsetof(Thread, spawn_index),
         constant(environment_.index_of_spawn(function_, inst)), sizeof(Thread::spawn_index));
  for (size_t i = 0; i < inst.args.size(); ++i)
    poke(record, static_cast<int64_t>(sizeof(Thread) + 8 * i), inst.args[i]);
  const Value handle = make(Op::sub, peek(record, offsetof(Thread, word)), Thread::unused);
  poke_releasing(record, offsetof(Thread, word), handle);
  const Value cursor = peek_context(CONTEXT_OFFSET(worker.deque.cursor));
  poke(cursor, offsetof(Entry, handle), handle);
  poke(cursor, offsetof(Entry, spawner), place({Op::frame_address, Kind::word}));
  const Value advanced = make(Op::add, cursor, sizeof(Entry));
  poke_context(CONTEXT_OFFSET(worker.deque.cursor), advanced);
  require({Cond::below, advanced, peek_context(CONTEXT_OFFSET(worker.deque.limit))}, watched);
  leave(done);
  start(watched, true);
  call_helper(Helper::spawned);
  leave(done);
  finish(done);
  return handle;
}

void Lowering::lower_defer(const Inst& inst) {
  static_assert(offsetof(Latent, previous) == 0 && offsetof(Latent, thread) + 8 == sizeof(Latent));
  Merge done{function_.add_block()};
  const BlockId watched = function_.add_block();
  for (size_t i = 0; i < inst.args.size(); ++i)
    poke_frame(inst.number + static_cast<int64_t>(offsetof(Latent, thread) + 8 * i), inst.args[i]);
  const Value previous = peek_context(CONTEXT_OFFSET(worker.latent));
  hold_worker();
  poke_frame(inst.number, previous);
  poke_context(CONTEXT_OFFSET(worker.latent),
               place({Op::frame_record, Kind::word, {}, inst.number}));
  let_go();
  require({Cond::ne, peek_context(CONTEXT_OFFSET(worker.deque.limit)), constant(0)}, watched);
  leave(done);
  start(watched);
  call_helper(Helper::spawned);
  leave(done);
  finish(done);
}

// Once it is off the chain, nothing can publish it. So what it says after that is final.
Value Lowering::lower_recall(const Inst& inst) {
  if (environment_.has_trait(trait::opens_section)) {
    // The service must refuse a join inside an atomic section, and needs a handle for that.
    Merge done{function_.add_block()};
    const BlockId inside = function_.add_block();
    require({Cond::eq, atomic_depth(), constant(0)}, inside);
    leave(done);
    start(inside);
    call_helper(Helper::publish);
    leave(done);
    finish(done);
  }
  const Value previous = peek_frame(inst.number);
  hold_worker();
  if (const int64_t distance = function_[inst.args[0]].number; distance != 0)
    poke_frame(inst.number + distance, previous);
  else
    poke_context(CONTEXT_OFFSET(worker.latent), previous);
  let_go();
  return peek_frame(inst.number + int64_t{offsetof(Latent, thread)});
}

void Lowering::require_hidden(Value handle, Value record, Thread::State state, BlockId moved,
                              BlockId shared, float probability) {
  const Value key = peek_context(CONTEXT_OFFSET(worker.claim_key));
  hold_worker();
  require({Cond::eq, peek(record, offsetof(Thread, word)),
           make(Op::add, handle, static_cast<int64_t>(state))},
          moved, probability);
  require({Cond::eq, peek(record, offsetof(Thread, key)), key}, shared, odds::likely);
}

// A record in its last generation is left to the runtime.
Value Lowering::stale(Value handle, BlockId otherwise) {
  const Value word = make(Op::add, handle, Thread::generation_step + Thread::unused);
  require({Cond::ne, make(Op::bit_and, word, Thread::generation_mask), constant(0)}, otherwise);
  return word;
}

// A `kill` on another worker may find the handle stale, and must then see what its thread has done.
void Lowering::consume(Value handle, Value record, BlockId otherwise) {
  if (environment_.has_trait(trait::stops))
    poke_releasing(record, offsetof(Thread, word), stale(handle, otherwise));
  else
    poke(record, offsetof(Thread, word), stale(handle, otherwise));
}

// A worker may keep a record that another spawned.
void Lowering::recycle(Value record) {
  const Value unused = peek_context(CONTEXT_OFFSET(worker.unused_threads));
  hold_worker();
  poke(record, offsetof(Thread, next_unused), unused);
  poke_context(CONTEXT_OFFSET(worker.unused_threads), record);
}

// The record has a key that its worker has left behind, so this holds on any worker.
void Lowering::claim_published(Value handle, Value record, bool keeps_record, BlockId slow) {
  require({Cond::eq, peek(record, offsetof(Thread, key)),
           peek_context(CONTEXT_OFFSET(worker.published_key))},
          slow, odds::likely);
  require({Cond::ne, peek_context(CONTEXT_OFFSET(worker.claim_key)), constant(0)}, slow);
  const Value left = make(Op::add, peek_context(CONTEXT_OFFSET(worker.unaided_claims)), -1);
  require({Cond::ge, left, constant(0)}, slow, odds::likely);
  poke_context(CONTEXT_OFFSET(worker.unaided_claims), left);
  const Value word = keeps_record ? make(Op::add, handle, Thread::called) : stale(handle, slow);
  require({Cond::eq, swap_if(record, offsetof(Thread, word), handle, word), handle}, slow);
}

Value Lowering::lower_claim(const Inst& inst) {
  const Value handle = inst.args[0];
  const Value record = inst.args[1];
  const bool keeps_record = function_[inst.args[2]].number != 0;
  const bool notes_fiber = keeps_record && environment_.has_trait(trait::stops);
  Merge done{function_.add_block()};
  const BlockId refused = function_.add_block();
  const BlockId shared = function_.add_block();
  if (environment_.module.spawned.size() > 1)
    require({Cond::eq, peek(record, offsetof(Thread, function), sizeof(Thread::function)),
             constant(inst.number)},
            refused, odds::likely);
  if (environment_.has_trait(trait::opens_section))
    require({Cond::eq, atomic_depth(), constant(0)}, refused);
  require_hidden(handle, record, Thread::ready, refused, shared);
  if (notes_fiber)
    poke(record, offsetof(Thread, fiber), peek_context(CONTEXT_OFFSET(worker.fiber)));
  if (keeps_record)
    poke(record, offsetof(Thread, word), make(Op::add, handle, Thread::called));
  else
    consume(handle, record, refused);
  leave(done, {constant(1)});
  start(shared);
  if (!notes_fiber) {
    const BlockId slow = function_.add_block();
    claim_published(handle, record, keeps_record, slow);
    leave(done, {constant(1)});
    start(slow);
  }
  leave(done, {call_helper(Helper::claim, {handle, constant(keeps_record ? 1 : 0)})});
  start(refused);
  leave(done, {constant(0)});
  return outcomes_.emplace_back(finish(done)[0]);
}

Value Lowering::lower_collect(const Inst& inst) {
  Merge done{function_.add_block()};
  const BlockId refused = function_.add_block();
  require_hidden(inst.args[0], inst.args[1], Thread::ended, refused, refused, odds::fair);
  consume(inst.args[0], inst.args[1], refused);
  leave(done, {constant(1)});
  start(refused);
  leave(done, {constant(0)});
  return outcomes_.emplace_back(finish(done)[0]);
}

// A fiber may be split at any Call, so it must not stop between making one and calling.
void Lowering::lower_call_thread(Value call, std::span<const Value> results) {
  Inst& inst = function_[call];
  const bool can_split = environment_.has_trait(trait::stops);
  const uint32_t result_words = environment_.module.functions[inst.number].result_words;
  poke_frame(offsetof(Call, thread), inst.args[0]);
  poke_frame(offsetof(Call, previous), peek_context(CONTEXT_OFFSET(worker.calls)));
  poke_context(CONTEXT_OFFSET(worker.calls), place({Op::frame_record, Kind::word}));
  if (can_split) {
    // The joiner's joiner may then use its reserve here without reaching the thread's frames.
    function_.record_bytes = std::max<int64_t>(function_.record_bytes, sched::Stack::reserve);
    poke_frame(offsetof(Call, frame), place({Op::frame_address, Kind::word}));
    set_mid_join(false);
    hold_worker();
  }
  inst.op = Op::call;
  inst.args = std::vector(inst.args.begin() + 1, inst.args.end());
  keep(call);
  for (const Value result : results)
    if (function_[result].number < result_words)
      keep(result);
  if (can_split)
    set_mid_join(true);
  let_go();
  poke_context(CONTEXT_OFFSET(worker.calls), peek_frame(offsetof(Call, previous)));
  for (const Value result : results)
    if (function_[result].number == result_words)
      function_.replace(result, peek_frame(offsetof(Call, thread)));
}

Value Lowering::lower_finish(const Inst& inst) {
  const Value handle = inst.args[0];
  const Value record = inst.args[1];
  Merge done{function_.add_block()};
  const BlockId refused = function_.add_block();
  require_hidden(handle, record, Thread::called, refused, refused);
  if (inst.number != 0) {
    consume(handle, record, refused);
    recycle(record);
  } else {
    for (size_t i = 2; i < inst.args.size(); ++i)
      poke(record, static_cast<int64_t>(sizeof(Thread) + 8 * (i - 2)), inst.args[i]);
    poke_releasing(record, offsetof(Thread, word), make(Op::add, handle, Thread::ended));
  }
  leave(done, {constant(1)});
  start(refused);
  leave(done, {constant(0)});
  return outcomes_.emplace_back(finish(done)[0]);
}

}  // namespace briljit::jit
