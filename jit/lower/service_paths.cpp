// MVars, the results and handles of threads, and continuations, as far as they do not block.
#include "jit/lower/lowering.h"
#include "sched/mvar.h"

namespace briljit::jit {

using bytecode::Service;
using sched::MVar;
using sched::Thread;

bool Lowering::lower_service(Value service, std::span<const Value> results) {
  const Inst inst = function_[service];
  if (inst.is_service(Service::new_mvar) && function_.is_constant(inst.args[0])) {
    const Value mvar = new_mvar(inst);
    for (const Value result : results)
      function_.replace(result, mvar);
    return true;
  }
  const bool frees_mvar =
      inst.is_service(Service::free_any) && function_.is_constant(inst.args[2]) &&
      environment_.program.types.kind(TypeId(function_[inst.args[2]].number)) == TypeKind::mvar;
  const bool is_of_mvar = inst.is_service(Service::take) || inst.is_service(Service::put);
  // A join finds a hidden thread ended only after a `wait`.
  const bool reads_result =
      inst.is_service(Service::result) ||
      (inst.is_service(Service::join) && environment_.has_trait(trait::observes));
  if (!is_of_mvar && !frees_mvar && !reads_result && !inst.is_service(Service::self))
    return false;
  Merge done{function_.add_block()};
  const BlockId slow = function_.add_block();
  leave(done, is_of_mvar     ? access_mvar(inst, results, slow)
              : frees_mvar   ? free_mvar(inst, slow)
              : reads_result ? read_result(inst, results, slow)
                             : find_self(results, slow));
  start(slow);
  keep(service);
  Arguments words;
  for (const Value result : results)
    words.push_back(place(function_[result]));
  leave(done, words);
  const Arguments phis = finish(done);
  for (size_t i = 0; i < results.size(); ++i)
    function_.replace(results[i], phis[i]);
  return true;
}

Value Lowering::new_mvar(const Inst& inst) {
  const Value reference = lower_alloc({.op = Op::alloc,
                                       .args = {constant(1)},
                                       .number = function_[inst.args[0]].number,
                                       .whole = true});
  const Value mvar = cells_of(reference);
  poke(mvar, offsetof(MVar, state), constant(MVar::empty));
  poke(mvar, offsetof(MVar, takers), constant(0));
  return reference;
}

Arguments Lowering::free_mvar(const Inst& inst, BlockId slow) {
  const Value mvar = cells_of(inst.args[0]);
  require({Cond::above, make(Op::bit_or, header_of(mvar), heap::whole_bit), inst.args[0]}, slow);
  require({Cond::below_eq, peek(mvar, offsetof(MVar, state)), constant(MVar::full)}, slow);
  lower_release({.op = Op::release, .args = {inst.args[0], mvar}});
  return {};
}

// Whoever finds the MVar `busy` spins, so the worker must not be taken away in between.
Arguments Lowering::access_mvar(const Inst& inst, std::span<const Value> results, BlockId slow) {
  const bool takes = inst.is_service(Service::take);
  const auto word_offset = [](int64_t word) {
    return static_cast<int64_t>(offsetof(MVar, value)) + 8 * word;
  };
  const Value expected = constant(takes ? MVar::full : MVar::empty);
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
  poke_releasing(mvar, offsetof(MVar, state), constant(takes ? MVar::empty : MVar::full));
  return words;
}

Arguments Lowering::read_result(const Inst& inst, std::span<const Value> results, BlockId slow) {
  const Value handle = inst.args[0];
  const Value record =
      make(Op::shl, make(Op::shr, handle, Thread::address_shift), Thread::alignment_shift);
  require_hidden(handle, record, Thread::ended, slow, slow);
  if (inst.is_service(Service::join)) {
    consume(handle, record, slow);
    recycle(record);
    if (environment_.has_trait(trait::stops))
      set_mid_join(false);
  }
  Arguments words;
  for (const Value result : results)
    words.push_back(peek(record, int64_t{sizeof(Thread)} + 8 * function_[result].number));
  return words;
}

Arguments Lowering::find_self(std::span<const Value> results, BlockId slow) {
  const Value call = peek_context(CONTEXT_OFFSET(worker.calls));
  hold_worker();
  require({Cond::ne, call, constant(0)}, slow, odds::likely);
  const Value thread = peek(call, offsetof(sched::Call, thread));
  // This is Unnamed::is_in().
  require({Cond::eq, make(Op::bit_and, thread, 1), constant(0)}, slow, odds::likely);
  return std::vector(results.size(), thread);
}

// A throw to the innermost continuation, within one stack segment and one atomic section, and past
// no latent spawn. Any other goes on to the service. A split changes these fields and the record.
void Lowering::lower_throw(Value service) {
  const Arguments& args = function_[service].args;
  const BlockId slow = function_.add_block();
  const Value record = peek_context(CONTEXT_OFFSET(continuation));
  hold_worker();
  require({Cond::ne, record, constant(0)}, slow);
  require({Cond::eq, make(Op::bit_and, args[0], ~bytecode::binding::mask),
           peek(record, offsetof(Continuation, serial))},
          slow, odds::likely);
  require({Cond::eq, peek_context(CONTEXT_OFFSET(stack_limit)),
           peek(record, offsetof(Continuation, stack_limit))},
          slow);
  require({Cond::eq, atomic_depth(), peek(record, offsetof(Continuation, atomic_depth))}, slow);
  if (!environment_.module.spawned.empty()) {
    require({Cond::eq, peek_context(CONTEXT_OFFSET(worker.calls)),
             peek(record, offsetof(Continuation, thread))},
            slow);
    // Those at higher addresses are older than the letcont. Null wraps round to be among them.
    require(
        {Cond::above_eq, make(Op::add, peek_context(CONTEXT_OFFSET(worker.latent)), -1), record},
        slow);
  }
  place({Op::unwind,
         Kind::none,
         {peek(record, offsetof(Continuation, frame)),
          make(Op::sub, record, target::return_slot_bytes), args[1], args[2], args[3]}});
  start(slow);
}

void Lowering::lower_call_cont(Value call, std::span<const Value> results) {
  const Value serial = peek_context(CONTEXT_OFFSET(next_serial));
  hold_worker();
  poke_context(CONTEXT_OFFSET(next_serial), make(Op::add, serial, Context::serial_step));
  poke_frame(offsetof(Continuation, serial), serial);
  poke_frame(offsetof(Continuation, frame), place({Op::frame_address, Kind::word}));
  poke_frame(offsetof(Continuation, previous), peek_context(CONTEXT_OFFSET(continuation)));
  poke_frame(offsetof(Continuation, stack_limit), peek_context(CONTEXT_OFFSET(stack_limit)));
  poke_frame(offsetof(Continuation, atomic_depth), atomic_depth());
  poke_frame(offsetof(Continuation, thread), peek_context(CONTEXT_OFFSET(worker.calls)));
  poke_context(CONTEXT_OFFSET(continuation), place({Op::frame_record, Kind::word}));
  let_go();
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
  const Value previous = peek_frame(offsetof(Continuation, previous));
  hold_worker();
  poke_context(CONTEXT_OFFSET(continuation), previous);
  let_go();
}

}  // namespace briljit::jit
