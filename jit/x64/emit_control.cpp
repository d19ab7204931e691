// The function as a whole: blocks, frames, branches, checks and calls.
#include <stdexcept>

#include "frontend/strings.h"
#include "jit/x64/emitter.h"

namespace briljit::jit::x64 {
namespace {

// A function that calls nothing may use this much without a check. The rest of the reserve is for
// its return address, its frame pointer, and the return address of a helper.
constexpr int32_t unchecked_frame_bytes = sched::Stack::reserve - 3 * sizeof(void*);
constexpr double aligned_frequency = 4;

class ThrowingHandler final : public asmjit::ErrorHandler {
  void handleError(asmjit::Error error, const char* message,
                   asmjit::BaseEmitter* /*origin*/) override {
    if (error == asmjit::kErrorOutOfMemory)
      throw std::bad_alloc();
    throw std::logic_error(cat("cannot assemble: ", message));
  }
};

}  // namespace

Emitter::Emitter(const Environment& environment, const Function& function, const Cfg& cfg,
                 const Schedule& schedule, const Target& target,
                 const std::function<bool(FunctionId)>& is_compiled)
    : environment_(environment),
      function_(function),
      cfg_(cfg),
      schedule_(schedule),
      target_(target),
      is_compiled_(is_compiled),
      avx_(environment.options.isa == Isa::avx2),
      labels_(function.block_count()) {}

MachineCode Emitter::run() {
  ThrowingHandler handler;
  holder_.init(asmjit::Environment::host());
  holder_.setErrorHandler(&handler);
  logger_.setIndentation(asmjit::FormatIndentationGroup::kCode, 4);
  if (environment_.options.dumps_asm)
    holder_.setLogger(&logger_);
  holder_.attach(&as_);
  as_.addEncodingOptions(asmjit::EncodingOptions::kOptimizedAlign);

  const std::vector<BlockId> layout = lay_out_blocks(function_, cfg_, schedule_, destinations_);
  bool has_continuation = false;
  // How often each block is reached by a jump backwards.
  std::vector<double> repeats(function_.block_count());
  for (const BlockId block : layout) {
    labels_[block] = as_.newLabel();
    for (const BlockId succ : function_[block].succs)
      if (labels_[destinations_[succ]].isValid())
        repeats[destinations_[succ]] += edge_frequency(function_, block, succ);
    for (const Value value : function_[block].insts) {
      makes_calls_ |= function_[value].op == Op::call || function_[value].op == Op::call_cont;
      has_continuation |= function_[value].op == Op::call_cont;
    }
  }
  frame_bytes_ =
      static_cast<int32_t>(schedule_.slot_bytes + (has_continuation ? sizeof(Continuation) : 0));

  for (size_t i = 0; i < layout.size(); ++i) {
    const Block& block = function_[layout[i]];
    if (repeats[layout[i]] >= std::max(aligned_frequency, 0.6 * block.frequency))
      as_.align(asmjit::AlignMode::kCode, repeats[layout[i]] > 10 * aligned_frequency ? 32 : 16);
    next_block_ = i + 1 < layout.size() ? layout[i + 1] : BlockId();
    emit_block(layout[i]);
  }
  const size_t cold_start = as_.offset();
  for (const OutOfLine& path : out_of_line_) {
    block_ = path.block;
    note_line(path.site);
    as_.bind(path.label);
    path.body();
  }
  // This also keeps the last return address inside the function.
  as_.ud2();
  mark_unsafe_from(cold_start);
  emit_pool();
  const asmjit::CodeBuffer& buffer = holder_.textSection()->buffer();
  code_.bytes.assign(buffer.begin(), buffer.end());
  code_.listing.assign(logger_.data(), logger_.dataSize());
  holder_.reset();
  return std::move(code_);
}

void Emitter::note_line(SiteId site) {
  if (!site.valid() || std::exchange(site_, site) == site)
    return;
  code_.lines.push_back({static_cast<uint32_t>(as_.offset()), site});
  if (!environment_.options.dumps_asm)
    return;
  const Program& program = environment_.program;
  const Definition& source =
      program.definitions[environment_.module.functions[function_.sites[site].function].definition];
  const uint32_t origin = function_.sites[site].origin;
  const std::string text = origin < source.instructions.size()
                               ? program.show(source, source.instructions[origin])
                               : "@" + printable(program.names[source.name]);
  as_.comment(cat("  ; ", text).c_str());
}

void Emitter::emit_block(BlockId block) {
  block_ = block;
  as_.bind(labels_[block]);
  if (schedule_.framed[block] &&
      (block == entry_block || !schedule_.framed[function_[block].preds[0]]))
    emit_prologue();
  for (const Action& action : schedule_.blocks[block]) {
    if (action.type == Action::Type::spill) {
      move({action.result.value}, action.result);
    } else if (action.type == Action::Type::moves) {
      move_all({&schedule_.moves[action.first], &schedule_.moves[action.first] + action.count});
    } else {
      const Inst& inst = function_[action.result.value];
      if (inst.op != Op::select)
        flags_.reset();
      note_line(inst.site);
      const uint32_t loop = cfg_.forest.loop_of(block);
      if ((inst.op == Op::check || inst.checked) && loop != no_index &&
          !function_[BlockId(cfg_.forest.loops()[loop].header)].is_fallback)
        ++code_.checks_in_loops;
      emit_step({inst, action.result,
                 std::span(schedule_.operands).subspan(action.first, action.count),
                 action.temporaries});
    }
  }
}

void Emitter::emit_step(const Step& step) {
  const bool lanes = step.inst.kind == Kind::vector;
  // clang-format off
  switch (step.inst.op) {
    case Op::parameter: case Op::result: return emit_fixed(step);
    case Op::add: return lanes ? emit_float_binary(step) : emit_add(step);
    case Op::sub: return lanes ? emit_float_binary(step) : emit_binary(step, mnemonic::kIdSub);
    case Op::mul: return lanes ? emit_vector_multiply(step) : emit_multiply(step);
    case Op::mul_high: return emit_multiply_high(step);
    case Op::div: case Op::rem: return emit_division(step);
    case Op::bit_and: return emit_binary(step, mnemonic::kIdAnd);
    case Op::bit_or: return lanes ? emit_float_binary(step) : emit_binary(step, mnemonic::kIdOr);
    case Op::bit_xor: return emit_binary(step, mnemonic::kIdXor);
    case Op::shl: return emit_shift(step, mnemonic::kIdShl);
    case Op::sar: return emit_shift(step, mnemonic::kIdSar);
    case Op::shr: return emit_shift(step, mnemonic::kIdShr);
    case Op::fadd: case Op::fsub: case Op::fmul: case Op::fdiv: return emit_float_binary(step);
    case Op::cast: return emit_cast(step);
    case Op::compare: return emit_flag(step);
    case Op::select: return emit_select(step);
    case Op::cells: return emit_cells(step.out(), step.operands[0]);
    case Op::length: return emit_length(step);
    case Op::cell_type: return emit_cell_type(step);
    case Op::is_initialized: return emit_is_initialized(step);
    case Op::check: return emit_check(step);
    case Op::load: return emit_load(step);
    case Op::store: return emit_store(step);
    case Op::note_pattern: return emit_note_pattern(step);
    case Op::atomic_store: case Op::atomic_add: case Op::atomic_swap: return emit_atomic(step);
    case Op::peek: return fetch(step.result, x86::ptr(step.in(0), static_cast<int32_t>(step.inst.number)));
    case Op::poke: return store(x86::ptr(step.in(0), static_cast<int32_t>(step.inst.number)), step.operands[1]);
    case Op::alloc: return emit_alloc(step);
    case Op::release: return emit_release(step);
    case Op::count: as_.add(CONTEXT_FIELD(instruction_count), in_register(step.operands[0])); return;
    case Op::call: pass_words(step.operands); return emit_call(FunctionId(step.inst.number));
    case Op::call_cont: return emit_call_cont(step);
    case Op::service: return emit_service(step);
    case Op::spawn: return emit_spawn(step);
    case Op::claim: return emit_claim(step);
    case Op::recycle: return emit_recycle(step);
    case Op::broadcast: return emit_broadcast(step);
    case Op::ramp: return emit_ramp(step);
    case Op::sum_lanes: return emit_sum_lanes(step);
    case Op::match_pattern: return emit_match_pattern(step);
    case Op::jump: return jump_to(function_[block_].succs[0]);
    case Op::branch: return emit_branch(step);
    case Op::ret: return emit_return(step);
    case Op::unreachable: as_.ud2(); return;
    default: throw std::logic_error("cannot emit " + to_string(function_, step.result.value));
  }
  // clang-format on
}

// When the frame does not fit, the helper links a second frame on a new segment to the first, and
// the function goes on in that.
void Emitter::emit_prologue() {
  as_.push(x86::rbp);
  as_.mov(x86::rbp, x86::rsp);
  if (frame_bytes_ != 0)
    as_.sub(x86::rsp, frame_bytes_);
  if (!makes_calls_ && frame_bytes_ <= unchecked_frame_bytes)
    return;
  note_line(function_.entry_site);
  const Label resume = as_.newLabel();
  as_.cmp(x86::rsp, CONTEXT_FIELD(stack_limit));
  as_.jb(out_of_line([this, resume] {
    as_.mov(x86::rsp, x86::rbp);
    as_.mov(CONTEXT_FIELD(helper_arguments[0]), frame_bytes_);
    call_helper(Helper::grow_stack);
    as_.mov(x86::rbp, x86::rax);
    as_.lea(x86::rsp, x86::ptr(x86::rax, -frame_bytes_));
    as_.jmp(resume);
  }));
  as_.bind(resume);
}

void Emitter::emit_return(const Step& step) {
  pass_words(step.operands);
  if (schedule_.framed[block_])
    as_.leave();
  as_.ret();
}

void Emitter::jump_to(BlockId target) {
  if (destinations_[target] != next_block_)
    as_.jmp(labels_[destinations_[target]]);
}

void Emitter::emit_branch(const Step& step) {
  const Block& block = function_[block_];
  const x86::CondCode holds = emit_compare(step.inst.cond, step.operands[0], step.operands[1]);
  const bool flips = destinations_[block.succs[0]] == next_block_ ||
                     (destinations_[block.succs[1]] != next_block_ && block.probability < 0.5F);
  as_.j(flips ? x86::negateCond(holds) : holds, labels_[destinations_[block.succs[flips ? 1 : 0]]]);
  jump_to(block.succs[flips ? 0 : 1]);
}

void Emitter::emit_check(const Step& step) {
  const x86::CondCode holds = emit_compare(step.inst.cond, step.operands[0], step.operands[1]);
  as_.j(x86::negateCond(holds), out_of_line([this, step] {
          store(CONTEXT_FIELD(helper_arguments[0]), step.operands[0]);
          store(CONTEXT_FIELD(helper_arguments[1]), step.operands[1]);
          call_helper(Helper::fail, step.inst.fault, step.inst.number);
        }));
}

void Emitter::pass_words(std::span<const Location> words, size_t first) {
  std::vector<Move> moves;
  for (size_t i = 0; i < words.size(); ++i) {
    if (first + i < target_.arguments.size())
      moves.push_back({{words[i].value, target_.arguments[first + i]}, words[i]});
    else
      store(argument(first + i), words[i]);
  }
  move_all(std::move(moves));
}

void Emitter::emit_call(FunctionId callee) {
  if (!is_compiled_(callee))
    as_.mov(x86::eax, uint32_t{callee});
  // The displacement is aligned, so that it can be changed while other workers run this code.
  constexpr uint8_t padding[][3] = {{}, {0x90}, {0x66, 0x90}, {0x0F, 0x1F, 0x00}};
  const size_t gap = 3 - as_.offset() % 4;
  holder_.setLogger(nullptr);
  if (gap != 0)
    as_.embed(padding[gap], gap);
  as_.embedUInt8(0xE8);
  code_.links.push_back({static_cast<uint32_t>(as_.offset()), callee});
  as_.embedUInt32(0);
  note_call();
  if (!environment_.options.dumps_asm)
    return;
  holder_.setLogger(&logger_);
  const Program& program = environment_.program;
  as_.comment(
      cat("    call @",
          printable(
              program.names[program.definitions[environment_.module.functions[callee].definition]
                                .name]))
          .c_str());
}

void Emitter::emit_fixed(const Step& step) {
  const auto word = static_cast<size_t>(step.inst.number);
  const bool from_service =
      step.inst.op == Op::result && function_[step.inst.args[0]].op == Op::service;
  if (from_service || word >= target_.arguments.size())
    as_.mov(step.out(), argument(word));
}

void Emitter::call_helper(Helper helper, Fault fault, int64_t detail) {
  as_.mov(x86::eax, static_cast<uint32_t>(helper));
  as_.call(CONTEXT_FIELD(helper_stub));
  note_call(fault, detail);
}

void Emitter::note_call(Fault fault, int64_t detail) {
  code_.calls.push_back({static_cast<uint32_t>(as_.offset()),
                         site_.valid() ? site_ : function_.entry_site, schedule_.framed[block_],
                         fault, detail});
}

Label Emitter::out_of_line(std::function<void()> body) {
  out_of_line_.push_back({as_.newLabel(), site_, block_, std::move(body)});
  return out_of_line_.back().label;
}

}  // namespace briljit::jit::x64
