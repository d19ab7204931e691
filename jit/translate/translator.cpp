#include "jit/translate/translator.h"

#include <algorithm>

namespace briljit::jit {
namespace {

using Opcode = bytecode::Op;
using bytecode::Service;

constexpr size_t max_join_guesses = 8;
constexpr size_t max_state_slots = 100;

// Whether the function is likely to have guards. A small pure one has them if it divides.
bool may_guard(const bytecode::Module& module, FunctionId id, int depth = 0) {
  constexpr size_t max_searched = 100;
  constexpr int max_depth = 2;
  const bytecode::Function& function = module.functions[id];
  return function.effects != effect::none || function.loop_count != 0 ||
         (function.code.size() <= max_searched &&
          std::ranges::any_of(function.code, [&](const bytecode::Instruction& at) {
            return at.op == Opcode::div || (at.op == Opcode::call && depth < max_depth &&
                                            may_guard(module, FunctionId(at.a), depth + 1));
          }));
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

void Translator::emit_with_state(Inst inst, uint32_t pc) {
  if (!environment_.speculates)
    return;
  const uint32_t block = outline_.block_at(pc);
  if (std::exchange(live_block_, block) != block)
    live_ = outline_.live_through(block, state_slots_);
  if (live_.empty())
    return;
  const Instruction& at = source_.code[pc];
  const bool is_in_call = at.op == Opcode::call || at.op == Opcode::service;
  std::vector<bytecode::Slot> slots = live_[pc - outline_.start(block) + (is_in_call ? 1 : 0)];
  std::erase_if(slots, [&](bytecode::Slot slot) {
    return is_in_call && std::ranges::count(source_.outputs(at), slot) != 0;
  });
  if (slots.size() > max_state_slots)
    return;
  for (const bytecode::Slot slot : slots)
    inst.args.push_back(read(slot, kind_of(slot)));
  inst.state = function_.add_state({id_, pc, std::move(slots), is_in_call});
  emit(std::move(inst));
}

void Translator::expect(Expectation about, Condition condition, const Instruction& at) {
  emit_with_state({Op::expect,
                   Kind::none,
                   {condition.left, condition.right},
                   static_cast<int64_t>(about),
                   condition.cond},
                  pc_of(at));
}

Condition Translator::has_cells_of(const Instruction& at) {
  const Value reference = read(at.a);
  const Value type =
      at.b == type::any
          ? emit({.op = Op::cell_type,
                  .kind = Kind::word,
                  .args = {reference},
                  .shape = Shape::tagged})
          : emit({Op::cell_type, Kind::word, {emit({Op::cells, Kind::word, {reference}})}});
  const Condition condition =
      at.b == type::any ? Condition{Cond::ge, type, constant(heap::whole_bit | heap::tagged_bit)}
                        : Condition{Cond::eq, type, constant(at.b)};
  // The other way leads to a service or to a second copy of the access, which would spoil any loop.
  const Profile::Seen taken = profile_.was_taken(pc_of(at));
  if (taken == Profile::Seen::always || taken == Profile::Seen::never)
    expect(Expectation::type,
           {taken == Profile::Seen::always ? condition.cond : negated(condition.cond),
            condition.left, condition.right},
           at);
  return condition;
}

// Without a sign to mind, a division by a power of two is a shift, and a remainder is a safe index.
void Translator::divide(const Instruction& at) {
  if (profile_.had_natural_operands(pc_of(at)) == Profile::Seen::always) {
    expect(Expectation::sign, {Cond::ge, read(at.b), constant(0)}, at);
    if (!function_.is_constant(read(at.c)))
      expect(Expectation::sign, {Cond::gt, read(at.c), constant(0)}, at);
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
    case Opcode::load: return load(at);
    case Opcode::store: return store(at);
    case Opcode::atomic_load: case Opcode::atomic_store: case Opcode::atomic_add: case Opcode::atomic_swap:
      return atomic(at);
    case Opcode::call:
      // If the callee is inlined, its states will need this one.
      if (at.a == id_ ? source_.effects != effect::none || source_.loop_count != 0 : may_guard(environment_.module, FunctionId(at.a)))
        emit_with_state({Op::state}, pc);
      return call(at, Op::call);
    case Opcode::call_cont: return call(at, Op::call_cont);
    case Opcode::service:
      return static_cast<Service>(at.a) == Service::join || static_cast<Service>(at.a) == Service::wait ? join(at) : call(at, Op::service);
    case Opcode::spawn: return write(source_.outputs(at)[0], emit({.op = Op::spawn, .kind = Kind::word, .args = read_all(source_.inputs(at)), .number = at.a, .effects = effect::acts}));
    case Opcode::switch_point: BRILJIT_UNREACHABLE("an examined module is never compiled");
    case Opcode::loop: return emit_with_state({Op::state}, pc);
    // Calls to itself may become a loop.
    case Opcode::enter: return source_.effects != effect::none ? emit_with_state({Op::state}, pc) : void();
    // The builder makes the blocks and their ends.
    case Opcode::jump: case Opcode::ret: case Opcode::branch_cells:
    case Opcode::branch: case Opcode::branch_eq: case Opcode::branch_lt: case Opcode::branch_le:
      return;
  }
  // clang-format on
}

void Translator::binary(const Instruction& at, Op op, Kind kind) {
  write(at.a, emit({op, kind, {read(at.b, kind), read(at.c, kind)}}));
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

// Without a profile, loads are taken to find whole allocations, and stores to be filling them.
bool Translator::has_been_whole(const Instruction& at) const {
  const uint32_t pc = pc_of(at);
  if ((at.op != Opcode::load && at.op != Opcode::store) ||
      (profile_.doubts_at(source_.origins[pc]) & doubt::partial) != 0)
    return false;
  const Profile::Seen whole = profile_.met_whole_allocation(pc);
  return at.shape == Shape::tagged || whole == Profile::Seen::always ||
         (whole == Profile::Seen::not_run && at.op == Opcode::load && !profile_.has_run());
}

Translator::Cell Translator::locate(const Instruction& at, Fault fault) {
  const Shape shape = at.shape;
  const Value reference = read(at.b);
  const Value offset = read(at.b + 1);
  const Value base = emit({Op::cells, Kind::word, {reference}});
  if (environment_.options.checks_memory) {
    if (has_been_whole(at) && std::ranges::count(expected_whole_, reference) == 0) {
      if (expected_whole_.size() == max_state_slots)
        expected_whole_.clear();
      expected_whole_.push_back(reference);
      emit_with_state({.op = Op::expect_whole, .args = {reference, base}, .shape = shape},
                      pc_of(at));
    }
    check(Cond::below, offset, length_of(reference, base, shape), fault);
  }
  return {base,
          word_count(shape) == 1 ? offset : word(Op::mul, offset, constant(word_count(shape)))};
}

Value Translator::access(Op op, Kind kind, Arguments args, Shape shape, uint16_t effects,
                         int64_t offset, bool checked) {
  checked &= environment_.options.checks_memory;
  return emit({.op = op,
               .kind = kind,
               .args = std::move(args),
               .number = offset,
               .shape = shape,
               .checked = checked,
               .effects = effects});
}

bool Translator::may_hold_pattern(Shape shape) const {
  return environment_.options.checks_memory &&
         (shape == Shape::word || (shape == Shape::real && environment_.module.makes_float_bits));
}

void Translator::load(const Instruction& at) {
  const Cell cell = locate(at, Fault::bad_load);
  const Kind kind = at.shape == Shape::real ? Kind::real : Kind::word;

  const bool has_zero_offset = environment_.module.has_zero_offsets[at.c];
  Value words[word_count(Shape::tagged)];
  for (int i = 0; i < word_count(at.shape); ++i)
    words[i] = i == 1 && has_zero_offset
                   ? constant(0)
                   : access(Op::load, kind, {cell.base, cell.index}, at.shape, effect::reads,
                            int64_t{8} * i, i == tested_word(at.shape));
  if (const uint32_t tag = profile_.only_tag(pc_of(at)); at.shape == Shape::tagged && tag != 0) {
    expect(Expectation::type, {Cond::eq, words[2], constant(tag)}, at);
    // The checks that would have pinned it may all be settled by the guard.
    if (tag == type::pointer)
      words[0] = word(Op::pin, words[0], words[2]);
  }
  for (int i = 0; i < word_count(at.shape); ++i)
    write(at.a + i, words[i]);
}

void Translator::store(const Instruction& at) {
  const Cell cell = locate(at, Fault::bad_store);
  for (int i = 0; i < word_count(at.shape); ++i) {
    const Value value = read(at.a + i, at.shape == Shape::real ? Kind::real : Kind::word);
    if (may_hold_pattern(at.shape))
      access(Op::note_pattern, Kind::none, {cell.base, cell.index, value}, at.shape, effect::none);
    access(Op::store, Kind::none, {cell.base, cell.index, value}, at.shape,
           effect::writing(at.shape), int64_t{8} * i);
  }
}

Value Translator::length_of(Value reference, Value base, Shape shape, bool has_shape) {
  return emit({.op = Op::length,
               .kind = Kind::word,
               .args = {reference, base},
               .shape = shape,
               .effects = has_shape ? effect::none : effect::reads});
}

void Translator::length(const Instruction& at) {
  const Value reference = read(at.b);
  const Value offset = read(at.b + 1);
  const Value length =
      length_of(reference, emit({Op::cells, Kind::word, {reference}}), at.shape, at.c == 0);
  if (environment_.options.checks_memory) {
    check(Cond::below, constant(0), length, Fault::bad_length);
    check(Cond::below_eq, offset, length, Fault::bad_length);
  }
  write(at.a, word(Op::sub, length, offset));
}

void Translator::free(const Instruction& at) {
  const bool has_shape = at.b == 0;
  const Value reference = read(at.a);
  const Value base = emit({Op::cells, Kind::word, {reference}});
  if (environment_.options.checks_memory) {
    const Value length = length_of(reference, base, at.shape, has_shape);
    check(Cond::ne, length, constant(0), Fault::double_free);
    check(Cond::eq, read(at.a + 1), constant(0), Fault::free_offset);
  }
  emit({.op = Op::release,
        .args = {reference, base},
        .effects = has_shape ? effect::freeing(at.shape) : uint16_t{effect::frees}});
}

void Translator::atomic(const Instruction& at) {
  const bool stores = at.op == Opcode::atomic_store;
  const auto [base, index] = locate(at, stores ? Fault::bad_store : Fault::bad_load);
  const auto barrier = [&](Op op, Arguments args) {
    return access(op, Kind::word, std::move(args), Shape::word, effect::all, 0,
                  op == Op::atomic_load || op == Op::atomic_add);
  };
  const auto note = [&, base = base, index = index](Value value) {
    if (may_hold_pattern(Shape::word))
      access(Op::note_pattern, Kind::none, {base, index, value}, Shape::word, effect::none);
    return value;
  };
  if (stores) {
    barrier(Op::atomic_store, {base, index, note(read(at.a))});
    return;
  }
  Value old = barrier(Op::atomic_load, {base, index});
  if (at.op == Opcode::atomic_swap)
    old = barrier(Op::atomic_swap, {base, index, read(at.c), note(read(at.d))});
  // Only the addition knows what it has stored, so it is a `checked` one that notes the pattern.
  if (at.op == Opcode::atomic_add)
    old = barrier(Op::atomic_add, {base, index, read(at.c)});
  write(at.a, old);
}

std::vector<Value> Translator::call(Op op, uint32_t target, Arguments args, size_t results) {
  const uint16_t effects = op == Op::call      ? environment_.module.functions[target].effects
                           : op == Op::service ? effects_of(static_cast<Service>(target))
                                               : uint16_t{effect::all};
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
  for (const FunctionId function : profile_.awaited(pc_of(at)))
    if (function.valid())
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
