// An interpreted call's frame, and what the VM keeps for each fiber and each worker.
#pragma once

#include "jit/context.h"
#include "vm/tiering.h"

namespace briljit::vm {

namespace target = jit::target;

// Lies on the fiber's stack, with the function's slots below it. Its link takes over the return
// slot of its caller.
struct Frame {
  FunctionState* function;
  const bytecode::Instruction* pc;  // Valid while the frame is not the one being interpreted.
  char* caller_stack;               // Elsewhere than in `link` if a segment begins here.
  target::FrameLink link;

  static Frame* at(char* frame_pointer) {
    return reinterpret_cast<Frame*>(frame_pointer - offsetof(Frame, link));
  }
  char* pointer() { return reinterpret_cast<char*>(&link); }
  uint64_t* slots() { return reinterpret_cast<uint64_t*>(this) - function->slot_count; }
};

// Stands between a joiner's frames and those of a thread that the VM runs as a call, with `link` as
// its frame pointer.
struct JoinFrame {
  sched::Call call;
  char* caller_stack;  // Elsewhere than in `link` if a segment begins here.
  bool consumes;
  // As in a compiled frame; see Lowering::lower_call_thread().
  char room_for_reserve[sched::Stack::reserve - 56];
  target::FrameLink link;
};
static_assert(sizeof(JoinFrame) >= sched::Stack::reserve);

// A value too wide for a continuation to carry.
struct BoundValue {
  uint64_t serial;
  sched::Value value;
};

struct Fiber final : sched::Fiber {
  using sched::Fiber::Fiber;

  // What few fibers need.
  struct Extras {
    target::Snapshot snapshot{};
    std::vector<uint64_t> arguments;
    std::vector<sched::Value> stash;
    std::vector<BoundValue> bound_values;
  };
  Extras& extras() {
    return *(lazy_extras != nullptr ? lazy_extras : lazy_extras = std::make_unique<Extras>());
  }

  // These mirror the Context's fields while the fiber is not running.
  char* stack_pointer = nullptr;
  char* frame = nullptr;
  jit::Continuation* continuation = nullptr;
  std::array<uint64_t, 4> arguments{};

  // How it goes on: by repeating its last service, from a snapshot, or else by returning.
  bytecode::Service service{};
  bool has_snapshot = false;
  FunctionId function;
  std::unique_ptr<Extras> lazy_extras;
};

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

  // Runs the fiber until it stops.
  sched::Stop run(Fiber& next);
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
    context.worker.runtime.end_solo(context.worker);
    context.worker.runtime.publish(context.worker);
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
  uint64_t forced_failures = 0;    // Of guards, under --tier-seed.
  std::string line;                // Scratch for printing.

 private:
  void pause_compiled_code();
  jit::Exit load();
  void load_stack();
  jit::Exit start();
  jit::Exit resume();
  jit::Exit step(jit::Exit exit);
  void save(jit::Exit exit);
};

}  // namespace briljit::vm
