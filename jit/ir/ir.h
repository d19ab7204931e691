// The compiler's SSA form. Values are words, floats or vectors; a Bril pointer is two words, and
// every run-time check is an instruction that passes can move or remove.
#pragma once

#include <array>
#include <bit>
#include <memory>
#include <optional>
#include <string>
#include <unordered_map>

#include "base/graph.h"
#include "base/small_vector.h"
#include "base/stable_vector.h"
#include "frontend/bytecode.h"
#include "frontend/numeric.h"
#include "jit/context.h"

namespace briljit::jit {

using Value = Id<struct ValueTag>;
using BlockId = Id<struct BlockTag>;
using SiteId = Id<struct SiteTag>;
using StateId = Id<struct StateTag>;
// Nearly every list of operands or edges is this short.
using Arguments = SmallVector<Value>;
using Edges = SmallVector<BlockId>;
using bytecode::FunctionId;
namespace effect = bytecode::effect;

// X(name, placement). A `pure` instruction can run anywhere that its arguments exist; a `fixed` one
// may be dropped if unused, but not moved freely; a `kept` one must run; a `hint` may be dropped,
// but stays until a pass does so. `#` is Inst::number. `state...` is the values of a FrameState.
//
// These are gone before a back end sees the function. jit/lower/ spells out most of them.
#define IR_ABSTRACT_OPS(X)                                                                        \
  X(constant, pure) /* In no block. */                                                            \
  X(phi, fixed)                                                                                   \
  X(get_variable, fixed) /* These two exist only until promote_variables(). */                    \
  X(set_variable, kept)                                                                           \
  X(pin, fixed)         /* (x, y): x, a reference only if y passed a check. With #, x >= 0. */    \
  X(cells, pure)        /* (reference) */                                                         \
  X(length, fixed)      /* (reference, cells); with `effects`, its shape is unknown. */           \
  X(cell_type, fixed)   /* (cells) */                                                             \
  X(tags, kept)         /* (length, cells, state...): a guard of a record's fields; see below. */ \
  X(state, hint)        /* (state...): a place from which the interpreter could go on. */         \
  X(expect_sign, hint)  /* (value, 0, state...): its condition has held so far. */                \
  X(expect_whole, hint) /* (reference, cells, state...): it has been whole so far. */             \
  X(reciprocal, pure)   /* (divisor): see reciprocal_of(). */                                     \
  X(note_pattern, kept) /* As a store, ahead of one that may write `uninitialized`. */            \
  X(alloc, kept)        /* (length) of cell kind #. */                                            \
  X(release, kept)      /* (reference, cells) */                                                  \
  X(count, kept)                                                                                  \
  X(call_cont, kept)                                                                              \
  X(spawn, kept)                                                                                  \
  X(spawn_ended, kept) /* (three words): the handle of a thread of function # that has ended. */  \
  X(collect, kept)     /* (handle, record): whether it has ended, and could be consumed. */       \
  X(defer, kept)  /* (Unnamed, arguments...): a latent spawn, kept at # in the frame record. */   \
  X(recall, kept) /* (how far the next newer one is, or 0): unlinks it, and gives its thread. */  \
  X(note_spawn, kept)  /* (index): keeps it at #, for Site::spawn_offset. */                      \
  X(count_spawn, kept) /* Of a thread that may never get a record. */                             \
  X(mid_join, kept)    /* Sets Worker::is_mid_join to #. */                                       \
  X(claim, kept)       /* (handle, record, whether that is kept): whether to run it, as #. */     \
  X(recycle, kept)     /* (record) */                                                             \
  X(call_thread, kept) /* (thread, arguments...): a call under a sched::Call. See below. */       \
  X(finish,                                                                                       \
    kept) /* (handle, record, three words): whether it could end the thread. With #, a join. */

// A back end emits these. None of them knows the layout of the heap or of a thread.
#define IR_MACHINE_OPS(X)                                                                         \
  X(parameter, fixed) /* Word # of the arguments. */                                              \
  X(add, pure)                                                                                    \
  X(sub, pure)                                                                                    \
  X(mul, pure)                                                                                    \
  X(mul_high, pure)                                                                               \
  X(div, fixed) /* A check for zero comes first. */                                               \
  X(rem, fixed)                                                                                   \
  X(bit_and, pure)                                                                                \
  X(bit_or, pure)                                                                                 \
  X(bit_xor, pure)                                                                                \
  X(shl, pure)                                                                                    \
  X(sar, pure)                                                                                    \
  X(shr, pure)                                                                                    \
  X(excess, pure)  /* (x, y): x - y if x is above y, or else 0. */                                \
  X(rotate, pure)  /* (x, constant): to the right. Only select_addresses() makes it. */           \
  X(numeric, pure) /* (its operands): Numeric #. A check of the range precedes a float2int. */    \
  X(fadd, pure)                                                                                   \
  X(fsub, pure)                                                                                   \
  X(fmul, pure)                                                                                   \
  X(fdiv, pure)                                                                                   \
  X(cast, pure) /* The same bits, as the other of word and real. */                               \
  X(compare, pure)                                                                                \
  X(select, pure)        /* (left, right, if true, if false) */                                   \
  X(check, kept)         /* Fails unless its condition holds. */                                  \
  X(guard, kept)         /* (left, right, state...): or else the interpreter goes on. */          \
  X(whole_length, kept)  /* (reference, cells, least, state...): see below. */                    \
  X(load, fixed)         /* (base, index), # bytes further. */                                    \
  X(store, kept)         /* (base, index, value) */                                               \
  X(atomic_load, kept)   /* These four are sequentially consistent. */                            \
  X(atomic_store, kept)  /* (base, index, value) */                                               \
  X(atomic_add, kept)    /* (base, index, value) */                                               \
  X(atomic_swap, kept)   /* (base, index, expected, value) */                                     \
  X(peek, fixed)         /* (address), # bytes further: the VM's own memory. */                   \
  X(poke, kept)          /* (address, value) */                                                   \
  X(keep_alive, kept)    /* (cells): no code, but they must be somewhere for the collector. */    \
  X(peek_context, fixed) /* The same for field # of the running worker's Context. */              \
  X(poke_context, kept)  /* (value) */                                                            \
  X(context_address, fixed)                                                                       \
  X(frame_address, fixed)                                                                         \
  X(peek_frame, fixed)   /* The same for byte # of the record at the very bottom of the frame. */ \
  X(poke_frame, kept)    /* (value) */                                                            \
  X(frame_record, fixed) /* The address of that byte. */                                          \
  X(call, kept)                                                                                   \
  X(service, kept)                                                                                \
  X(result, fixed) /* (call): its word #. Follows the call directly. */                           \
  X(helper, kept)  /* (its arguments) */                                                          \
  X(consult, kept) /* (base, index, left, right): if they compare, gives the cell to a helper. */ \
  X(broadcast, pure)                                                                              \
  X(ramp, pure) /* The vector 0, #, 2#... */                                                      \
  X(lane, pure) /* Lane # of a vector. */                                                         \
  X(reverse_lanes, pure)                                                                          \
  X(sum_bytes, pure) /* Adds up each eight byte lanes, into a word lane. */                       \
  X(jump, kept)                                                                                   \
  X(branch, kept) /* To the first successor if its condition holds. */                            \
  X(ret, kept)                                                                                    \
  X(unwind, kept) /* (frame, parked stack, three results): returns from another frame's call. */  \
  X(unreachable, kept)

// `whole_length` is the header minus the reference: the length of a live and
// whole allocation. It is a guard that this is greater than `least`, which is not negative. But the
// VM may find the allocation whole after all, and then repeats the instruction. For the tagged
// shape it flips heap::typed_bit in that word, and so is a guard that the cells are tagged.
//
// `tags` is a guard that some tagged cells exist, and have certain tags. # has a byte for each of
// eight neighbouring cells: the tag that it has had so far, or zero if that has varied.
// Inst::tested says which of them count. Its result means nothing, but a `pin` names it.
//
// `call_thread` has one `result` more than its function: what the Call names when it returns.
//
// On vectors, `compare` gives lanes of all ones or zeros, and a `select` on `any` takes such a
// mask. Any other vector `select` is a minimum or a maximum, and a vector is shifted by a constant.
// Bits 0 and 1 of a vector `mul`'s # say that its left and right lanes are below 2^32.

#define IR_OPS(X) IR_ABSTRACT_OPS(X) IR_MACHINE_OPS(X)

enum class Op : uint8_t {
#define X(name, placement) name,
  IR_OPS(X)
#undef X
};

enum class Mobility : uint8_t { pure, fixed, kept, hint };

inline constexpr Mobility mobilities[] = {
#define X(name, placement) Mobility::placement,
    IR_OPS(X)
#undef X
};

constexpr Mobility mobility_of(Op op) {
  return mobilities[static_cast<size_t>(op)];
}

// The tests below rely on these runs of the tables.
static_assert(are_consecutive({Op::add, Op::sub, Op::mul, Op::mul_high, Op::div, Op::rem,
                               Op::bit_and, Op::bit_or, Op::bit_xor, Op::shl, Op::sar, Op::shr,
                               Op::excess}));
static_assert(are_consecutive({Op::fadd, Op::fsub, Op::fmul, Op::fdiv}));
static_assert(are_consecutive({Op::load, Op::store, Op::atomic_load, Op::atomic_store,
                               Op::atomic_add, Op::atomic_swap}));
static_assert(are_consecutive({Op::jump, Op::branch, Op::ret, Op::unwind, Op::unreachable}));

constexpr bool is_linear(Op op) {
  return op >= Op::add && op <= Op::mul;
}
constexpr bool is_word_arithmetic(Op op) {
  return op >= Op::add && op <= Op::excess;
}
constexpr bool is_float_arithmetic(Op op) {
  return op >= Op::fadd && op <= Op::fdiv;
}
// No back end has these for lanes of one byte.
constexpr bool needs_word_lanes(Op op) {
  return op == Op::mul || op == Op::shl || op == Op::sar || op == Op::shr ||
         op == Op::reverse_lanes || op == Op::numeric;
}
constexpr bool is_plain_access(Op op) {
  return op == Op::load || op == Op::store || op == Op::note_pattern;
}
constexpr bool is_atomic_access(Op op) {
  return op >= Op::atomic_load && op <= Op::atomic_swap;
}
constexpr bool is_terminator(Op op) {
  return op >= Op::jump && op <= Op::unreachable;
}

enum class Kind : uint8_t { none, word, real, vector };

// Tables are indexed by these, and each condition is followed by its negation. `any` and `no` test
// the lanes of a vector.
enum class Cond : uint8_t {
  eq,
  ne,
  lt,
  ge,
  le,
  gt,
  below,
  above_eq,
  below_eq,
  above,
  feq,
  not_feq,
  flt,
  not_flt,
  fle,
  not_fle,
  any,
  no
};

static_assert(Cond::eq == Cond{} &&
              are_consecutive({Cond::eq, Cond::ne, Cond::lt, Cond::ge, Cond::le, Cond::gt,
                               Cond::below, Cond::above_eq, Cond::below_eq, Cond::above, Cond::feq,
                               Cond::not_feq, Cond::flt, Cond::not_flt, Cond::fle, Cond::not_fle,
                               Cond::any, Cond::no}));

constexpr bool is_negation(Cond cond) {
  return static_cast<int>(cond) % 2 == 1;
}
constexpr Cond negated(Cond cond) {
  return static_cast<Cond>(static_cast<uint8_t>(cond) ^ 1U);
}
constexpr bool orders_signed(Cond cond) {
  return cond >= Cond::lt && cond <= Cond::gt;
}
constexpr bool compares_words(Cond cond) {
  return cond < Cond::feq;
}
// The same test of words with its operands exchanged.
Cond swapped(Cond cond);
bool evaluate(Cond cond, int64_t left, int64_t right);

struct Condition {
  Cond cond;
  Value left, right;

