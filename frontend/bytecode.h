// The register bytecode that the interpreter runs and the compiler reads. It is untyped: a slot is
// one 64-bit word of a frame, and whatever must be checked at run time has an instruction of its
// own.
#pragma once

#include <algorithm>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "frontend/program.h"

namespace briljit::bytecode {

using Slot = Id<struct SlotTag>;
using FunctionId = Id<struct FunctionTag>;

// What running something can do, besides failing.
namespace effect {
enum : uint16_t {
  none = 0,
  // These two have a bit for each Shape, since cells of different shapes never overlap.
  writes = (1U << shape_count) - 1,
  frees = writes << shape_count,
  reads = 1U << 2 * shape_count,
  acts = reads << 1,  // Anything else that can be observed.
  all = writes | frees | reads |
        acts,  // Also what synchronising does, since it lets other threads' effects in.
};
constexpr uint16_t writing(Shape shape) {
  return 1U << static_cast<int>(shape) | (shape == Shape::tagged ? writing(Shape::tag) : 0U);
}
constexpr uint16_t freeing(Shape shape) {
  return writing(shape) << shape_count;
}
}  // namespace effect

// X(name, fields, effects). The letters describe a, b, c and d in turn: w a slot that is written, r
// one that is read, p a pointer that is read from two slots, W and R as many slots as `shape` has
// words, t a jump target, and n a number. `L` stands for b, c and d together: an operand list.
#define BYTECODE_OPS(X)                                                                       \
  X(enter, "", none)                                                                          \
  X(constant, "wnn", none)                                                                    \
  X(move, "wr", none)                                                                         \
  X(add, "wrr", none)                                                                         \
  X(sub, "wrr", none)                                                                         \
  X(mul, "wrr", none)                                                                         \
  X(div, "wrr", none)                                                                         \
  X(add_number, "wrn", none)                                                                  \
  X(bit_and, "wrr", none)                                                                     \
  X(bit_or, "wrr", none)                                                                      \
  X(bit_xor, "wrr", none)                                                                     \
  X(shl, "wrr", none)                                                                         \
  X(sar, "wrr", none)                                                                         \
  X(shr, "wrr", none)                                                                         \
  X(numeric, "wrrn", none) /* d is the Numeric. With one operand, c is b. */                  \
  X(select, "wrrr", none)  /* c if b, else d. */                                              \
  X(logic_not, "wr", none)                                                                    \
  X(eq, "wrr", none)                                                                          \
  X(lt, "wrr", none)                                                                          \
  X(le, "wrr", none)                                                                          \
  X(fadd, "wrr", none)                                                                        \
  X(fsub, "wrr", none)                                                                        \
  X(fmul, "wrr", none)                                                                        \
  X(fdiv, "wrr", none)                                                                        \
  X(feq, "wrr", none)                                                                         \
  X(flt, "wrr", none)                                                                         \
  X(fle, "wrr", none)                                                                         \
  X(to_char, "wr", none)                                                                      \
  X(jump, "t", none)                                                                          \
  X(branch, "rntt", none)                                                                     \
  X(branch_eq, "rrtt", none)                                                                  \
  X(branch_lt, "rrtt", none)                                                                  \
  X(branch_le, "rrtt", none)                                                                  \
  X(loop, "n", none)          /* Heads loop number a. */                                      \
  X(switch_point, "", none)   /* Only in an examined module, before the operation. */         \
  X(check_equal, "rnn", none) /* Makes complaint c about tag a unless a == b. */              \
  X(check_above, "rnn", none) /* The same, unless a > b. */                                   \
  X(require, "rn", none)      /* Makes complaint b unless a is true. */                       \
  X(trap, "n", none)          /* Makes complaint a. */                                        \
  X(count, "n", acts)         /* Adds to the worker's instruction count. */                   \
  X(alloc, "wrn", acts)       /* c is an index into Module::cell_types. */                    \
  X(free, "pn", frees)        /* The cells have `shape`, unless b is set. */                  \
  X(length, "wpn", reads)     /* The same, unless c is set. */                                \
  X(load, "Wp", reads)        /* Here and in a store, c is the declared type of the cell. */  \
  X(store, "Rp", writes)                                                                      \
  X(load_any, "Wpn", reads)    /* Of cells whose type is probably c. The value is tagged. */  \
  X(store_any, "Rpnn", writes) /* The same. It makes complaint d if the value has another. */ \
  X(atomic_load, "wp", all)                                                                   \
  X(atomic_store, "rp", all)                                                                  \
  X(atomic_add, "wpr", all)                                                                   \
  X(atomic_swap, "wprr", all) /* Stores d if the cell holds c. */                             \
  X(call, "nL", none)                                                                         \
  X(call_cont, "nL", all) /* Passes a new continuation before the rest. */                    \
  X(spawn, "nL", acts)                                                                        \
  X(service, "nL", all)                                                                       \
  X(ret, "nL", none)

enum class Op : uint8_t {
#define X(name, fields, effects) name,
  BYTECODE_OPS(X)
#undef X
};

constexpr bool is_branch(Op op) {
  return op == Op::branch || op == Op::branch_eq || op == Op::branch_lt || op == Op::branch_le;
}

constexpr bool is_load(Op op) {
  return op == Op::load || op == Op::load_any;
}
constexpr bool is_store(Op op) {
  return op == Op::store || op == Op::store_any;
}
constexpr bool is_atomic(Op op) {
  return op >= Op::atomic_load && op <= Op::atomic_swap;
}

// X(name, words taken, words given, effects). Services are the operations that the VM performs in
// C++ for both tiers. A `value` below is three words: first, second and tag. A caller may ignore
// some of the words that a service gives.
#define BYTECODE_SERVICES(X)                                                         \
  X(print, many, 0, acts)          /* (count, then first and tag of each) */         \
  X(print_int, 1, 0, acts)         /* (int) */                                       \
  X(check_kind, 3, 0, acts)        /* (tag, TypeKind, complaint) */                  \
  X(check_element, 3, 0, acts)     /* (container's tag, value's tag, complaint) */   \
  X(check_speculation, 2, 0, acts) /* (whether it is required, complaint) */         \
  X(stash, 3, 0, acts)             /* (value) */                                     \
  X(unstash, 0, 3, acts)           /* () -> value */                                 \
  X(drop_stash, 1, 0, acts)        /* (count) */                                     \
  X(load_any, 2, 3, reads)         /* (pointer) -> value */                          \
  X(store_any, 6, 0, writes)       /* (pointer, value, complaint) */                 \
  X(free_any, 4, 0, frees | acts)  /* (value, complaint) */                          \
  X(check_int_cells, 3, 0, reads)  /* (pointer, complaint) */                        \
  X(read_data, 1, 1, acts)         /* (which data file) -> reference */              \
  X(clock, 0, 1, acts)             /* () -> int */                                   \
  X(workers, 0, 1, none)           /* () -> int */                                   \
  X(begin_measure, 1, 0, acts)     /* (index into Module::measured) */               \
  X(end_measure, 0, 0, acts)       /* () */                                          \
  X(create, many, 1, acts)         /* (function, arguments...) -> thread */          \
  X(join, 1, 3, all)               /* (thread) -> value */                           \
  X(wait, 1, 0, all)               /* (thread) */                                    \
  X(end_call, 5, 3, all)           /* (thread, value, is a join) -> value */         \
  X(await_call, 2, 0, all)         /* (thread, return address) */                    \
  X(finished, 1, 1, all)           /* (thread) -> bool */                            \
  X(result, 1, 3, all)             /* (thread) -> value */                           \
  X(detach, 1, 0, acts)            /* (thread) */                                    \
  X(self, 0, 1, acts)              /* () -> thread */                                \
  X(yield, 0, 0, all)              /* () */                                          \
  X(yield_to, 1, 0, all)           /* (thread) */                                    \
  X(suspend, 1, 0, all)            /* (thread) */                                    \
  X(checkpoint, 0, 0, all)         /* () */                                          \
  X(resume, 1, 0, all)             /* (thread) */                                    \
  X(terminate, 4, 0, all)          /* (thread, value) */                             \
  X(kill, 1, 0, all)               /* (thread) */                                    \
  X(enter_atomic, 0, 0, all)       /* () */                                          \
  X(leave_atomic, 0, 0, all)       /* () */                                          \
  X(preempt, 1, 0, all)            /* (bool) */                                      \
  X(preemptible, 0, 1, all)        /* () -> bool */                                  \
  X(new_mvar, 1, 1, acts)          /* (index into Module::cell_types) -> mvar */     \
  X(take, 1, 3, all)               /* (mvar) -> value */                             \
  X(put, 4, 0, all)                /* (mvar, value) */                               \
  X(bind, 5, 2, acts)              /* (cont's first word, its tag, value) -> cont */ \
  X(unbind, 3, 3, acts)            /* (cont, its tag) -> value */                    \
  X(throw_to, 4, 3, all)           /* (cont's first word, value) -> value, at the letcont */

enum class Service : uint8_t {
#define X(name, takes, gives, effects) name,
  BYTECODE_SERVICES(X)
#undef X
};

struct Arity {
  static constexpr uint8_t many = UINT8_MAX;  // The first word says how many follow.

