// Services, and the fast paths of spawn, join, take, put, letcont and throw. sched/ has the same
// paths in C++.
#include "jit/x64/emitter.h"
#include "sched/mvar.h"

namespace briljit::jit::x64 {

using bytecode::Service;
using sched::MVar;
using sched::Thread;

void Emitter::emit_service(const Step& step) {
  const auto service = static_cast<Service>(step.inst.number);
  for (size_t i = 0; i < step.operands.size(); ++i)
    store(argument(i), step.operands[i]);
  const Label slow = as_.newLabel();
  const Label done = as_.newLabel();
  if (service == Service::throw_to)
    emit_throw(slow);
  if (service == Service::take || service == Service::put) {
    emit_mvar_access(service == Service::take, slow);
    as_.short_().jmp(done);
  }
  as_.bind(slow);
  as_.lea(x86::rax, x86::ptr(done));
  as_.push(x86::rax);
  as_.mov(x86::eax, step.inst.number);
  as_.jmp(CONTEXT_FIELD(service_stub));
  note_call();
  as_.bind(done);
}

void Emitter::emit_mvar_access(bool takes, const Label& slow) {
  const size_t start = as_.offset();
  const x86::Mem state = x86::qword_ptr(x86::rdi, offsetof(MVar, state));
  as_.mov(x86::rsi, argument(0));
  as_.mov(x86::rdi, pooled(heap::address_mask));
  as_.and_(x86::rdi, x86::rsi);
  as_.shl(x86::rdi, heap::address_shift);
  as_.cmp(x86::ptr(x86::rdi, -8), x86::rsi);
  as_.jbe(slow);
  as_.mov(x86::eax, takes ? MVar::full : MVar::empty);
  as_.cmp(state, x86::rax);
  as_.jne(slow);
  as_.mov(x86::ecx, MVar::busy);
  as_.lock().cmpxchg(state, x86::rcx, x86::rax);
  as_.jne(slow);
  for (int i = 0; i < 3; ++i) {
    const x86::Mem word =
        x86::qword_ptr(x86::rdi, static_cast<int32_t>(offsetof(MVar, value)) + 8 * i);
    as_.mov(x86::rax, takes ? word : argument(1 + i));
    as_.mov(takes ? argument(i) : word, x86::rax);
  }
  as_.mov(state, takes ? MVar::empty : MVar::full);
  mark_unsafe_from(start);
}

// A throw to the innermost continuation, within one stack segment and one atomic section.
void Emitter::emit_throw(const Label& slow) {
  const auto require_equal = [&](size_t offset) {
    as_.cmp(x86::rdi, x86::ptr(x86::rax, static_cast<int32_t>(offset)));
    as_.jne(slow);
  };
  as_.mov(x86::rax, CONTEXT_FIELD(continuation));
  as_.test(x86::rax, x86::rax);
  as_.jz(slow);
  as_.mov(x86::rdi, argument(0));
  as_.and_(x86::rdi, ~bytecode::binding::mask);
  require_equal(offsetof(Continuation, serial));
  as_.mov(x86::rdi, CONTEXT_FIELD(stack_limit));
  require_equal(offsetof(Continuation, stack_limit));
  as_.mov(x86::edi, x86::dword_ptr(context_register, offsetof(Context, worker.atomic_depth)));
  require_equal(offsetof(Continuation, atomic_depth));
  for (size_t i = 0; i < 3; ++i)
    as_.mov(x86::gpq(target_.arguments[i]), argument(1 + i));
  as_.mov(x86::rbp, x86::ptr(x86::rax, offsetof(Continuation, frame)));
  as_.lea(x86::rsp, x86::ptr(x86::rax, -8));
  as_.ret();
}

void Emitter::emit_call_cont(const Step& step) {
  const auto field = [](size_t offset) {
    return x86::qword_ptr(x86::rsp, static_cast<int32_t>(offset));
  };
  const x86::Gp serial = x86::gpq(target_.arguments[0]);
  pass_words(step.operands, 2);
  const size_t start = as_.offset();
  as_.mov(serial, CONTEXT_FIELD(next_serial));
  as_.add(CONTEXT_FIELD(next_serial), bytecode::binding::mask + 1);
  mark_unsafe_from(start);
  as_.mov(field(offsetof(Continuation, serial)), serial);
  as_.mov(field(offsetof(Continuation, frame)), x86::rbp);
  as_.mov(x86::rax, CONTEXT_FIELD(continuation));
  as_.mov(field(offsetof(Continuation, previous)), x86::rax);
  as_.mov(x86::rax, CONTEXT_FIELD(stack_limit));
  as_.mov(field(offsetof(Continuation, stack_limit)), x86::rax);
  as_.mov(x86::eax, x86::dword_ptr(context_register, offsetof(Context, worker.atomic_depth)));
  as_.mov(field(offsetof(Continuation, atomic_depth)), x86::rax);
  as_.mov(CONTEXT_FIELD(continuation), x86::rsp);
  emit_call(FunctionId(step.inst.number));
  as_.mov(x86::rax, field(offsetof(Continuation, previous)));
  as_.mov(CONTEXT_FIELD(continuation), x86::rax);
}

void Emitter::emit_spawn(const Step& step) {
  const size_t start = as_.offset();
  const x86::Gp record = step.temporary(0);
  const x86::Gp handle = step.out();
  const auto helper_then = [this](Helper helper, const Label& resume) {
    return out_of_line([this, helper, resume] {
      call_helper(helper);
      as_.jmp(resume);
    });
  };
  const Label again = as_.newLabel();
  const Label done = as_.newLabel();
  as_.bind(again);
  as_.mov(record, CONTEXT_FIELD(worker.unused_threads));
  as_.test(record, record);
  as_.jz(helper_then(Helper::refill_threads, again));
  as_.mov(x86::rax, x86::ptr(record, offsetof(Thread, next_unused)));
  as_.mov(CONTEXT_FIELD(worker.unused_threads), x86::rax);
  as_.lea(x86::rax, CONTEXT_FIELD(worker));
  as_.mov(x86::ptr(record, offsetof(Thread, owner)), x86::rax);
  as_.mov(x86::dword_ptr(record, offsetof(Thread, function)), step.inst.number);
  for (size_t i = 0; i < step.operands.size(); ++i)
    store(x86::ptr(record, static_cast<int32_t>(sizeof(Thread) + 8 * i)), step.operands[i]);
  as_.mov(handle, x86::ptr(record, offsetof(Thread, word)));
  as_.sub(handle, Thread::unused);
  as_.mov(x86::ptr(record, offsetof(Thread, word)), handle);
  as_.mov(x86::rax, CONTEXT_FIELD(worker.deque.cursor));
  as_.mov(x86::ptr(x86::rax), handle);
  as_.add(x86::rax, 8);
  as_.mov(CONTEXT_FIELD(worker.deque.cursor), x86::rax);
  as_.cmp(x86::rax, CONTEXT_FIELD(worker.deque.limit));
  as_.jae(helper_then(Helper::spawned, done));
  mark_unsafe_from(start);
  as_.bind(done);
}

// One exchange both claims the thread and makes its handle stale.
void Emitter::emit_claim(const Step& step) {
  const x86::Gp handle = step.in(0);
  const x86::Gp record = step.in(1);
  const x86::Gp next = step.temporary(0);
  const Label done = as_.newLabel();
  as_.xor_(step.out().r32(), step.out().r32());
  as_.lea(x86::rax, CONTEXT_FIELD(worker));
  as_.cmp(x86::rax, x86::ptr(record, offsetof(Thread, owner)));
  as_.short_().jne(done);
  if (environment_.module.spawned.size() > 1) {
    as_.cmp(x86::dword_ptr(record, offsetof(Thread, function)), step.inst.number);
    as_.short_().jne(done);
  }
  if ((environment_.module.traits & trait::excludes) != 0) {
    as_.cmp(x86::dword_ptr(context_register, offsetof(Context, worker.atomic_depth)), 0);
    as_.short_().jne(done);
  }
  as_.lea(next, x86::ptr(handle, Thread::generation_step + Thread::unused));
  as_.test(next.r32(), Thread::generation_mask);
  as_.short_().jz(done);
  as_.mov(x86::rax, handle);
  as_.lock().cmpxchg(x86::ptr(record, offsetof(Thread, word)), next, x86::rax);
  as_.sete(step.out().r8());
  as_.bind(done);
}

void Emitter::emit_recycle(const Step& step) {
  const size_t start = as_.offset();
  as_.mov(x86::rax, CONTEXT_FIELD(worker.unused_threads));
  as_.mov(x86::ptr(step.in(0), offsetof(Thread, next_unused)), x86::rax);
  as_.mov(CONTEXT_FIELD(worker.unused_threads), step.in(0));
  mark_unsafe_from(start);
}

}  // namespace briljit::jit::x64
