#include "vm/interpreter/interpreter.h"

#include <bit>
#include <cmath>
#include <cstring>

#include "base/strings.h"
#include "vm/errors/failure.h"
#include "vm/examining/examiner.h"
#include "vm/interpreter/any_access.h"
#include "vm/interpreter/interpreted_frames.h"
#include "vm/machine.h"
#include "vm/services/services.h"

namespace briljit::vm {
namespace {

using bytecode::Instruction;
using bytecode::Op;
using jit::Exit;
using jit::Fault;

double real(uint64_t bits) {
  return std::bit_cast<double>(bits);
}
int64_t integer(uint64_t bits) {
  return static_cast<int64_t>(bits);
}

void pop_frame(Runner& runner, Frame* frame) {
  BRILJIT_ASSERT(frame->caller_stack != nullptr);
  runner.context.stack = frame->caller_stack;
  runner.context.frame = frame->link.caller_frame;
  if (frame->caller_stack != target::park_below(frame + 1))
    shrink_stack(runner);
}

// The record may be in use again, which only spoils a guess.
FunctionId function_of(sched::Handle handle) {
  return FunctionId(sched::Thread::of(handle).function.load(std::memory_order_relaxed));
}

Fault fault_of_atomic(Op op) {
  return op == Op::atomic_store ? Fault::bad_store : Fault::bad_load;
}

// The cell of a load or a store, if it is an int or a float and exists. Otherwise null.
[[gnu::always_inline]] inline uint64_t* plain_cell(const Instruction& at, const uint64_t* slots) {
  const heap::Ref ref = slots[at.b];
  const uint64_t offset = slots[at.b + 1];
  return (at.shape == Shape::word || at.shape == Shape::real) && offset < heap::length_of(ref)
             ? reinterpret_cast<uint64_t*>(heap::cells_of(ref)) + offset
             : nullptr;
}

// The cell that a load or store means. The slow paths are kept out of the dispatch loop.
class Cells {
 public:
  explicit Cells(Runner& runner)
      : runner_(runner), checks_(runner.machine.settings.jit.checks_memory) {}

  char* locate(Frame* frame, const Instruction* pc, const uint64_t* pointer, Fault fault) const {
    const uint64_t length = heap::length_of(pointer[0]);
    if (pointer[1] >= length && checks_) [[unlikely]] {
      park(runner_.context, frame, pc, frame->slots());
      fail_check(runner_, fault, 0, pointer[1], length);
    }
    return heap::cells_of(pointer[0]) + pointer[1] * cell_bytes(pc->shape);
  }

  uint64_t remaining(Frame* frame, const Instruction* pc, const uint64_t* pointer) const {
    const uint64_t length = heap::length_of(pointer[0]);
    if ((length == 0 || pointer[1] > length) && checks_) [[unlikely]] {
      park(runner_.context, frame, pc, frame->slots());
      fail_check(runner_, Fault::bad_length, 0, pointer[1], length);
    }
    return length - pointer[1];
  }

  void loaded(Frame* frame, const Instruction* pc, const char* cell, bool suspect) const {
    if (!suspect || !checks_) [[likely]]
      return;
    park(runner_.context, frame, pc, frame->slots());
    confirm_initialized(runner_, cell);
  }

  uint64_t storing(const char* cell, uint64_t word) const {
    if (integer(word) == heap::uninitialized && checks_) [[unlikely]]
      runner_.machine.heap.note_pattern_stored(cell);
    return word;
  }

  uint64_t atomic(Frame* frame, const Instruction* pc, const uint64_t* slots) const {
    char* cell = locate(frame, pc, slots + pc->b, fault_of_atomic(pc->op));
    const std::atomic_ref word(*reinterpret_cast<uint64_t*>(cell));
    if (pc->op == Op::atomic_store)
      return word = storing(cell, slots[pc->a]);
    uint64_t old = word;
    loaded(frame, pc, cell, integer(old) == heap::uninitialized);
    if (pc->op == Op::atomic_add) {
      // The addition orders the first store, and the second pairs with confirm_initialized().
      runner_.context.adding_to.store(cell, std::memory_order_relaxed);
      old = word.fetch_add(slots[pc->c]);
      storing(cell, old + slots[pc->c]);
      runner_.context.adding_to.store(nullptr, std::memory_order_release);
    } else if (pc->op == Op::atomic_swap) {
      old = slots[pc->c];
      word.compare_exchange_strong(old, storing(cell, slots[pc->d]));
    }
    return old;
  }