  bool operator==(const Condition&) const = default;
};

// A Bril instruction, and the calls that it was inlined through.
struct Site {
  FunctionId function;
  uint32_t origin;
  SiteId caller{};
  bool starts_thread = false;  // It is a join that runs its thread as a call.
  // Which spawn has made that thread. If there is an offset, the frame record has the index there.
  bytecode::SpawnIndex spawn_index = 0;
  uint32_t spawn_offset = 0;
};

// What an interpreter needs in order to take over from compiled code: a frame for the function, and
// one for each call that it was inlined through. An instruction lists the values of `slots` first,
// and then those of the callers.
struct FrameState {
  // Invalid for what is left to do of calls that became a loop. Its values are then an offset and a
  // factor for each word of the result.
  FunctionId function;
  uint32_t pc = 0;
  std::vector<bytecode::Slot> slots{};
  bool is_in_call = false;  // The instruction at `pc` has begun, and awaits its results.
  StateId caller{};
  // This is no frame of a function, but stands between a join and the thread that it runs. Its one
  // value is the thread, as a sched::Call has it, and `pc` is 1 for a join and 0 for a wait.
  bool is_join = false;
  // Slots that hold the handle of a latent spawn, and where in the frame record that is.
  std::vector<std::pair<bytecode::Slot, uint32_t>> latent{};

