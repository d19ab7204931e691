// The dispatch of services, with printing and the thread operations.
#include "vm/services/services.h"

#include <algorithm>

#include "sched/mvar.h"
#include "sched/operations.h"
#include "vm/errors/failure.h"
#include "vm/examining/examiner.h"
#include "vm/machine.h"

namespace briljit::vm {
namespace {

using bytecode::Service;
using sched::Stop;

void print(Runner& runner, const uint64_t* words) {
  const size_t room = words[0] * max_formatted_bytes + 1;
  if (runner.line.size() < room)
    runner.line.resize(room);
  char* end = runner.line.data();
  for (uint64_t i = 0; i < words[0]; ++i) {
    if (i != 0)
      *end++ = ' ';
    end =
        format_value(end, runner.machine.program.types, words[1 + 2 * i], TypeId(words[2 + 2 * i]));
  }
  *end++ = '\n';
  runner.machine.output.print_line(runner.context.worker.index, {runner.line.data(), end});
}

sched::MVar& mvar_at(Runner& runner, heap::Ref ref) {
  if (heap::length_of(ref) == 0)
    fail_with_freed_mvar(runner);
  return *reinterpret_cast<sched::MVar*>(heap::cells_of(ref));
}

Stop take(Runner& runner, uint64_t* words) {
  if (!runner.fiber->repeating)
    return mvar_at(runner, words[0]).take(runner.context.worker, words);
  sched::copy_words<3>(runner.fiber->value.data(), words);
  return Stop::none;
}

Stop put(Runner& runner, const uint64_t* words) {
  return mvar_at(runner, words[0]).put(runner.context.worker, words + 1);
}

// For the spawn at which the fiber is parked.
bytecode::SpawnIndex index_of_spawn(Runner& runner, FunctionId function) {
  const bytecode::Function& started = runner.machine.module.functions[function];
  return started.has_several_spawns() ? started.index_of_spawn(runner.sampler->parked_at()) : 0;
}

sched::Handle create(Runner& runner, FunctionId function, const uint64_t* arguments) {
  return sched::spawn_suspended(runner.context.worker, function, arguments,
                                runner.machine.module.functions[function].parameter_words,
                                index_of_spawn(runner, function));
}

Stop perform(Runner& runner, Service service) {
  sched::Worker& worker = runner.context.worker;
  uint64_t* words = runner.context.arguments();
  Examiner* const examiner = runner.machine.examiner.get();
  sched::Value value{};
  const auto giving_value = [&](Stop stop) {
    if (stop == Stop::none)
      std::copy(value.begin(), value.end(), words);
    return stop;
  };
  // clang-format off
  switch (service) {
    case Service::print: print(runner, words); break;
    case Service::print_int: runner.machine.output.print_int(worker.index, static_cast<int64_t>(words[0])); break;
    case Service::read_data: words[0] = allocate_data(runner, words[0]); break;
    case Service::clock: words[0] = examiner != nullptr ? examiner->read_clock() : sched::now_nanoseconds(); break;
    case Service::workers: words[0] = examiner != nullptr ? Examiner::workers : worker.runtime.options.workers; break;
    case Service::begin_measure: runner.machine.stopwatches->begin(runner.context, words[0]); break;
    case Service::end_measure: runner.machine.stopwatches->end(runner.context); break;
    case Service::create: words[0] = create(runner, FunctionId(words[0]), words + 1); break;
    case Service::join: worker.is_mid_join = 0; return giving_value(sched::join(worker, words[0], value));
    case Service::wait: worker.is_mid_join = 0; return sched::wait(worker, words[0]);
    case Service::end_call: worker.is_mid_join = 0; end_call(runner, words); break;
    case Service::await_call: return await_call(runner, words);
    case Service::finished: words[0] = sched::finished(worker, words[0]) ? 1 : 0; break;
    case Service::result: value = sched::result(worker, words[0]); return giving_value(Stop::none);
    case Service::detach: sched::detach(worker, words[0]); break;
    case Service::self: words[0] = self(runner); break;
    case Service::yield: return sched::yield(worker);
    case Service::yield_to: return sched::yield_to(worker, words[0]);
    case Service::suspend: return sched::suspend(worker, words[0]);
    case Service::checkpoint: return sched::checkpoint(worker);
    case Service::resume: sched::resume(worker, words[0]); break;
    case Service::terminate: return sched::terminate(worker, words[0], {words[1], words[2], words[3]}, false);
    case Service::kill: return sched::terminate(worker, words[0], {}, true);
    case Service::enter_atomic: return sched::enter_atomic(worker);
    case Service::leave_atomic: return sched::leave_atomic(worker, worker.atomic_depth - 1);
    case Service::preempt: worker.runtime.preemption.set(words[0] != 0); break;
    case Service::preemptible: words[0] = worker.runtime.preemption.is_on() ? 1 : 0; break;
    case Service::new_mvar:
      words[0] = allocate(runner, words[0], 1);
      new (heap::cells_of(words[0])) sched::MVar();
      break;
    case Service::bind: bind(runner, words); break;
    case Service::unbind: unbind(runner, words); break;
    case Service::throw_to: return throw_to(runner, words);
    case Service::take: return take(runner, words);
    case Service::put: return put(runner, words);
    case Service::check_kind: check_kind(runner, words); break;
    case Service::check_element: check_element(runner, words); break;
    case Service::check_int_cells: check_int_cells(runner, words); break;
    case Service::load_any: load_any(runner, words); break;
    case Service::store_any: store_any(runner, words); break;
    case Service::free_any: free_any(runner, words); break;
    case Service::check_speculation: check_speculation(runner, words); break;
    case Service::stash: stash(runner, words); break;
    case Service::unstash: unstash(runner, words); break;
    case Service::drop_stash: drop_stash(runner, words); break;
  }
  // clang-format on
  return Stop::none;
}

}  // namespace

jit::Exit run_service(Runner& runner, Service service) try {
  Fiber& fiber = *runner.fiber;
  fiber.service = service;
  Stop stop = Stop::none;
  do {
    stop = perform(runner, service);
    fiber.repeating = stop == Stop::retry || stop == Stop::blocked;
    if ((runner.interrupts() & sched::interrupt::publish) != 0)
      sched::answer(runner.context.worker);
    if (runner.must_pause() && (stop == Stop::none || stop == Stop::retry))
      runner.machine.reclaimer().heed(
          runner, stop == Stop::retry ? Halt::before_service : Halt::after_service);
  } while (stop == Stop::retry && !runner.must_stop());
  if (stop == Stop::calls)
    return call_thread(runner, runner.context.arguments()[0], service == Service::join);
  if (stop == Stop::retry || (stop == Stop::none && runner.must_stop()))
    stop = Stop::interrupted;
  runner.stop = stop;
  return stop == Stop::none && service != Service::throw_to ? jit::Exit::none : jit::Exit::stopped;
} catch (...) {
  std::rethrow_exception(located_exception(runner));
}

sched::Handle spawn_thread(Runner& runner, FunctionId function, size_t argument_count) {
  try {
    return sched::spawn(runner.context.worker, function, runner.context.arguments(), argument_count,
                        reinterpret_cast<uintptr_t>(runner.context.frame),
                        index_of_spawn(runner, function));
  } catch (...) {
    std::rethrow_exception(located_exception(runner));
  }
}

// Programs print, pass, collect and measure millions of things, so those services get short cuts.
[[gnu::always_inline]] static inline jit::Exit serve(jit::Context& context, uint32_t number) {
  Runner& runner = Runner::of(context);
  const auto service = static_cast<Service>(number);
  uint64_t* words = context.arguments();
  try {
    if (runner.interrupts() != 0)
      return run_service(runner, service);
    if (service == Service::take)
      return mvar_at(runner, words[0]).take(context.worker, words) == Stop::none
                 ? jit::Exit::none
                 : runner.switch_after_take();
    if (service == Service::put) {
      runner.stop = put(runner, words);
      return runner.stop == Stop::none ? jit::Exit::none : jit::Exit::stopped;
    }
    if (service == Service::print_int)
      runner.machine.output.print_int(context.worker.index, static_cast<int64_t>(words[0]));
    else if (service == Service::join && sched::join_ended(context.worker, words[0], words))
      context.worker.is_mid_join = 0;
    else if (service == Service::begin_measure)
      runner.machine.stopwatches->begin(context, words[0]);
    else if (service == Service::end_measure)
      runner.machine.stopwatches->end(context);
    else
      return run_service(runner, service);
    return jit::Exit::none;
  } catch (...) {
    runner.pending_exception = located_exception(runner);
    return jit::Exit::stopped;
  }
}

jit::Exit serve_compiled_code(jit::Context& context, uint32_t number) {
  return serve(context, number);
}

jit::Exit serve_and_sample(jit::Context& context, uint32_t number) {
  const jit::Exit exit = serve(context, number);
  if (exit != jit::Exit::switched)
    Runner::of(context).sampler->take_pending();
  return exit;
}

}  // namespace briljit::vm