  uint8_t takes, gives;
};

Arity arity_of(Service service);
uint16_t effects_of(Service service);
std::string_view name_of(Service service);
// Whether another thread could tell when it happens.
bool is_switching_point(Service service);

// A continuation's first word is a serial number above two bits that say what its second holds.
namespace binding {
constexpr int64_t word = 1;       // The bound value itself.
constexpr int64_t boxed = 2;      // Where a wider value is kept; see vm::bind().
constexpr int64_t reference = 3;  // The reference of a pointer whose offset is zero.
constexpr int64_t mask = 3;
}  // namespace binding

struct Instruction {
  Op op;
  Shape shape = Shape::word;  // Of the cell accessed, or of the value whose tag is checked.
  uint32_t a = 0, b = 0, c = 0, d = 0;

  int64_t constant() const { return static_cast<int64_t>(uint64_t{c} << 32 | b); }
  // For a load or a store: the declared type of the cell, or type::pointer if that says nothing.
  uint32_t cell_type() const {
    return op == Op::load_any || op == Op::store_any ? uint32_t{type::pointer} : c;
  }
};

std::string_view name_of(Op op);
std::string_view fields_of(Op op);

using Known = std::optional<int64_t>;

// A Bril instruction. An `origin` past the last one stands for the function itself.
struct Location {
  FunctionId function;
  uint32_t origin;