  // Work on an allocation that compiled code has put off. Such states come before all the frames.
  struct Allocation {
    uint32_t kind;  // As for an `alloc`.
    // Zero if it exists, and the values are those that fill_lazily() describes: its reference and
    // its variable. Otherwise they are replace_allocations()' variables.
    uint32_t length = 0;
    std::vector<uint32_t> places{};  // Which of the later values are its reference.
  };
  std::optional<Allocation> allocation{};
};

// What a failed guard teaches the next compilation about its Bril instruction.
namespace doubt {
enum : uint8_t {
  none = 0,
  partial = 1,     // Its allocations are not whole, or too many had to be looked through.
  stays = 2,       // Its test must stay in its loop.
  stays_near = 4,  // Its test must stay in the loop around that.
  aliases = 8,     // The cell that it loads is stored to through another pointer.
  testing = 16,    // Nothing: the guard was made to fail.
};
}

// passes/leaf.cpp explains the leaves.
enum class Inlined : uint8_t { nothing, leaf, sure_leaf, whole };

// One instruction. A field that is not listed for its operation keeps its default.
struct Inst {
  // Every operation has these three. The tables at the top of this file give the arguments.
  Op op = Op::constant;
  Kind kind = Kind::none;  // Of its result.
  Arguments args{};

  // What it means depends on the operation:
  //
  //     constant                          the bits
  //     parameter, result                 which word
  //     get_variable, set_variable        which variable
  //     call, call_cont, call_thread,
  //       spawn, spawn_ended, claim       the FunctionId
  //     service                           the bytecode::Service
  //     alloc                             an index into Module::cell_types
  //     check                             the detail of its Fault
  //     numeric                           the Numeric
  //     tags                              the tags
  //     the accesses, consult,
  //       whole_length,
  //       the peeks, pokes and addresses  an offset in bytes
  //
  // The tables say what it is for pin, defer, mid_join, finish, ramp, lane and a
  // vector `mul`.
  int64_t number = 0;
  // compare, select, branch, check, guard, expect_sign and consult: how two of the arguments
  // compare.
  Cond cond = Cond::eq;
  // The accesses, consult, length, whole_length and expect_whole: that of the cells.
  Shape shape = Shape::word;
  Fault fault = Fault::complaint;  // check: the error that it raises.
  // load and atomic_load: it fails on an uninitialized cell. atomic_add: it notes a sum that equals
  // the pattern of one.
  bool checked = false;
  // The accesses, the calls, alloc, release and spawn: what running it can do. A `length` has
  // effect::reads if the shape of its cells is unknown, so that any `free` may change it.
  uint16_t effects = effect::none;
  BlockId block{};  // Every operation but `constant`: where it is listed.
  SiteId site{};    // Every operation that can fail or call: the Bril instruction that it is for.
  // guard, tags, whole_length and the hints: where the interpreter would go on. Its values end
  // `args`.
  StateId state{};
  // guard and whole_length: what its failure teaches. A load that was moved out of a loop carries
  // this for the guards that test it.
  uint8_t doubt = doubt::none;
  // guard: it stands for a branch, so after a failure the interpreter runs code that is not here.
  bool hides_arm = false;
  bool raw = false;  // load: it may give the pattern. pin: it stands for such a load's test.
  bool nonnegative = false;  // div and rem: so is the dividend, as the last simplify() found.
  bool whole = false;        // alloc: every cell is stored to before anything can look.
  bool is_lazy = false;      // alloc: its cells need not be marked; see fill_lazily().
  // spawn, and a `service` that joins or waits: expand_joins() has left it as a slow path.
  bool is_expanded = false;
  // call and call_thread: how much of a thread's function is to replace it.
  Inlined inlined = Inlined::nothing;
  // load and store of a tag: the index counts words, as it does for every wider shape.
  bool counts_words = false;
  // The peeks and pokes, and an access to several tags: their width. Any vector: that of each lane.
  uint8_t bytes = 8;
  // tags: its eight cells begin at 8 * `window`, and it tests those that have a bit in `tested`.
  uint8_t window = 0, tested = 0;

