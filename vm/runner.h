// The VM's state for one worker, which runs one fiber at a time in either tier.
#pragma once

#include <exception>

#include "sched/hiding.h"
#include "vm/interpreter/dispatch_table.h"
#include "vm/interpreter/frame.h"
#include "vm/profiling/sampler.h"

namespace briljit::vm {

// Where a running fiber is while its worker pauses, which tells what its Context holds.
enum class Halt : uint8_t {
  parked,          // Nothing but its stack.
  before_service,  // A service's arguments too.
  after_service,   // Its results too.
  in_helper,       // It is parked at a helper's call, and the snapshot holds the registers.
  anywhere,        // It was interrupted, with the snapshot and any of the arguments in use.
};

// An `alloc` that must wait for a pause.
struct Request {
  uint32_t kind;
  int64_t length;
  bool is_whole;
  bool found_heap_full;
};

class Machine;

// Owns a worker's Context, which points back at it.
class Runner {
 public:
  Runner(Machine& machine, sched::Runtime& runtime, uint32_t index);
  Runner(const Runner&) = delete;
  Runner& operator=(const Runner&) = delete;
  ~Runner();

  static Runner& of(jit::Context& context) { return *static_cast<Runner*>(context.owner); }
  static Runner& of(sched::Worker& worker) {
    return of(*reinterpret_cast<jit::Context*>(reinterpret_cast<char*>(&worker) -
                                               offsetof(jit::Context, worker)));
  }

  // Runs the fiber until it stops. An error is thrown as a Failure.
  sched::Stop run(Fiber& next);
  // The same under --perf. The frames of the interpreter and the VM then lead on into the fiber's.
  sched::Stop run_for_perf(Fiber& next);
  void show_perf(Frame& frame) const {
    if (perf_link_ != nullptr) [[unlikely]]
      *perf_link_ = {frame.pointer(), frame.function->return_address};
  }
  // For a `take` by compiled code that has blocked. Exit::none if the service's stub can simply
  // return into the next fiber.
  jit::Exit switch_after_take();
  // The flags order nothing.
  uint8_t interrupts() const { return context.worker.interrupts.load(std::memory_order_relaxed); }
  bool can_stop() const {
    return context.worker.atomic_depth == 0 && context.worker.is_mid_join == 0;
  }
  bool must_pause() const { return (interrupts() & sched::interrupt::pause) != 0; }
  bool must_stop() const { return (interrupts() & sched::interrupt::stop) != 0 && can_stop(); }
  // For what does not answer when it is asked to: the interpreter and the compiler.
  void publish() {
    context.worker.runtime.activity.end_solo(context.worker);
    sched::publish(context.worker);
  }
  // How many words the context has room for.
  size_t argument_room() const;
  // What a thread ends with, when its function has just returned.
  sched::Value take_result(FunctionId function);

  Machine& machine;
  jit::Context& context;
  Fiber* fiber = nullptr;
  sched::Stop stop = sched::Stop::none;  // The reason behind Exit::stopped.
  Halt halt = Halt::parked;
  std::optional<Request> request;  // From compiled code, until its helper has returned.
  std::span<const uint64_t> held;  // Roots, while a failed guard makes its allocations.
  uint64_t forced_failures = 0;    // Of guards, under --tier-seed.
  // No exception can pass through compiled code. It waits here until that has been left.
  std::exception_ptr pending_exception;
  std::string line;                        // Scratch for printing.
  std::unique_ptr<WorkerSampler> sampler;  // Only under --sample.
  DispatchTable dispatch_table;

 private:
  void pause_compiled_code();
  jit::Exit load();
  void load_stack();
  jit::Exit start();
  jit::Exit resume();
  jit::Exit step(jit::Exit exit);
  void save(jit::Exit exit);

  // Under --perf: the link that perf takes for the caller of run(). It is made to look as if the
  // fiber's innermost frame had made that call.
  target::FrameLink* perf_link_ = nullptr;
  Mapping low_stack_;  // For run(), where perf's walk can only go upwards.
};

}  // namespace briljit::vm