 private:
  Runner& runner_;
  bool checks_;
};

uint64_t examined_atomic(Examiner& examiner, const Cells& cells, Frame* frame,
                         const Instruction* pc, Site site) {
  const uint64_t* slots = frame->slots();
  const uint64_t* pointer = slots + pc->b;
  examiner.memory.require_live(pointer[0], site);
  const auto& word =
      *reinterpret_cast<const uint64_t*>(cells.locate(frame, pc, pointer, fault_of_atomic(pc->op)));
  const uint64_t old = word;
  using Kind = examine::AtomicCells::Kind;
  const Kind kind = pc->op == Op::atomic_load   ? Kind::read
                    : pc->op != Op::atomic_swap ? Kind::write
                    : old == slots[pc->c]       ? Kind::swap
                                                : Kind::read;
  examiner.accessing_atomically(pointer, site, kind);
  const uint64_t result = cells.atomic(frame, pc, slots);
  if (word != old)
    examiner.note_change();
  return result;
}

// A search needs to know whether a store has changed anything.
void examine_access_of_any(Examiner& examiner, const Instruction& at, const uint64_t* slots,
                           Site site) {
  examiner.memory.access_of_any(slots + at.b, site, is_store(at.op));
  if (is_store(at.op))
    examiner.storing_any(!holds_narrow_value(slots + at.b, slots + at.a));
}

enum class Mode : uint8_t { plain, profiling, examining };

// One function, so that the compiler keeps its state in registers and each handler has its own
// jump. NOLINTNEXTLINE(readability-function-size, readability-function-cognitive-complexity)
template <Mode mode>
Exit interpret(Runner& runner, Frame* frame, bool resuming) {
  constexpr bool profiles = mode == Mode::profiling;
  constexpr bool examines = mode == Mode::examining;
  static const void* const handlers[] = {
#define X(name, fields, effects) &&name,
      BYTECODE_OPS(X)
#undef X
  };
  jit::Context& context = runner.context;
  Tiering& tiering = runner.machine.tiering;
  uint64_t* const arguments = context.arguments();
  const Cells cells(runner);
  Examiner* const examiner = runner.machine.examiner.get();
  const Instruction* code = nullptr;
  const Instruction* pc = nullptr;
  uint64_t* s = nullptr;
  jit::Profile profile;

#define DISPATCH() goto* runner.dispatch_table[pc->op]
#define NEXT() goto* runner.dispatch_table[(++pc)->op]
#define PARK() park(context, frame, pc, s)
#define SITE() static_cast<Site>(Examiner::context_of(*frame) + (pc - code))
#define COMPUTE(expression) \
  s[pc->a] = (expression);  \
  NEXT()
#define ARITHMETIC(sign) \
  COMPUTE(               \
      processor::float_result(real(s[pc->b]), real(s[pc->c]), real(s[pc->b]) sign real(s[pc->c])))
#define BRANCH(condition)                    \
  {                                          \
    const bool taken = (condition);          \
    if (profiles)                            \
      profile.note_branch(pc - code, taken); \
    if (taken) {                             \
      pc = code + pc->c;                     \
      DISPATCH();                            \
    }                                        \
    pc = code + pc->d;                       \
    DISPATCH();                              \
  }
#define REQUIRE(condition, fault, detail, value) \
  if (!(condition)) [[unlikely]] {               \
    PARK();                                      \
    fail_check(runner, fault, detail, value, 0); \
  }

  if (runner.dispatch_table.is_empty()) [[unlikely]]
    runner.dispatch_table.fill(handlers, &&sample);
  if (resuming)
    goto resume;
  if constexpr (examines)
    examiner->start_thread(*frame);
begin:
  runner.show_perf(*frame);
  s = frame->slots();
  profile = frame->function->profile;
  pc = code = frame->function->source->code.data();
  for (uint32_t i = frame->function->source->parameter_words; i-- > 0;)
    s[i] = arguments[i];
  if (profiles)
    profile.note_run();
  goto enter;
resume:
  runner.show_perf(*frame);
  s = frame->slots();
  code = frame->function->source->code.data();
  profile = frame->function->profile;
  pc = frame->pc;
  if (pc->op == Op::loop || pc->op == Op::enter || pc->op == Op::switch_point) {
    pc = code + arguments[0];
    DISPATCH();
  }
  if (pc->op == Op::call_cont)
    context.continuation = (reinterpret_cast<jit::Continuation*>(s) - 1)->previous;
receive : {
  const uint64_t* word = arguments;
  for (const bytecode::Slot slot : frame->function->source->outputs(*pc))
    s[slot] = *word++;
  NEXT();
}

sample:
  runner.dispatch_table.fill(handlers, &&sample);
  // An instruction that has parked the frame may have taken long. Any other passes its time on.
  park(context, frame, frame->pc == pc - 1 ? pc - 1 : pc, s);
  runner.sampler->take_pending();
  goto* handlers[static_cast<size_t>(pc->op)];

loop:
  if (profiles) {
    LoopState& state = frame->function->loops[pc->a];
    if (bump(state.heat.count) >= state.heat.threshold) [[unlikely]] {
      PARK();
      if (const void* entry =
              tiering.on_hot_loop(*frame->function, pc - code, s, context.worker.index)) {
        arguments[0] = reinterpret_cast<uint64_t>(s);
        return target::enter(context, entry, context.stack, context.frame);
      }
    }
  }
enter:
  if constexpr (examines)
    if (examiner->tick()) [[unlikely]]
      goto ask_examiner;
#ifdef __SANITIZE_THREAD__
  context.worker.timer.undo_stray_blocking();
#endif
  if (runner.interrupts() == 0) [[likely]]
    NEXT();
  PARK();
  if (runner.must_pause())
    runner.machine.reclaimer().heed(runner, Halt::parked);
  if (!runner.must_stop())
    NEXT();
  runner.stop = sched::Stop::interrupted;
stop:
  arguments[0] = pc + 1 - code;
  return Exit::stopped;
switch_point:
  if (pc[1].op == Op::ret && frame->link.caller_frame != nullptr)
    NEXT();
  goto ask_examiner;
ask_examiner:
  PARK();
  if constexpr (examines)
    if (examiner->goes_on(runner, *frame))
      NEXT();
  runner.stop = sched::Stop::yielded;
  goto stop;

  // clang-format off
constant:   COMPUTE(pc->constant());
move:       COMPUTE(s[pc->b]);
add:        COMPUTE(s[pc->b] + s[pc->c]);
sub:        COMPUTE(s[pc->b] - s[pc->c]);
mul:        COMPUTE(s[pc->b] * s[pc->c]);
add_number: COMPUTE(s[pc->b] + pc->c);
bit_and:    COMPUTE(s[pc->b] & s[pc->c]);
bit_or:     COMPUTE(s[pc->b] | s[pc->c]);
bit_xor:    COMPUTE(s[pc->b] ^ s[pc->c]);
shl:        COMPUTE(s[pc->b] << s[pc->c] % 64);
sar:        COMPUTE(integer(s[pc->b]) >> s[pc->c] % 64);
shr:        COMPUTE(s[pc->b] >> s[pc->c] % 64);
select:     COMPUTE(s[pc->b] != 0 ? s[pc->c] : s[pc->d]);
logic_not:  COMPUTE(s[pc->b] ^ 1);
eq:         COMPUTE(s[pc->b] == s[pc->c]);
lt:         COMPUTE(integer(s[pc->b]) < integer(s[pc->c]));
le:         COMPUTE(integer(s[pc->b]) <= integer(s[pc->c]));
fadd:       ARITHMETIC(+);
fsub:       ARITHMETIC(-);
fmul:       ARITHMETIC(*);
fdiv:       ARITHMETIC(/);
feq:        COMPUTE(real(s[pc->b]) == real(s[pc->c]));
flt:        COMPUTE(real(s[pc->b]) < real(s[pc->c]));
fle:        COMPUTE(real(s[pc->b]) <= real(s[pc->c]));
branch:     BRANCH(s[pc->a] != 0)
branch_eq:  BRANCH(s[pc->a] == s[pc->b])
branch_lt:  BRANCH(integer(s[pc->a]) < integer(s[pc->b]))
branch_le:  BRANCH(integer(s[pc->a]) <= integer(s[pc->b]))
  // clang-format on
div:
  REQUIRE(s[pc->c] != 0, Fault::division_by_zero, 0, 0)
  if (profiles)
    profile.note_operands(pc - code, integer(s[pc->b] | s[pc->c]) >= 0);
  COMPUTE(integer(s[pc->c]) == -1 ? -s[pc->b] : integer(s[pc->b]) / integer(s[pc->c]));
numeric:
  REQUIRE(static_cast<Numeric>(pc->d) != Numeric::float2int || fits_int(real(s[pc->b])),
          Fault::bad_float2int, 0, s[pc->b])
  COMPUTE(compute(static_cast<Numeric>(pc->d), s[pc->b], s[pc->c]));
to_char:
  REQUIRE(is_code_point(integer(s[pc->b])), Fault::bad_char, 0, s[pc->b])
  COMPUTE(char_from_code_point(integer(s[pc->b])));
jump:
  pc = code + pc->a;
  DISPATCH();
check_equal:
  REQUIRE(s[pc->a] == pc->b, Fault::complaint, pc->c, s[pc->a])
  NEXT();
check_above:
  REQUIRE(s[pc->a] > pc->b, Fault::complaint, pc->c, s[pc->a])
  NEXT();
require:
  REQUIRE(s[pc->a] != 0, Fault::assertion, pc->b, 0)
  NEXT();
trap:
  PARK();
  fail_check(runner, Fault::complaint, pc->a, 0, 0);
count:
  context.instruction_count += pc->a;
  if constexpr (examines)
    examiner->count(*frame, pc->a);
  NEXT();

alloc:
  PARK();
  s[pc->a] = allocate(runner, pc->c, integer(s[pc->b]));
  if constexpr (examines)
    examiner->allocated(s[pc->a], SITE());
  NEXT();
free:
  PARK();
  if constexpr (examines)
    examiner->freeing(s[pc->a], s[pc->a + 1], SITE());
  free_pointer(runner, s[pc->a], s[pc->a + 1]);
  NEXT();
length:
  if constexpr (examines)
    examiner->memory.require_live(s[pc->b], SITE());
  if (profiles)
    profile.note_cell_type(pc - code, heap::tagged_length_of(s[pc->b]) > 0 ? uint32_t{type::any}
                                                                           : jit::Profile::various);
  COMPUTE(cells.remaining(frame, pc, s + pc->b));
load_any:
  if constexpr (examines)
    examine_access_of_any(*examiner, *pc, s, SITE());
  if (access_narrow<profiles, false>(profile, pc - code, s + pc->b, s + pc->a))
    NEXT();
  goto other_access;
store_any:
  if constexpr (examines)
    examine_access_of_any(*examiner, *pc, s, SITE());
  if (access_narrow<profiles, true>(profile, pc - code, s + pc->b, s + pc->a))
    NEXT();
other_access:
  PARK();
  access_other<profiles>(runner, frame->function->profile, *pc, pc - code, s);
  NEXT();
load : {
  if (const uint64_t* cell = examines ? nullptr : plain_cell(*pc, s);
      cell != nullptr && integer(*cell) != heap::uninitialized) [[likely]] {
    if (profiles)
      note_wholeness(profile, pc - code, s[pc->b], Shape::word);
    COMPUTE(*cell);
  }
  if (pc->shape == Shape::tagged)
    goto load_any;
  if constexpr (examines)
    examiner->memory.require_live(s[pc->b], SITE());
  const char* cell = cells.locate(frame, pc, s + pc->b, Fault::bad_load);
  if constexpr (examines)
    examiner->memory.read(s + pc->b, cell, pc->shape, SITE());
  if (profiles)
    note_wholeness(profile, pc - code, s[pc->b], pc->shape);
  uint64_t* to = s + pc->a;
  if (pc->shape == Shape::boolean) {
    *to = static_cast<uint8_t>(*cell);
    cells.loaded(frame, pc, cell, *to > 1);
    NEXT();
  }
  std::memcpy(to, cell, 8);
  if (pc->shape == Shape::pair)
    std::memcpy(to + 1, cell + 8, 8);
  cells.loaded(frame, pc, cell, integer(*to) == heap::uninitialized);
  NEXT();
}
store : {
  if (uint64_t* cell = examines ? nullptr : plain_cell(*pc, s);
      cell != nullptr && integer(s[pc->a]) != heap::uninitialized) [[likely]] {
    if (profiles)
      note_wholeness(profile, pc - code, s[pc->b], Shape::word);
    *cell = s[pc->a];
    NEXT();
  }
  if (pc->shape == Shape::tagged)
    goto store_any;
  if constexpr (examines)
    examiner->memory.require_live(s[pc->b], SITE());
  char* cell = cells.locate(frame, pc, s + pc->b, Fault::bad_store);
  if constexpr (examines) {
    examiner->memory.write(s + pc->b, cell, pc->shape, SITE());
    examiner->storing(cell, s + pc->a, pc->shape);
  }
  if (profiles)
    note_wholeness(profile, pc - code, s[pc->b], pc->shape);
  if (pc->shape == Shape::boolean)
    *cell = static_cast<char>(s[pc->a]);
  else if (word_count(pc->shape) == 1)
    *reinterpret_cast<uint64_t*>(cell) = cells.storing(cell, s[pc->a]);
  else
    std::memcpy(cell, s + pc->a, cell_bytes(Shape::pair));
  NEXT();
}
atomic_load:
atomic_store:
atomic_add:
atomic_swap:
  if (profiles)
    note_wholeness(profile, pc - code, s[pc->b], Shape::word);
  COMPUTE(examines ? examined_atomic(*examiner, cells, frame, pc, SITE())
                   : cells.atomic(frame, pc, s));

call:
call_cont:
spawn:
service:
ret : {
  uint64_t* word = pc->op == Op::call_cont ? arguments + 2 : arguments;
  for (const bytecode::Slot slot : frame->function->source->inputs(*pc))
    *word++ = s[slot];
}
  if (pc->op == Op::ret) {
    const bool to_interpreter =
        tiering.compiler().returns_to_interpreter(frame->link.return_address);
    pop_frame(runner, frame);
    if (!to_interpreter)
      return Exit::returned;
    frame = Frame::at(context.frame);
    goto resume;
  }
  PARK();
  if (pc->op == Op::service) {
    const auto service = static_cast<bytecode::Service>(pc->a);
    if (profiles && (service == bytecode::Service::join || service == bytecode::Service::wait))
      profile.note_awaited(pc - code, function_of(arguments[0]));
    const Exit exit =
        examines ? examiner->serve(runner, service, SITE()) : run_service(runner, service);
    if (exit != Exit::none)
      return exit;
    goto receive;
  }
  if (pc->op == Op::spawn) {
    arguments[0] = examines ? examiner->spawn(runner, FunctionId(pc->a), pc->c, SITE())
                            : spawn_thread(runner, FunctionId(pc->a), pc->c);
    goto receive;
  }
  if (pc->op == Op::call_cont) {
    jit::Continuation* record = reinterpret_cast<jit::Continuation*>(s) - 1;
    *record = {context.continuation, context.next_serial,         frame->pointer(),
               context.stack_limit,  context.worker.atomic_depth, context.worker.calls};
    context.continuation = record;
    arguments[0] =
        std::exchange(context.next_serial, context.next_serial + jit::Context::serial_step);
    arguments[1] = 0;
    park(context, frame, pc, record);
  }
  {
    FunctionState& callee = tiering.function(pc->a);
    if (const void* entry = tiering.on_call(callee, context.worker.index))
      return target::enter(context, entry, context.stack, context.frame);
    const Site site = examines ? SITE() : 0;
    frame = push_frame(runner, callee);
    if constexpr (examines)
      Examiner::context_of(*frame) = examiner->sites.context_below(site, callee.id, false);
    goto begin;
  }
}

Exit interpret_in_mode(Runner& runner, Frame* frame, bool resuming) {
  const Machine& machine = runner.machine;
  if (machine.tiering.profiles())
    return interpret<Mode::profiling>(runner, frame, resuming);
  return machine.examiner != nullptr ? interpret<Mode::examining>(runner, frame, resuming)
                                     : interpret<Mode::plain>(runner, frame, resuming);
}

}  // namespace

Exit interpret_call(Runner& runner, FunctionState& function) {
  return interpret_in_mode(runner, push_frame(runner, function), false);
}

Exit interpret_rest(Runner& runner) {
  return interpret_in_mode(runner, Frame::at(runner.context.frame), true);
}

}  // namespace briljit::vm