  // The rest is for lowered code.
  Helper helper = Helper::fail;  // helper and consult: which one it calls.
  bool ordered = false;          // whole_length: it acquires. poke: it releases.
  // Any operation: from the end of the instruction before until this one's end, the code holds
  // something of its worker's, and must not be preempted.
  bool holds_worker = false;

  bool is_pure() const { return mobility_of(op) == Mobility::pure; }
  bool is_kept() const { return mobility_of(op) == Mobility::kept || checked; }
  bool is_hint() const { return mobility_of(op) == Mobility::hint; }
  // Whether it may not be run a second time.
  bool has_side_effect() const {
    return (effects & ~effect::reads) != 0 || op == Op::count || op == Op::poke;
  }
  // The arguments before those that only have to be kept somewhere, as a state's are.
  size_t operand_count() const {
    if (!state.valid())
      return op == Op::keep_alive ? 0 : args.size();
    return op == Op::state ? 0 : op == Op::whole_length ? 3 : 2;
  }
  // Gives it the state of `other`, in place of any that it has.
  void take_state(const Inst& other);
  bool is_call() const {
    return op == Op::call || op == Op::call_cont || op == Op::call_thread || op == Op::service;
  }
  bool is_service(bytecode::Service service) const {
    return op == Op::service && static_cast<bytecode::Service>(number) == service;
  }
  Numeric numeric() const { return static_cast<Numeric>(number); }
  bool awaits_thread() const {
    return !is_expanded &&
           (is_service(bytecode::Service::join) || is_service(bytecode::Service::wait));
  }
  bool is_access() const { return is_plain_access(op) || is_atomic_access(op); }
  int scale() const { return std::min(cell_bytes(shape), 8); }
  int width() const { return shape == Shape::tag && bytes < 8 ? bytes : scale(); }
  int index_shift() const { return scale() == 8 || counts_words ? 3 : 0; }
  // For `tags`. A position is counted within the window, and a field from the first cell.
  uint8_t tag_at(int position) const { return static_cast<uint8_t>(number >> 8 * position); }
  int64_t field_at(int position) const { return int64_t{8} * window + position; }
  int64_t last_field() const { return field_at(std::bit_width(unsigned{tested}) - 1); }
  Condition condition() const { return {cond, args[0], args[1]}; }
  void set_condition(Condition condition);
};

// Guesses at a branch's probability, for branches that the compiler itself adds.
namespace odds {
constexpr float certain = 0.9999F;  // Short of a fault, or of a case that hardly occurs.
constexpr float likely = 0.98F;
constexpr float fair = 0.65F;
constexpr float even = 0.5F;
}  // namespace odds

// No two edges join the same pair of blocks.
struct Block {
  std::vector<Value> phis;   // With one argument for each predecessor.
  std::vector<Value> insts;  // The last one is a terminator.
  Edges preds, succs;
  float probability = odds::even;  // That a branch goes to its first successor.
  float samples = 0;               // How many observations that rests on.
  bool is_fallback = false;        // It heads a loop that runs only when a faster copy cannot.
  double frequency = 0;            // Runs for each run of the function; see estimate_frequencies().
  // Its probable index among each successor's predecessors.
  std::array<uint32_t, 2> edge_hints{};