  bool operator==(const Location&) const = default;
};

// Which of Function::spawns has made a thread.
using SpawnIndex = uint8_t;
constexpr SpawnIndex unknown_spawn = UINT8_MAX;

struct Function {
  DefinitionId definition;
  // Measuring can make several functions of one definition; see numbering.h. This is the first of
  // them, and stands for all in whatever users see.
  FunctionId original;
  bool is_stopwatch = false;
  // Parameters arrive in the first slots. Under Counting::returned the last result is the count.
  uint32_t parameter_words = 0;
  uint32_t result_words = 0;
  TypeId result_type;
  uint32_t loop_count = 0;
  Slot vm_slot;             // In an examined module: the last slot, which no instruction uses.
  uint32_t call_sites = 0;  // How many instructions call it.
  // What a caller can notice, so not what it does to allocations that it has made itself.
  uint16_t effects = effect::none;
  // Whether it, or anything that it calls, must know which thread it runs on.
  bool asks_identity = false;
  // Whether a thread that starts in it may meet any operation but `join`, and whether that may be
  // `suspend`, `terminate` or `kill`.
  bool is_observed = false;
  bool is_stopped = false;
  bool runs_in_stopped_thread = false;  // Such a thread starts in it, or may call it.
  std::vector<bool> real_slots;         // For each slot, whether it holds a float.
  std::vector<Instruction> code;
  std::vector<uint32_t> origins;  // For each instruction, the index of the Bril instruction.
  std::vector<Slot> operands;
  // What the whole program shows to be constant: a slot whenever it holds anything, and the words
  // that the function takes and returns. Most are the zero offsets of pointers.
  std::vector<Known> known_slots, known_parameters, known_results;
  // The Bril instructions, in order, that are tail calls in a cycle of two or more functions.
  std::vector<uint32_t> circling_calls;
  // In an `original`: those of all its copies, which backtraces leave out. A stopwatch breaks the
  // cycle in some copies.
  std::set<uint32_t> hidden_calls;
  // Under Probes::lists_spawns: the instructions that start a thread in it. If there are several,
  // each thread carries its index.
  std::vector<Location> spawns;

  uint32_t slot_count() const { return real_slots.size(); }
  bool circles_at(uint32_t origin) const {
    return std::ranges::binary_search(circling_calls, origin);
  }
  std::span<const Slot> inputs(const Instruction& at) const {
    return {operands.data() + at.b, at.c};
  }
  std::span<const Slot> outputs(const Instruction& at) const {
    return {operands.data() + at.b + at.c, at.d};
  }

  bool has_several_spawns() const { return spawns.size() > 1; }
  SpawnIndex index_of_spawn(Location spawn) const {
    return std::min<size_t>(std::ranges::find(spawns, spawn) - spawns.begin(), unknown_spawn);
  }
  // The function that a `spawn` or a `create` starts. Invalid for any other instruction.
  FunctionId started_by(const Instruction& at) const;

  // Appends the slots that the instruction reads and writes.
  void slots_of(const Instruction& at, std::vector<Slot>& read, std::vector<Slot>& written) const;
};

// A message that waits for a run-time tag. With nothing `wanted`, `subject` is all of it.
struct Complaint {
  std::string subject;
  std::string wanted{};
  std::string if_unset{};

  std::string about(const Types& types, TypeId tag) const;
};

// How -p counts. A function normally returns its count, which keeps it pure for the optimiser.
// That would lose the counts of calls that never return, so some programs count as they go.
enum class Counting : uint8_t { off, returned, immediate };

// The first function is @main as the program's entry; nothing calls it.
struct Module {
  std::vector<Function> functions;
  std::vector<Complaint> complaints;
  std::vector<TypeId> cell_types;  // The tags of everything that is allocated.
  std::vector<FunctionId> spawned;
  std::vector<std::string> measured;  // The names of the functions that have stopwatches.
  Counting counting = Counting::off;
  // It has switching points, and each function has a `vm_slot`.
  bool is_examined = false;
  uint8_t traits = 0;             // Of all its Bril operations together.
  bool reads_float_bits = false;  // So it could tell one NaN from another.
  bool makes_float_bits = false;  // Whether it can build a float with any bit pattern.
  // What an atomic access does. It changes only the lengths that another thread can have freed.
  uint16_t atomic_effects = effect::all;
  uint32_t widest_list = 0;
  // For each declared type of cell, whether the second word is always zero, as it is when only
  // pointers to the starts of allocations are stored.
  std::vector<bool> has_zero_offsets;
};

std::string disassemble(const Program& program, const Module& module);

}  // namespace briljit::bytecode
