// The function as a whole: its blocks, the paths out of line, and its constants.
#include "jit/backend/code_writer.h"

#include <algorithm>

#include "base/strings.h"
#include "jit/backend/block_order.h"

namespace briljit::jit {

CodeWriter::CodeWriter(const Allocated& allocated)
    : environment_(allocated.environment),
      function_(allocated.function),
      assignment_(allocated.assignment),
      rules_(allocated.rules),
      use_counts_(function_.value_count()),
      frame_bytes_(assignment_.slot_bytes + function_.record_bytes),
      cfg_(allocated.cfg),
      is_compiled_(allocated.is_compiled),
      labels_(function_.block_count()),
      is_in_table_(function_.block_count()) {
  for (const uint32_t id : cfg_.forest.order()) {
    for (const auto* list : {&function_[BlockId(id)].phis, &function_[BlockId(id)].insts}) {
      for (const Value value : *list) {
        const Inst& inst = function_[value];
        for (const Value arg : inst.args)
          ++use_counts_[arg];
        has_floats_ |= inst.kind == Kind::real || inst.kind == Kind::vector;
        makes_calls_ |= inst.op == Op::call;
      }
    }
  }
}

MachineCode CodeWriter::write(asmjit::BaseAssembler& assembler) {
  buffer_.set_listing(environment_.options.dumps_asm);
  buffer_.attach(*(assembler_ = &assembler));
  code_.lines = {{0, function_.entry_site, Return::on_top}};
  code_.frame_bytes = frame_bytes_;
  emit_blocks();
  const size_t cold_start = offset();
  emitted_ = {};
  for (const OutOfLine& path : out_of_line_) {
    block_ = path.block;
    note_line(path.site);
    note_return_place(assignment_.framed[block_] ? Return::in_frame : Return::on_top);
    assembler.bind(path.label);
    path.body();
  }
  // This also keeps the last return address inside the function.
  emit_trap();
  mark_unsafe_from(cold_start);
  // The widest constants come first, which keeps them all aligned.
  if (!pool_.empty())
    assembler.align(asmjit::AlignMode::kData, pool_.begin()->first.first);
  for (const auto& [constant, label] : pool_) {
    assembler.bind(label);
    assembler.embed(constant.second.data(), constant.first);
  }
  code_.bytes.assign(buffer_.bytes().begin(), buffer_.bytes().end());
  code_.listing = buffer_.listing();
  return std::move(code_);
}

void CodeWriter::emit_blocks() {
  constexpr double aligned_frequency = 4;
  const std::vector<BlockId> layout = lay_out_blocks(function_, cfg_, assignment_, destinations_);
  // How often each block is reached by a jump backwards.
  std::vector<double> repeats(function_.block_count());
  for (const BlockId block : layout) {
    labels_[block] = new_label();
    for (const BlockId succ : function_[block].succs)
      if (assembly::is_valid(label_of(succ)))
        repeats[destinations_[succ]] += edge_frequency(function_, block, succ);
  }
  for (size_t i = 0; i < layout.size(); ++i) {
    const Block& block = function_[layout[i]];
    const size_t unaligned = offset();
    // The padding is run whenever the block before falls through.
    const double falls = i > 0 && std::ranges::count(block.preds, layout[i - 1]) != 0
                             ? edge_frequency(function_, layout[i - 1], layout[i])
                             : 0;
    if (repeats[layout[i]] >= std::max({aligned_frequency, 0.6 * block.frequency, 8 * falls}))
      assembler_->align(asmjit::AlignMode::kCode,
                        repeats[layout[i]] > 10 * aligned_frequency ? 32 : 16);
    if (function_[block.insts[0]].holds_worker)
      mark_unsafe_from(unaligned);
    next_block_ = i + 1 < layout.size() ? layout[i + 1] : BlockId();
    emit_block(layout[i]);
  }
}

void CodeWriter::emit_block(BlockId block) {
  block_ = block;
  assembler_->bind(labels_[block]);
  const bool builds_frame = assignment_.builds_frame(function_, block);
  BRILJIT_ASSERT(!builds_frame || !function_[function_[block].insts[0]].holds_worker);
  note_return_place(assignment_.framed[block] && !builds_frame ? Return::in_frame : Return::on_top);
  emit_start(block == entry_block, builds_frame);
  size_t last_end = offset();
  for (const Action& action : assignment_.blocks[block]) {
    if (action.type == Action::Type::spill) {
      move({action.result.value}, action.result);
    } else if (action.type == Action::Type::moves) {
      move_all({&assignment_.moves[action.first], &assignment_.moves[action.first] + action.count});
    } else {
      const Inst& inst = function_[emitted_ = action.result.value];
      note_line(inst.site);
      try_jump_table(placement(action));
      emit_action(placement(action), {&action + 1, &assignment_.blocks[block].back() + 1});
      if (inst.holds_worker)
        mark_unsafe_from(last_end);
      last_end = offset();
    }
  }
}

Placement CodeWriter::placement(const Action& action) const {
  return {function_[action.result.value], action.result,
          std::span(assignment_.operands).subspan(action.first, action.count), action.temporaries,
          action.is_used};
}

void CodeWriter::embed_silently(std::span<const uint8_t> bytes) {
  buffer_.set_listing(false);
  assembler_->embed(bytes.data(), bytes.size());
  buffer_.set_listing(environment_.options.dumps_asm);
}

void CodeWriter::add_line(MachineCode::Line line) {
  MachineCode::Line& last = code_.lines.back();
  if (last.offset == line.offset)
    last = line;
  else if (last.site != line.site || last.return_place != line.return_place)
    code_.lines.push_back(line);
}

void CodeWriter::note_return_place(Return place) {
  add_line({offset(), code_.lines.back().site, place});
}

// A profiler names a caller by the address that it returns to. So the instruction there counts as
// part of the call.
void CodeWriter::note_line(SiteId site) {
  if (!site.valid())
    return;
  if (code_.calls.empty() || code_.calls.back().return_offset != offset())
    add_line({offset(), site, code_.lines.back().return_place});
  if (std::exchange(site_, site) == site)
    return;
  if (!environment_.options.dumps_asm)
    return;
  const Program& program = environment_.program;
  const Definition& source =
      program.definitions[environment_.module.functions[function_.sites[site].function].definition];
  const uint32_t origin = function_.sites[site].origin;
  const std::string text = origin < source.instructions.size()
                               ? program.show(source, source.instructions[origin])
                               : "@" + printable(program.names[source.name]);
  assembler_->comment(fmt::format("  ; {}", text).c_str());
}

void CodeWriter::mark_unsafe_from(size_t start) {
  if (!code_.unsafe.empty() && code_.unsafe.back().second >= start)
    code_.unsafe.back() = {std::min<uint32_t>(code_.unsafe.back().first, start), offset()};
  else
    code_.unsafe.emplace_back(start, offset());
}

Label CodeWriter::out_of_line(std::function<void()> body) {
  out_of_line_.push_back({new_label(), site_, block_, std::move(body)});
  return out_of_line_.back().label;
}

Label CodeWriter::pooled_label(const std::array<int64_t, 4>& lanes, uint32_t bytes) {
  Label& label = pool_[{bytes, lanes}];
  if (!assembly::is_valid(label))
    label = new_label();
  return label;
}

void CodeWriter::jump_to(BlockId target) {
  if (destinations_[target] != next_block_)
    jump(label_of(target));
}

bool CodeWriter::flips_branch() const {
  const Block& block = function_[block_];
  return destinations_[block.succs[0]] == next_block_ ||
         (destinations_[block.succs[1]] != next_block_ && block.probability < 0.5F);
}

// An `and` with a constant that serves only the branch on zero directly after it.
bool CodeWriter::is_mask_for_branch(const Placement& mask,
                                    std::span<const Action> following) const {
  if (mask.inst.op != Op::bit_and || mask.inst.kind != Kind::word ||
      use_counts_[mask.result.value] != 1 || !mask.operands[0].reg.valid() ||
      !function_.is_constant(mask.inst.args[1]) || following[0].type != Action::Type::run)
    return false;
  const Inst& user = function_[following[0].result.value];
  return user.op == Op::branch && (user.cond == Cond::eq || user.cond == Cond::ne) &&
         user.args[0] == mask.result.value && function_.constant_of(user.args[1]) == 0;
}

Label CodeWriter::failure_of_check(const Placement& check) {
  return out_of_line([this, check] {
    for (size_t i = 0; i < 2; ++i)
      store_in_context(offsetof(Context, helper_arguments) + 8 * i, check.operands[i]);
    call_helper(Helper::fail, check.inst.fault, check.inst.number);
  });
}

Label CodeWriter::failure_of_guard(const Placement& guard, uint32_t retry_offset) {
  return out_of_line([this, guard, retry_offset] {
    using Source = MachineCode::Source;
    call_stub(offsetof(Context, stubs.guard_stub));
    std::vector<Source> sources;
    sources.reserve(guard.operands.size());
    for (const Location& place :
         guard.operands.subspan(retry_offset == no_index ? guard.inst.operand_count() : 0)) {
      if (const auto number = function_.constant_of(place.value))
        sources.push_back({Source::Type::constant, *number});
      else if (place.reg.valid())
        sources.push_back({Source::Type::in_register, place.reg});
      else
        sources.push_back({Source::Type::in_frame, assignment_.slot_offsets[place.value]});
    }
    code_.guards.push_back({offset(), retry_offset, guard.inst.site, guard.inst.state,
                            guard.inst.doubt, guard.inst.shape, assignment_.framed[block_],
                            std::move(sources)});
  });
}

}  // namespace briljit::jit