  bool removed() const { return insts.empty(); }
};

class Function {
 public:
  Inst& operator[](Value value) { return insts_[value]; }
  const Inst& operator[](Value value) const { return insts_[value]; }
  Block& operator[](BlockId block) { return blocks_[block]; }
  const Block& operator[](BlockId block) const { return blocks_[block]; }
  size_t value_count() const { return insts_.size(); }
  size_t block_count() const { return blocks_.size(); }
  // The blocks that have not been removed. The first is the entry, which has no predecessor.
  std::vector<BlockId> blocks() const;
  // Instructions that will become machine code.
  size_t size() const;
  size_t size_of(BlockId block) const;
  Inst& terminator(BlockId block) { return insts_[blocks_[block].insts.back()]; }
  const Inst& terminator(BlockId block) const { return insts_[blocks_[block].insts.back()]; }

  Value constant(int64_t bits, Kind kind = Kind::word);
  bool is_constant(Value value) const { return insts_[value].op == Op::constant; }
  std::optional<int64_t> constant_of(Value value) const {
    return is_constant(value) ? std::optional(insts_[value].number) : std::nullopt;
  }

  // Adds an instruction without listing it in its block.
  Value create(BlockId block, Inst inst);
  Value append(BlockId block, Inst inst);
  Value insert_before_end(BlockId block, Inst inst);
  Value add_phi(BlockId block, Kind kind, Arguments args);
  BlockId add_block();
  int64_t add_variable(Kind kind);
  SiteId add_site(Site site);
  StateId add_state(FrameState state);
  // Puts a state with these values before those that the instruction has.
  void add_to_state(Inst& inst, FrameState::Allocation allocation, const Arguments& values);

