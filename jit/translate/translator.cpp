#include "jit/translate/translator.h"

#include <algorithm>

#include "jit/translate/hot_paths.h"

namespace briljit::jit {
namespace {

using Opcode = bytecode::Op;
using bytecode::Service;

constexpr size_t max_join_guesses = 8;
constexpr size_t max_state_slots = 200;

// A guess at a branch that the translator adds is trusted like this many observations.
constexpr float trusted_samples = 100;

// Its state, if it has one, is of the call being under way.
bool is_call(const bytecode::Instruction& at) {
  return at.op == Opcode::call || (at.op == Opcode::service && !checks_int_cells(at));
}

// Whether the function is likely to have guards. A small pure one has them if it divides.
bool may_guard(const bytecode::Module& module, FunctionId id, int depth = 0) {
  constexpr int max_depth = 2;
  const bytecode::Function& function = module.functions[id];
  return may_have_cold_arms(function) ||
         std::ranges::any_of(function.code, [&](const bytecode::Instruction& at) {
           return at.op == Opcode::div || (at.op == Opcode::call && depth < max_depth &&
                                           may_guard(module, FunctionId(at.a), depth + 1));
         });
}

}  // namespace

Translator::Translator(const Environment& environment, FunctionId id, Outline& outline,
                       Function& function)
    : environment_(environment),
      id_(id),
      source_(environment.module.functions[id]),
      profile_(environment.profile(id)),
      outline_(outline),
      function_(function) {
  site_ = function.entry_site = function.add_site({id, source_.origins[0]});
}

Value Translator::emit(Inst inst) {
  inst.site = site_;
  return function_.append(block_, std::move(inst));
}

bool Translator::has_state(uint32_t pc) {
  if (environment_.guards == Guards::none)
    return false;
  const uint32_t block = outline_.block_at(pc);
  if (std::exchange(live_block_, block) != block)
    live_ = outline_.live_through(block, state_slots_);
  return !live_.empty() && live_at(pc).size() <= max_state_slots;
}

// For a call, the slots that are live after it.
const std::vector<bytecode::Slot>& Translator::live_at(uint32_t pc) const {
  return live_[pc - outline_.start(live_block_) + (is_call(source_.code[pc]) ? 1 : 0)];
}

Value Translator::emit_with_state(Inst inst, uint32_t pc) {
  if (!has_state(pc))
    return {};
  const Instruction& at = source_.code[pc];
  const bool is_in_call = is_call(at);
  std::vector<bytecode::Slot> slots = live_at(pc);
  std::erase_if(slots, [&](bytecode::Slot slot) {
    return is_in_call && std::ranges::count(source_.outputs(at), slot) != 0;
  });
  for (const bytecode::Slot slot : slots)
    inst.args.push_back(read(slot, kind_of(slot)));
  inst.state = function_.add_state({id_, pc, std::move(slots), is_in_call});
  return emit(std::move(inst));
}

void Translator::require(Condition condition, const Instruction& at, BlockId otherwise) {
  const std::optional<int64_t> left = function_.constant_of(condition.left);
  const std::optional<int64_t> right = function_.constant_of(condition.right);
  if (left && right && evaluate(condition.cond, *left, *right))
    return;
  if (!otherwise.valid()) {
    BRILJIT_ASSERT(has_state(pc_of(at)));
    emit_with_state(
        {.op = Op::guard, .args = {condition.left, condition.right}, .cond = condition.cond},
        pc_of(at));
    return;
  }
  finish_block();
  const BlockId next = function_.add_block();
  function_.end_with_branch(block_, condition, next, otherwise, odds::likely);
  function_[block_].samples = trusted_samples;
  start_block(next);
}

void Translator::expect_sign(Cond cond, Value value, const Instruction& at) {
  emit_with_state({.op = Op::expect_sign, .args = {value, constant(0)}, .cond = cond}, pc_of(at));
}

// Without a sign to mind, a division by a power of two is a shift, and a remainder is a safe index.
void Translator::divide(const Instruction& at) {
  if (profile_.had_natural_operands(pc_of(at)) == Profile::Seen::always) {
    expect_sign(Cond::ge, read(at.b), at);
    if (!function_.is_constant(read(at.c)))
      expect_sign(Cond::gt, read(at.c), at);
  }
  check(Cond::ne, read(at.c), constant(0), Fault::division_by_zero);
  binary(at, Op::div, Kind::word);
}

Translator::SlotState& Translator::state(uint32_t slot) {
  const auto [entry, added] = slots_.try_emplace(slot);
  if (added)
    entry->second.variable = function_.add_variable(kind_of(slot));
  return entry->second;
}

Value Translator::converted(Value value, Kind kind) {
  return function_[value].kind == kind ? value : emit({Op::cast, kind, {value}});
}

Value Translator::read(uint32_t slot, Kind kind) {
  if (const bytecode::Known number = source_.known_slots[slot])
    return function_.constant(*number, kind);
  SlotState& known = state(slot);
  if (std::exchange(known.block, block_) != block_)
    known.value = emit({Op::get_variable, kind_of(slot), {}, known.variable});
  return converted(known.value, kind);
}

void Translator::write(uint32_t slot, Value value) {
  if (source_.known_slots[slot])
    return;
  SlotState& known = state(slot);
  known.block = block_;
  known.value = converted(value, kind_of(slot));
  if (!std::exchange(known.dirty, true))
    dirty_.push_back(&known);
}

void Translator::finish_block() {
  for (SlotState* known : dirty_) {
    emit({Op::set_variable, Kind::none, {known->value}, known->variable});
    known->dirty = false;
  }
  dirty_.clear();
}

std::vector<Value> Translator::read_all(std::span<const bytecode::Slot> slots) {
  std::vector<Value> values;
  for (const bytecode::Slot slot : slots)
    values.push_back(read(slot));
  return values;
}

void Translator::translate(uint32_t pc) {
  const Instruction& at = source_.code[pc];
  if (function_.sites[site_].origin != source_.origins[pc])
    site_ = function_.add_site({id_, source_.origins[pc]});
  // clang-format off
  switch (at.op) {
    case Opcode::constant: return write(at.a, function_.constant(at.constant(), kind_of(at.a)));
    case Opcode::move: return write(at.a, read(at.b, kind_of(at.b)));
    case Opcode::add: return binary(at, Op::add, Kind::word);
    case Opcode::sub: return binary(at, Op::sub, Kind::word);
    case Opcode::mul: return binary(at, Op::mul, Kind::word);
    case Opcode::div: return divide(at);
    case Opcode::add_number: return write(at.a, word(Op::add, read(at.b), constant(at.c)));
    case Opcode::bit_and: return binary(at, Op::bit_and, Kind::word);
    case Opcode::bit_or: return binary(at, Op::bit_or, Kind::word);
    case Opcode::bit_xor: return binary(at, Op::bit_xor, Kind::word);
    case Opcode::shl: return binary(at, Op::shl, Kind::word);
    case Opcode::sar: return binary(at, Op::sar, Kind::word);
    case Opcode::shr: return binary(at, Op::shr, Kind::word);
    case Opcode::numeric: return numeric(at);
    case Opcode::select:
      return write(at.a, emit({Op::select, kind_of(at.a), {read(at.b), constant(0), read(at.c, kind_of(at.a)), read(at.d, kind_of(at.a))}, 0, Cond::ne}));
    case Opcode::logic_not: return write(at.a, word(Op::bit_xor, read(at.b), constant(1)));
    case Opcode::eq: return compare(at, Cond::eq);
    case Opcode::lt: return compare(at, Cond::lt);
    case Opcode::le: return compare(at, Cond::le);
    case Opcode::fadd: return binary(at, Op::fadd, Kind::real);
    case Opcode::fsub: return binary(at, Op::fsub, Kind::real);
    case Opcode::fmul: return binary(at, Op::fmul, Kind::real);
    case Opcode::fdiv: return binary(at, Op::fdiv, Kind::real);
    case Opcode::feq: return compare(at, Cond::feq);
    case Opcode::flt: return compare(at, Cond::flt);
    case Opcode::fle: return compare(at, Cond::fle);
    case Opcode::to_char: return to_char(at);
    case Opcode::check_equal: return check_tag(at, Cond::eq);
    case Opcode::check_above: return check_tag(at, Cond::above);
    case Opcode::require: return check(Cond::ne, read(at.a), constant(0), Fault::assertion, at.b);
    case Opcode::trap: return check(Cond::ne, constant(0), constant(0), Fault::complaint, at.a);
    case Opcode::count: emit({.op = Op::count, .args = {constant(at.a)}}); return;
    case Opcode::alloc: return write(at.a, emit({.op = Op::alloc, .kind = Kind::word, .args = {read(at.b)}, .number = at.c, .effects = effect::acts}));
    case Opcode::free: return free(at);
    case Opcode::length: return length(at);
    case Opcode::load: return at.shape == Shape::tagged ? access_any(at) : load(at, at.shape);
    case Opcode::store: return at.shape == Shape::tagged ? access_any(at) : store(at, at.shape);
    case Opcode::load_any: case Opcode::store_any: return access_any(at);
    case Opcode::atomic_load: case Opcode::atomic_store: case Opcode::atomic_add: case Opcode::atomic_swap:
      return atomic(at);
    case Opcode::call:
      // If the callee is inlined, its states will need this one.
      if (at.a == id_ ? may_have_cold_arms(source_) : may_guard(environment_.module, FunctionId(at.a)))
        emit_with_state({Op::state}, pc);
      return call(at, Op::call);
    case Opcode::call_cont: return call(at, Op::call_cont);
    case Opcode::service:
      if (checks_int_cells(at) && environment_.guards >= Guards::types && has_state(pc))
        return require({Cond::eq, emit({Op::cell_type, Kind::word, {emit({Op::cells, Kind::word, {read(source_.inputs(at)[0])}})}}), constant(type::integer)}, at, {});
      return static_cast<Service>(at.a) == Service::join || static_cast<Service>(at.a) == Service::wait ? join(at) : call(at, Op::service);
    case Opcode::spawn: return write(source_.outputs(at)[0], emit({.op = Op::spawn, .kind = Kind::word, .args = read_all(source_.inputs(at)), .number = at.a, .effects = effect::acts}));
    case Opcode::switch_point: BRILJIT_UNREACHABLE("an examined module is never compiled");
    case Opcode::loop: emit_with_state({Op::state}, pc); return;
    // Calls to itself may become a loop.
    case Opcode::enter: if (source_.effects != effect::none) emit_with_state({Op::state}, pc);
      return expect_whole_parameters();
    // The builder makes the blocks and their ends.
    case Opcode::jump: case Opcode::ret:
    case Opcode::branch: case Opcode::branch_eq: case Opcode::branch_lt: case Opcode::branch_le:
      return;
  }
  // clang-format on
}

void Translator::binary(const Instruction& at, Op op, Kind kind) {
  write(at.a, kind == Kind::word ? word(op, read(at.b), read(at.c))
                                 : emit({op, kind, {read(at.b, kind), read(at.c, kind)}}));
}

// The offset of nearly every field is a sum with zero, which is not worth leaving to a pass.
Value Translator::word(Op op, Value left, Value right) {
  if (op == Op::add && function_.constant_of(left) == 0)
    return right;
  if (op == Op::sub && function_.constant_of(right) == 0)
    return left;
  return emit({op, Kind::word, {left, right}});
}

void Translator::compare(const Instruction& at, Cond cond) {
  const Kind kind = compares_words(cond) ? Kind::word : Kind::real;
  write(at.a, emit({Op::compare, Kind::word, {read(at.b, kind), read(at.c, kind)}, 0, cond}));
}

void Translator::check(Cond cond, Value left, Value right, Fault fault, int64_t detail) {
  emit({.op = Op::check, .args = {left, right}, .number = detail, .cond = cond, .fault = fault});
}

void Translator::check_tag(const Instruction& at, Cond cond) {
  const Value tag = read(at.a);
  if (const auto known = function_.constant_of(tag); known && evaluate(cond, *known, at.b))
    return;
  check(cond, tag, constant(at.b), Fault::complaint, at.c);
  // Until its tag has been checked, the first word may be no address at all.
  if (at.shape == Shape::pair) {
    // Only this block's view of the slot changes, so the word stays invariant in a loop.
    const Value pinned = word(Op::pin, read(at.a - 2), tag);
    state(at.a - 2).value = pinned;
  }
}

void Translator::to_char(const Instruction& at) {
  const Value value = read(at.b);
  check(Cond::below, value, constant(0x110000), Fault::bad_char);
  check(Cond::above_eq, word(Op::sub, value, constant(0xD800)), constant(0x800), Fault::bad_char,
        0xD800);
  const Value late = word(Op::bit_or, value, constant(late_char_bit));
  write(at.a, emit({Op::select,
                    Kind::word,
                    {word(Op::sub, value, constant(0xE000)), constant(0x2000), late, value},
                    0,
                    Cond::below}));
}

void Translator::numeric(const Instruction& at) {
  const auto numeric = static_cast<Numeric>(at.d);
  const OpcodeInfo& signature = info(opcode_of(numeric));
  const auto kind = [](char letter) { return letter == 'f' ? Kind::real : Kind::word; };
  Arguments args{read(at.b, kind(signature.arguments[0]))};
  if (signature.arguments.size() == 2)
    args.push_back(read(at.c, kind(signature.arguments[1])));
  if (numeric == Numeric::float2int) {
    const auto real = [&](double number) {
      return function_.constant(std::bit_cast<int64_t>(number), Kind::real);
    };
    check(Cond::flt, args[0], real(int_limit), Fault::bad_float2int);
    check(Cond::not_flt, args[0], real(-int_limit), Fault::bad_float2int);
  }
  write(at.a, emit({Op::numeric, kind(signature.result), std::move(args), at.d}));
}

std::vector<Value> Translator::call(Op op, uint32_t target, Arguments args, size_t results) {
  const uint16_t effects = op == Op::call      ? environment_.module.functions[target].effects
                           : op == Op::service ? effects_of(static_cast<Service>(target))
                                               : uint16_t{effect::all};
  records_.clear();
  const Value call =
      emit({.op = op, .args = std::move(args), .number = target, .effects = effects});
  std::vector<Value> values;
  for (size_t i = 0; i < results; ++i)
    values.push_back(emit({Op::result, Kind::word, {call}, static_cast<int64_t>(i)}));
  return values;
}

void Translator::call(const Instruction& at, Op op) {
  const std::vector<Value> results = call(op, at.a, read_all(source_.inputs(at)), at.d);
  for (size_t i = 0; i < results.size(); ++i) {
    const bytecode::Known known =
        op == Op::call ? environment_.module.functions[at.a].known_results[i] : std::nullopt;
    write(source_.outputs(at)[i], known ? constant(*known) : results[i]);
  }
}

// The functions that the thread probably runs follow its handle, likeliest first, for
// expand_joins().
void Translator::join(const Instruction& at) {
  Arguments args{read(source_.inputs(at)[0])};
  const auto guess = [&](uint32_t function) {
    if (args.size() <= max_join_guesses &&
        std::count(args.begin() + 1, args.end(), constant(function)) == 0)
      args.push_back(constant(function));
  };
  // The profile has read a record that may have been stale. A join that has only one function to
  // expect does not test which it finds, so no other may be guessed.
  for (const FunctionId function : profile_.awaited(pc_of(at)))
    if (function.valid() && std::ranges::count(environment_.module.spawned, function) != 0)
      guess(function);
  if (spawned_.empty()) {
    for (const Instruction& other : source_.code)
      if (other.op == Opcode::spawn && spawned_.size() < max_join_guesses &&
          std::ranges::count(spawned_, other.a) == 0)
        spawned_.push_back(other.a);
    const std::vector<FunctionId>& all = environment_.module.spawned;
    spawned_.insert(spawned_.end(), all.begin(),
                    all.begin() + static_cast<ptrdiff_t>(std::min(all.size(), max_join_guesses)));
  }
  std::ranges::for_each(spawned_, guess);
  emit_with_state({Op::state}, pc_of(at));
  const std::vector<Value> results = call(Op::service, at.a, std::move(args), at.d);
  for (size_t i = 0; i < results.size(); ++i)
    write(source_.outputs(at)[i], results[i]);
}

}  // namespace briljit::jit
