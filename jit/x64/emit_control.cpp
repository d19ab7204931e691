// The function as a whole: blocks, branches, checks and guards.
#include <algorithm>
#include <stdexcept>

#include "base/strings.h"
#include "jit/backend/block_order.h"
#include "jit/x64/emitter.h"

namespace briljit::jit::x64 {
namespace {

constexpr double aligned_frequency = 4;

class ThrowingHandler final : public asmjit::ErrorHandler {
  void handleError(asmjit::Error error, const char* message,
                   asmjit::BaseEmitter* /*origin*/) override {
    if (error == asmjit::kErrorOutOfMemory)
      throw std::bad_alloc();
    throw std::logic_error(fmt::format("cannot assemble: {}", message));
  }
};

}  // namespace

Emitter::Emitter(const Environment& environment, const Function& function, const Cfg& cfg,
                 const Assignment& assignment, const RegisterRules& rules,
                 const std::function<bool(FunctionId)>& is_compiled)
    : environment_(environment),
      function_(function),
      cfg_(cfg),
      assignment_(assignment),
      rules_(rules),
      is_compiled_(is_compiled),
      avx_(environment.options.isa >= Isa::avx2),
      avx512_(environment.options.isa >= Isa::avx512),
      vector_bytes_(target::vector_bytes(environment.options.isa)),
      labels_(function.block_count()),
      use_counts_(function.value_count()) {
  for (const uint32_t id : cfg.forest.order())
    for (const auto* list : {&function[BlockId(id)].phis, &function[BlockId(id)].insts})
      for (const Value value : *list)
        for (const Value arg : function[value].args)
          ++use_counts_[arg];
}

MachineCode Emitter::run() {
  ThrowingHandler handler;
  holder_.init(asmjit::Environment::host());
  holder_.setErrorHandler(&handler);
  logger_.setIndentation(asmjit::FormatIndentationGroup::kCode, 4);
  if (environment_.options.dumps_asm)
    holder_.setLogger(&logger_);
  holder_.attach(&as_);
  as_.addEncodingOptions(asmjit::EncodingOptions::kOptimizedAlign);

  const std::vector<BlockId> layout = lay_out_blocks(function_, cfg_, assignment_, destinations_);
  // How often each block is reached by a jump backwards.
  std::vector<double> repeats(function_.block_count());
  for (const BlockId block : layout) {
    labels_[block] = as_.newLabel();
    for (const BlockId succ : function_[block].succs)
      if (labels_[destinations_[succ]].isValid())
        repeats[destinations_[succ]] += edge_frequency(function_, block, succ);
    for (const Value value : function_[block].insts) {
      const Inst& inst = function_[value];
      makes_calls_ |= inst.op == Op::call || inst.op == Op::descend;
      descent_ = inst.op == Op::descend ? &inst : descent_;
    }
  }
  frame_bytes_ = static_cast<int32_t>(assignment_.slot_bytes + function_.record_bytes);

  for (size_t i = 0; i < layout.size(); ++i) {
    const Block& block = function_[layout[i]];
    const size_t unaligned = as_.offset();
    if (layout[i] == assignment_.inner_start)
      as_.align(asmjit::AlignMode::kCode, 32);
    else if (repeats[layout[i]] >= std::max(aligned_frequency, 0.6 * block.frequency))
      as_.align(asmjit::AlignMode::kCode, repeats[layout[i]] > 10 * aligned_frequency ? 32 : 16);
    if (function_[block.insts[0]].holds_worker)
      mark_unsafe_from(unaligned);
    next_block_ = i + 1 < layout.size() ? layout[i + 1] : BlockId();
    emit_block(layout[i]);
  }
  const size_t cold_start = as_.offset();
  emitted_ = {};
  for (const OutOfLine& path : out_of_line_) {
    block_ = path.block;
    note_line(path.site);
    as_.bind(path.label);
    path.body();
  }
  if (!code_.descents.empty())
    emit_restart();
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
  as_.comment(fmt::format("  ; {}", text).c_str());
}

void Emitter::mark_unsafe_from(size_t offset) {
  if (!code_.unsafe.empty() && code_.unsafe.back().second >= offset)
    code_.unsafe.back() = {std::min<uint32_t>(code_.unsafe.back().first, offset), as_.offset()};
  else
    code_.unsafe.emplace_back(offset, as_.offset());
}

Emitter::Placed Emitter::placed(const Action& action) const {
  return {function_[action.result.value], action.result,
          std::span(assignment_.operands).subspan(action.first, action.count), action.temporaries,
          action.is_used};
}

void Emitter::emit_block(BlockId block) {
  block_ = block;
  as_.bind(labels_[block]);
  if (block == assignment_.inner_start)
    code_.inner_offset = as_.offset();
  if (assignment_.builds_frame(function_, block)) {
    BRILJIT_ASSERT(!function_[function_[block].insts[0]].holds_worker);
    emit_prologue();
  }
  size_t last_end = as_.offset();
  for (const Action& action : assignment_.blocks[block]) {
    if (action.type == Action::Type::spill) {
      move({action.result.value}, action.result);
    } else if (action.type == Action::Type::moves) {
      move_all({&assignment_.moves[action.first], &assignment_.moves[action.first] + action.count});
    } else {
      const Inst& inst = function_[action.result.value];
      if (inst.op != Op::select)
        flags_.reset();
      note_line(inst.site);
      const Placed at = placed(action);
      emitted_ = action.result.value;
      const std::span following(&action + 1, &assignment_.blocks[block].back() + 1);
      if (action.result.value == deferred_.user)
        emit_with_deferred_load(at);
      else if (!defer_load(at, following) && !defer_mask(at, following))
        emit_inst(at);
      if (inst.holds_worker)
        mark_unsafe_from(last_end);
      last_end = as_.offset();
    }
  }
}

void Emitter::emit_inst(const Placed& at) {
  if (at.inst.kind == Kind::vector)
    return emit_vector(at);
  // clang-format off
  switch (at.inst.op) {
    case Op::parameter: case Op::result: return emit_fixed(at);
    case Op::add: return emit_add(at);
    case Op::sub: return emit_binary(at, mnemonic::kIdSub);
    case Op::mul: return emit_multiply(at);
    case Op::mul_high: return emit_multiply_high(at);
    case Op::div: case Op::rem: return emit_division(at);
    case Op::bit_and: return emit_binary(at, mnemonic::kIdAnd);
    case Op::bit_or: return emit_binary(at, mnemonic::kIdOr);
    case Op::bit_xor: return emit_binary(at, mnemonic::kIdXor);
    case Op::shl: return emit_shift(at, mnemonic::kIdShl, mnemonic::kIdShlx);
    case Op::sar: return emit_shift(at, mnemonic::kIdSar, mnemonic::kIdSarx);
    case Op::shr: return emit_shift(at, mnemonic::kIdShr, mnemonic::kIdShrx);
    case Op::excess: return emit_excess(at);
    case Op::fadd: case Op::fsub: case Op::fmul: case Op::fdiv: return emit_float_binary(at);
    case Op::cast: return emit_cast(at);
    case Op::compare: return emit_flag(at);
    case Op::select: return at.inst.kind == Kind::word ? emit_select(at) : emit_float_select(at);
    case Op::check: return emit_check(at);
    case Op::guard: return jump_if(x86::negateCond(emit_test(at.inst.cond, at.operands[0], at.operands[1])), failure_of(at));
    case Op::whole_length: return emit_whole_length(at);
    case Op::leading_zeros: return emit_leading_zeros(at);
    case Op::load: case Op::atomic_load: return emit_load(at, cell(at));
    case Op::store: return kind_of(at.operands[2]) == Kind::vector ? emit_vector_store(at) : emit_store(cell(at), at.operands[2]);
    case Op::atomic_store: case Op::atomic_add: case Op::atomic_swap: return emit_atomic(at);
    case Op::peek: case Op::peek_context: case Op::peek_frame: return emit_load(at, field(at));
    case Op::poke: case Op::poke_context: case Op::poke_frame: return emit_store(field(at), at.operands.back());
    case Op::prefetch: as_.emit(at.inst.number != 0 ? mnemonic::kIdPrefetchw : mnemonic::kIdPrefetcht0, x86::ptr(at.in(0))); return;
    case Op::keep_alive: return;
    case Op::context_address: case Op::frame_record: as_.lea(at.out(), field(at)); return;
    case Op::frame_address: as_.mov(at.out(), x86::rbp); return;
    case Op::call: return emit_call(at);
    case Op::descend: return emit_descend(at);
    case Op::service: return emit_service(at);
    case Op::helper: return emit_helper(at);
    case Op::consult: return emit_consult(at);
    case Op::lane: return emit_lane(at);
    case Op::broadcast: case Op::ramp: case Op::reverse_lanes: case Op::sum_bytes:
      BRILJIT_UNREACHABLE("these give vectors");
    case Op::jump: return jump_to(function_[block_].succs[0]);
    case Op::branch: return emit_branch(at);
    case Op::ret: return emit_return(at);
    case Op::unwind: return emit_unwind(at);
    case Op::unreachable: as_.ud2(); return;
#define X(name, placement) case Op::name:
    IR_ABSTRACT_OPS(X)
#undef X
      BRILJIT_UNREACHABLE("an instruction was not lowered");
  }
  // clang-format on
}

void Emitter::jump_to(BlockId target) {
  if (destinations_[target] != next_block_ && target != assignment_.inner_start)
    jump(labels_[destinations_[target]]);
}

void Emitter::emit_branch(const Placed& at) {
  const Block& block = function_[block_];
  const x86::CondCode holds = emit_test(at.inst.cond, at.operands[0], at.operands[1]);
  const bool flips = destinations_[block.succs[0]] == next_block_ ||
                     (destinations_[block.succs[1]] != next_block_ && block.probability < 0.5F);
  jump_if(flips ? x86::negateCond(holds) : holds,
          labels_[destinations_[block.succs[flips ? 1 : 0]]]);
  jump_to(block.succs[flips ? 0 : 1]);
}

void Emitter::emit_check(const Placed& at) {
  const x86::CondCode holds = emit_test(at.inst.cond, at.operands[0], at.operands[1]);
  jump_if(x86::negateCond(holds), out_of_line([this, at] {
            store(CONTEXT_FIELD(helper_arguments[0]), at.operands[0]);
            store(CONTEXT_FIELD(helper_arguments[1]), at.operands[1]);
            call_helper(Helper::fail, at.inst.fault, at.inst.number);
          }));
}

Label Emitter::failure_of(const Placed& guard, uint32_t retry_offset) {
  return out_of_line([this, guard, retry_offset] {
    using Source = MachineCode::Source;
    transfer_through(mnemonic::kIdCall, CONTEXT_FIELD(stubs.guard_stub));
    std::vector<Source> sources;
    for (const Location& place :
         guard.operands.subspan(retry_offset == no_index ? guard.inst.operand_count() : 0)) {
      if (const auto number = function_.constant_of(place.value))
        sources.push_back({Source::Type::constant, *number});
      else if (place.reg.valid())
        sources.push_back({Source::Type::in_register, place.reg});
      else
        sources.push_back({assignment_.is_in_outer_frame(place.value) ? Source::Type::in_outer_frame
                                                                      : Source::Type::in_frame,
                           assignment_.slot_offsets[place.value]});
    }
    code_.guards.push_back({static_cast<uint32_t>(as_.offset()), retry_offset, guard.inst.site,
                            guard.inst.state, guard.inst.doubt, guard.inst.shape,
                            assignment_.framed[block_], std::move(sources)});
  });
}

// Nothing but rax changes until the test has passed, since the VM may need any operand.
void Emitter::emit_whole_length(const Placed& at) {
  const uint32_t start = as_.offset();
  const bool shares_register =
      std::any_of(at.operands.begin(), at.operands.end(),
                  [&](const Location& place) { return place.reg == at.result.reg; });
  const x86::Gp length = shares_register ? x86::Gp(x86::rax) : at.out();
  as_.mov(length, x86::qword_ptr(at.in(1), static_cast<int32_t>(at.inst.number)));
  if (immediate(at.operands[2]) == 0) {
    emit_test_of(mnemonic::kIdSub, length, operand(at.operands[0]));
  } else {
    as_.emit(mnemonic::kIdSub, length, operand(at.operands[0]));
    emit_test_of(mnemonic::kIdCmp, length, operand(at.operands[2]));
  }
  jump_if(x86::CondCode::kLE, failure_of(at, start));
  if (shares_register && at.is_used)
    as_.mov(at.out(), length);
}

Label Emitter::out_of_line(std::function<void()> body) {
  out_of_line_.push_back({as_.newLabel(), site_, block_, std::move(body)});
  return out_of_line_.back().label;
}

}  // namespace briljit::jit::x64
