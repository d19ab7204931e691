// What each service orders, and what it touches that a search must know of. docs/threads.md has the
// memory model. A service that blocks is repeated without the examiner, since the thread is
// ordered when it is woken.
#include "vm/examining/examiner.h"
#include "vm/machine.h"
#include "vm/services/services.h"

namespace briljit::vm {

using bytecode::Service;
using examine::Touch;

void Examiner::prepare_to_stop(Service service, ExaminedThread* target) {
  note_change();
  if (target == &threads_.running())
    return touch(target->object(), Touch::writes);
  if (is_recording())
    trial.search->stops(target);
  if (target == nullptr)
    return await(threads_.long_gone());
  await(ordering_.tell(target->timeline));
  if (sched::Thread::state_of(target->handle) >= sched::Thread::ended)
    return;
  threads_.hold_back(*target);
  if (service == Service::suspend)
    return;
  // The value may be a pointer, for whoever joins the thread.
  ordering_.merge(target->timeline.past, tell());
  threads_.note_end(*target);
}

// Inside an atomic section a wait is an error, so it could have come too early.
void Examiner::prepare_for_thread(Runner& runner, Service service, ExaminedThread& target) {
  const bool may_wait = runner.context.worker.atomic_depth == 0;
  const bool changes =
      service == Service::join || service == Service::detach || service == Service::resume;
  if (changes)
    note_change();
  touch(target.object(), may_wait && service == Service::join   ? Touch::joins
                         : may_wait && service == Service::wait ? Touch::waits
                         : changes                              ? Touch::writes
                                                                : Touch::reads);
  if (service == Service::resume) {
    ordering_.merge(target.timeline.past, tell());
    if (is_recording())
      trial.search->resumes(target);
  } else if (service == Service::yield_to) {
    if (target.is_ready)
      trial.chooser.favour(target);
  } else if (service != Service::detach &&
             sched::Thread::state_of(target.handle) == sched::Thread::ended) {
    await(target.timeline.past);
  }
}

void Examiner::prepare(Runner& runner, Service service, Site site) {
  const uint64_t* words = runner.context.arguments();
  switch (service) {
    case Service::print:
    case Service::print_int:
      touch(shared_object::output, Touch::writes);
      return note_change();
    case Service::free_any: {
      const TypeKind kind = machine_.program.types.kind(TypeId(words[2]));
      if (kind == TypeKind::mvar)
        touch_cell(words[0], 0, Touch::writes);
      if (kind == TypeKind::mvar || kind == TypeKind::pointer)
        freeing(words[0], kind == TypeKind::mvar ? 0 : words[1], site);
      return;
    }
    case Service::join:
    case Service::wait:
    case Service::finished:
    case Service::result:
    case Service::detach:
    case Service::yield_to:
    case Service::resume:
      if (ExaminedThread* target = threads_.find(words[0]))
        prepare_for_thread(runner, service, *target);
      return;
    case Service::suspend:
    case Service::terminate:
    case Service::kill:
      return prepare_to_stop(service, threads_.find(words[0]));
    case Service::preempt:
      touch(shared_object::preemption, Touch::writes);
      return note_change();
    case Service::preemptible:
      return touch(shared_object::preemption, Touch::reads);
    case Service::take:
    case Service::put:
      memory.require_live(words[0], site);
      touch_cell(words[0], 0,
                 service == Service::take && holds_takes_ ? Touch::takes : Touch::writes);
      if (service == Service::put)
        mvars_.put(address_of(words[0]));
      return note_change();
    case Service::create:
    case Service::stash:
    case Service::unstash:
    case Service::drop_stash:
    case Service::bind:
    case Service::clock:
      return note_change();
    case Service::read_data:
    case Service::workers:
    case Service::begin_measure:
    case Service::end_measure:
    case Service::load_any:
    case Service::store_any:
    case Service::check_kind:
    case Service::check_element:
    case Service::check_speculation:
    case Service::check_int_cells:
    case Service::end_call:
    case Service::await_call:
    case Service::self:
    case Service::yield:
    case Service::checkpoint:
    case Service::enter_atomic:
    case Service::leave_atomic:
    case Service::new_mvar:
    case Service::unbind:
    case Service::throw_to:
      return;
  }
}

// For a service that has not blocked. `operand` was its first word.
void Examiner::conclude(Runner& runner, Service service, uint64_t operand, Site site) {
  const uint64_t result = runner.context.arguments()[0];
  if (service == Service::create) {
    const FunctionId function(operand);
    threads_.adopt(result, function, sites.context_below(site, function, true));
  } else if (service == Service::new_mvar || service == Service::read_data) {
    allocated(result, site);
  } else if (service == Service::resume) {
    threads_.note_resumed(runner.context.worker, *threads_.find(operand));
  } else if (service == Service::take) {
    mvars_.take(threads_.running().timeline, address_of(operand));
  } else if (service == Service::put) {
    if (ExaminedThread* taker = threads_.woken_taker)
      mvars_.take(taker->timeline, address_of(operand));
  } else if (service == Service::join || service == Service::detach || service == Service::kill ||
             service == Service::terminate) {
    threads_.forget_if_stale(threads_.find(operand));
  }
}

jit::Exit Examiner::serve(Runner& runner, Service service, Site site) {
  const sched::Worker& worker = runner.context.worker;
  ExaminedThread& thread = threads_.running();
  const uint64_t operand = runner.context.arguments()[0];
  const bool was_in_section = worker.atomic_depth != 0;
  prepare(runner, service, site);
  if ((service == Service::print || service == Service::print_int) &&
      ++prints_ <= trial.prints_to_omit)
    return jit::Exit::none;
  threads_.woken_taker = nullptr;
  const jit::Exit exit = run_service(runner, service);
  if (!was_in_section && worker.atomic_depth != 0) {
    touch(shared_object::sections, Touch::writes);
    await(sections_);
  } else if (was_in_section && worker.atomic_depth == 0) {
    sections_ = tell();
  }
  if (runner.stop == sched::Stop::blocked) {
    thread.block =
        service == Service::take ? ExaminedThread::Block::taking : ExaminedThread::Block::waiting;
    thread.joined = service == Service::join ? operand : 0;
  } else {
    conclude(runner, service, operand, site);
  }
  if (runner.stop == sched::Stop::none)
    return exit;
  count_ticks();
  thread.next_step.kind = Step::Kind::wakes;
  thread.awaited_thread = thread.awaited_mvar = 0;
  if (runner.stop != sched::Stop::yielded ||
      !trial.chooser.goes_on(thread, examine::Point::yield, 0))
    return exit;
  runner.stop = sched::Stop::none;
  return service == Service::throw_to ? exit : jit::Exit::none;
}

}  // namespace briljit::vm
