// Spawns, joins, MVars and continuations, as far as they need no other worker and do not block.
#include "jit/lower/lowering.h"
#include "sched/mvar.h"

namespace briljit::jit {

using sched::MVar;
using sched::Thread;

Value Lowering::atomic_depth() {
  return peek_context(CONTEXT_OFFSET(worker.atomic_depth), sizeof(sched::Worker::atomic_depth));
}

void Lowering::lower_count(const Inst& inst) {
  const Value count = peek_context(CONTEXT_OFFSET(instruction_count));
  hold_worker();
  poke_context(CONTEXT_OFFSET(instruction_count), make(Op::add, count, inst.args[0]));
  let_go();
}

Value Lowering::lower_spawn(const Inst& inst) {
  Merge done{function_.add_block()};
  const BlockId again = function_.add_block();
  const BlockId refill = function_.add_block();
  const BlockId watched = function_.add_block();
  jump(again);
  start(refill);
  call_helper(Helper::refill_threads);
  jump(again);
  start(again);
  const Value record = peek_context(CONTEXT_OFFSET(worker.unused_threads));
  hold_worker();
  require({Cond::ne, record, constant(0)}, refill);
  poke_context(CONTEXT_OFFSET(worker.unused_threads), peek(record, offsetof(Thread, next_unused)));
  poke(record, offsetof(Thread, owner), context_address(CONTEXT_OFFSET(worker)));
  poke(record, offsetof(Thread, function), constant(inst.number), sizeof(Thread::function));
  for (size_t i = 0; i < inst.args.size(); ++i)
    poke(record, static_cast<int64_t>(sizeof(Thread) + 8 * i), inst.args[i]);
  const Value handle = make(Op::sub, peek(record, offsetof(Thread, word)), Thread::unused);
  publish(record, offsetof(Thread, word), handle);
  // This is Deque::push().
  const Value cursor = peek_context(CONTEXT_OFFSET(worker.deque.cursor));
  poke(cursor, 0, handle);
  const Value advanced = make(Op::add, cursor, sizeof(sched::Handle));
  place({.op = Op::poke_context,
         .args = {advanced},
         .number = CONTEXT_OFFSET(worker.deque.cursor),
         .ordered = true});
  require({Cond::below, advanced, peek_context(CONTEXT_OFFSET(worker.deque.limit))}, watched);
  leave(done);
  start(watched, true);
  call_helper(Helper::spawned);
  leave(done);
  finish(done);
  return handle;
}

// One exchange both claims the thread and makes its handle stale. A worker may keep a record that
// another spawned, so it does no harm if the worker changes in between.
Value Lowering::lower_claim(const Inst& inst) {
  const Value handle = inst.args[0];
  const Value record = inst.args[1];
  const bytecode::Module& module = environment_.module;
  Merge done{function_.add_block()};
  const BlockId refused = function_.add_block();
  require(
      {Cond::eq, context_address(CONTEXT_OFFSET(worker)), peek(record, offsetof(Thread, owner))},
      refused);
  if (module.spawned.size() > 1)
    require({Cond::eq, peek(record, offsetof(Thread, function), sizeof(Thread::function)),
             constant(inst.number)},
            refused, odds::likely);
  if ((module.traits & trait::excludes) != 0)
    require({Cond::eq, atomic_depth(), constant(0)}, refused);
  const Value stale = make(Op::add, handle, Thread::generation_step + Thread::unused);
  require({Cond::ne, make(Op::bit_and, stale, Thread::generation_mask), constant(0)}, refused);
  leave(done, {swap_if(record, offsetof(Thread, word), handle, stale)});
  start(refused);
  leave(done, {constant(0)});
  return finish(done)[0];
}

void Lowering::lower_recycle(const Inst& inst) {
  const Value unused = peek_context(CONTEXT_OFFSET(worker.unused_threads));
  hold_worker();
  poke(inst.args[0], offsetof(Thread, next_unused), unused);
  poke_context(CONTEXT_OFFSET(worker.unused_threads), inst.args[0]);
  let_go();
}

// Whoever finds the MVar `busy` spins, so the worker must not be taken away in between.
void Lowering::lower_mvar_access(Value service, std::span<const Value> results) {
  const Inst inst = function_[service];
  const bool takes = static_cast<bytecode::Service>(inst.number) == bytecode::Service::take;
  const auto word_offset = [](int64_t word) {
    return static_cast<int64_t>(offsetof(MVar, value)) + 8 * word;
  };
  const Value expected = constant(takes ? MVar::full : MVar::empty);
  Merge done{function_.add_block()};
  const BlockId slow = function_.add_block();
  const Value mvar = cells_of(inst.args[0]);
  require({Cond::above, make(Op::bit_or, header_of(mvar), heap::whole_bit), inst.args[0]}, slow);
  require({Cond::eq, peek(mvar, offsetof(MVar, state)), expected}, slow, odds::fair);
  const Value seen = swap_if(mvar, offsetof(MVar, state), expected, constant(MVar::busy));
  function_[seen].holds_worker = true;
  hold_worker();
  require({Cond::eq, seen, expected}, slow);
  Arguments words;
  for (const Value result : results)
    words.push_back(peek(mvar, word_offset(function_[result].number)));
  for (size_t i = 1; i < inst.args.size(); ++i)
    poke(mvar, word_offset(static_cast<int64_t>(i) - 1), inst.args[i]);
  publish(mvar, offsetof(MVar, state), constant(takes ? MVar::empty : MVar::full));
  leave(done, words);
  start(slow);
  keep(service);
  words.clear();
  for (const Value result : results)
    words.push_back(place(function_[result]));
  leave(done, words);
  const Arguments phis = finish(done);
  for (size_t i = 0; i < results.size(); ++i)
    function_.replace(results[i], phis[i]);
}

// A throw to the innermost continuation, within one stack segment and one atomic section. Any other
// goes on to the service. These fields of the context move with the fiber.
void Lowering::lower_throw(Value service) {
  const Arguments& args = function_[service].args;
  const BlockId slow = function_.add_block();
  const Value record = peek_context(CONTEXT_OFFSET(continuation));
  require({Cond::ne, record, constant(0)}, slow);
  require({Cond::eq, make(Op::bit_and, args[0], ~bytecode::binding::mask),
           peek(record, offsetof(Continuation, serial))},
          slow, odds::likely);
  require({Cond::eq, peek_context(CONTEXT_OFFSET(stack_limit)),
           peek(record, offsetof(Continuation, stack_limit))},
          slow);
  require({Cond::eq, atomic_depth(), peek(record, offsetof(Continuation, atomic_depth))}, slow);
  place({Op::unwind,
         Kind::none,
         {peek(record, offsetof(Continuation, frame)),
          make(Op::sub, record, target::return_slot_bytes), args[1], args[2], args[3]}});
  start(slow);
}

void Lowering::lower_call_cont(Value call, std::span<const Value> results) {
  const Inst own_record{Op::frame_record, Kind::word, {}, sizeof(Continuation)};
  const Value serial = peek_context(CONTEXT_OFFSET(next_serial));
  hold_worker();
  poke_context(CONTEXT_OFFSET(next_serial), make(Op::add, serial, Context::serial_step));
  let_go();
  const Value record = place(own_record);
  poke(record, offsetof(Continuation, serial), serial);
  poke(record, offsetof(Continuation, frame), place({Op::frame_address, Kind::word}));
  poke(record, offsetof(Continuation, previous), peek_context(CONTEXT_OFFSET(continuation)));
  poke(record, offsetof(Continuation, stack_limit), peek_context(CONTEXT_OFFSET(stack_limit)));
  poke(record, offsetof(Continuation, atomic_depth), atomic_depth());
  poke_context(CONTEXT_OFFSET(continuation), record);
  // The continuation's two words go before the other arguments.
  Inst& inst = function_[call];
  Arguments args{serial, constant(0)};
  for (const Value arg : inst.args)
    args.push_back(arg);
  inst.op = Op::call;
  inst.args = args;
  keep(call);
  for (const Value result : results)
    keep(result);
  poke_context(CONTEXT_OFFSET(continuation),
               peek(place(own_record), offsetof(Continuation, previous)));
}

}  // namespace briljit::jit