  // Replaced instructions stay listed, and their users unchanged, until apply_replacements().
  void replace(Value old, Value with) {
    replacements_[old] = with;
    has_replacements_ = true;
  }
  bool is_replaced(Value value) const { return replacements_[value].valid(); }
  Value resolve(Value value) { return is_replaced(value) ? follow_replacements(value) : value; }
  void resolve_args(Inst& inst) {
    for (Value& arg : inst.args)
      if (is_replaced(arg)) [[unlikely]]
        arg = follow_replacements(arg);
  }
  void apply_replacements();
  // The same, for a pass that has itself updated all but the phis.
  void apply_replacements_to_phis();

  size_t pred_index(BlockId block, BlockId pred);
  void set_pred(BlockId block, size_t index, BlockId pred);
  // The caller extends the target's phis.
  void add_edge(BlockId from, BlockId to);
  void end_with_jump(BlockId from, BlockId to);
  void end_with_branch(BlockId from, Condition condition, BlockId if_true, BlockId if_false,
                       float probability);
  void remove_pred(BlockId block, size_t index);
  // Makes a branch a jump to one of its successors.
  void keep_only_successor(BlockId block, size_t index);
  void remove_successors(BlockId block);
  // Gives `to` the successors of `from`, and their phi arguments.
  void move_successors(BlockId from, BlockId to);
  // Leads an edge to another block, whose phis correspond to those of its old target.
  void move_edge(BlockId from, BlockId old_target, BlockId target);
  // Puts a new block on the edge from a block's predecessor.
  BlockId split_edge(BlockId block, size_t index);

  // These two are computed again only if an edge has changed. A pass may go on using an older one,
  // so those are kept until drop_old_graphs().
  const Graph& graph() const;
  const LoopForest& loop_forest() const;
  void drop_old_graphs();
  // For each block, whether one or more edges lead to it from `from`.
  std::vector<bool> reached_from(BlockId from) const;

  std::vector<Kind> variables;
  std::vector<Site> sites;
  std::vector<FrameState> states;
  SiteId entry_site;
  double run_length = 0;     // Instructions in one run, with its callees'; see inline_calls().
  size_t weight = 0;         // As HotPaths counts it, with all that has been inlined.
  int64_t record_bytes = 0;  // Of the record at the bottom of its frame. Lowering sets it.

 private:
  struct Flow {
    Groups::Pairs edges;
    Graph graph;
    std::optional<LoopForest> forest{};
  };

  Value follow_replacements(Value value);
  void apply_replacements_in(std::vector<Value>& list);
  bool has_edges(const Groups::Pairs& edges) const;
  Flow& current_flow() const;

  // The last is the newest. Only one thread at a time may ask for the graph.
  mutable std::vector<std::shared_ptr<Flow>> flows_;
  StableVector<Inst> insts_;
  StableVector<Block> blocks_;
  std::vector<Value> replacements_;
  bool has_replacements_ = false;  // That have not been applied.
  std::array<std::unordered_map<int64_t, Value>, 2> constants_;
};

constexpr BlockId entry_block{0};

std::string to_string(const Function& function);
std::string to_string(const Function& function, Value value);
// What is wrong with the function, or nothing.
std::string verify(const Function& function);

}  // namespace briljit::jit
