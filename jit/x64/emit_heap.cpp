// Loads, stores, atomics, and the fast paths of alloc and free. heap/layout.h explains the bits,
// and LocalHeap has the same paths in C++.
#include "jit/x64/emitter.h"

namespace briljit::jit::x64 {
namespace {

constexpr int generation_bits = 64 - heap::generation_shift;
constexpr int32_t page_mask = -static_cast<int32_t>(heap::page_bytes);

x86::Mem header(const x86::Gp& cells) {
  return x86::qword_ptr(cells, -8);
}

}  // namespace

x86::Mem Emitter::cell(const Step& step) const {
  const auto displacement = static_cast<int32_t>(step.inst.number);
  const uint32_t bytes =
      step.inst.kind == Kind::vector ? 8 * environment_.options.lanes() : step.inst.scale();
  if (!step.operands[1].reg.valid())
    return x86::ptr(step.in(0), displacement, bytes);
  return x86::ptr(step.in(0), step.in(1), step.inst.scale() == 8 ? 3 : 0, displacement, bytes);
}

void Emitter::emit_cells(const x86::Gp& to, const Location& reference) {
  load(to, reference);
  as_.shl(to, generation_bits);
  as_.shr(to, generation_bits - heap::address_shift);
}

void Emitter::emit_length(const Step& step) {
  as_.mov(x86::rax, header(step.in(1)));
  as_.emit(mnemonic::kIdSub, x86::rax, operand(step.operands[0]));
  as_.mov(step.out().r32(), 0);
  as_.cmovae(step.out(), x86::rax);
}

void Emitter::emit_cell_type(const Step& step) {
  load(step.out(), step.operands[0]);
  as_.and_(step.out(), page_mask);
  as_.mov(step.out(), x86::ptr(step.out(), offsetof(heap::Page, tag)));
}

void Emitter::emit_is_initialized(const Step& step) {
  const int cell_size = step.inst.scale();
  const Label done = as_.newLabel();
  const Label partial = out_of_line([this, step, cell_size, done] {
    // The helper is needed only if the cell at the mark has been stored to since the last look.
    as_.cmp(x86::ptr(step.in(0), x86::rax, cell_size == 1 ? 0 : 3, 0, cell_size),
            cell_size == 1 ? 1 : heap::uninitialized);
    as_.j(cell_size == 1 ? x86::CondCode::kA : x86::CondCode::kE, done);
    as_.mov(CONTEXT_FIELD(helper_arguments[0]), step.in(0));
    as_.imul(x86::rax, step.in(1), 16);
    as_.add(x86::rax, cell_size);
    as_.mov(CONTEXT_FIELD(helper_arguments[1]), x86::rax);
    call_helper(Helper::advance_mark);
    as_.mov(step.out(), x86::rax);
    as_.jmp(done);
  });
  as_.xor_(step.out().r32(), step.out().r32());
  as_.cmp(step.in(1), max_inline_length(cell_size));
  as_.short_().jbe(done);
  as_.mov(x86::rax, x86::ptr(step.in(0), heap::mark_offset));
  as_.cmp(x86::rax, step.in(1));
  as_.jb(partial);
  as_.inc(step.out().r32());
  as_.bind(done);
}

Label Emitter::pattern_path(Helper helper, const x86::Mem& address, const Label& resume) {
  return out_of_line([this, helper, address, resume] {
    as_.lea(x86::rax, address);
    as_.mov(CONTEXT_FIELD(helper_arguments[0]), x86::rax);
    call_helper(helper);
    as_.jmp(resume);
  });
}

void Emitter::emit_load(const Step& step) {
  const bool is_bool = step.inst.shape == Shape::boolean;
  if (is_bool)
    as_.movzx(step.out().r32(), cell(step));
  else
    fetch(step.result, cell(step));
  if (!step.inst.checked)
    return;
  const Label resume = as_.newLabel();
  const Label slow = pattern_path(Helper::pattern_loaded, cell(step), resume);
  if (is_bool) {
    as_.cmp(step.out().r32(), 1);
    as_.ja(slow);
  } else {
    if (step.inst.kind == Kind::real)
      as_.mov(x86::rax, cell(step));
    as_.cmp(step.inst.kind == Kind::real ? x86::Gp(x86::rax) : step.out(), heap::uninitialized);
    as_.je(slow);
  }
  as_.bind(resume);
}

void Emitter::emit_store(const Step& step) {
  const Location& value = step.operands[2];
  if (step.inst.shape != Shape::boolean)
    store(cell(step), value);
  else if (const auto number = immediate(value))
    as_.mov(cell(step), *number & 1);
  else
    as_.mov(cell(step), in_register(value).r8());
}

void Emitter::emit_note_pattern(const Step& step) {
  const Location& value = step.operands[2];
  const bool in_float = kind_of(value) == Kind::real && value.reg.valid();
  if (in_float)
    as_.emit(pick({mnemonic::kIdMovq, mnemonic::kIdVmovq}), x86::rax, float_register(value));
  as_.cmp(in_float ? x86::Gp(x86::rax) : in_register(value), heap::uninitialized);
  const Label resume = as_.newLabel();
  as_.je(pattern_path(Helper::pattern_stored, cell(step), resume));
  as_.bind(resume);
}

void Emitter::emit_atomic(const Step& step) {
  load(x86::rax, step.operands[2]);
  if (step.inst.op == Op::atomic_store)
    as_.xchg(cell(step), x86::rax);
  else if (step.inst.op == Op::atomic_add)
    as_.lock().xadd(cell(step), x86::rax);
  else
    as_.lock().cmpxchg(cell(step), step.in(3), x86::rax);
  as_.mov(step.out(), x86::rax);
}

void Emitter::emit_alloc(const Step& step) {
  const auto call_allocate = [this, step] {
    as_.mov(CONTEXT_FIELD(helper_arguments[0]), step.inst.number);
    store(CONTEXT_FIELD(helper_arguments[1]), step.operands[0]);
    call_helper(Helper::allocate);
    as_.mov(step.out(), x86::rax);
  };
  const size_t start = as_.offset();
  const int cell_size = cell_bytes(
      environment_.program.types.shape(environment_.module.cell_types[step.inst.number]));
  const auto length = function_.constant_of(step.operands[0].value);
  if (length && (*length < 1 || *length > max_inline_length(cell_size))) {
    call_allocate();
    return mark_unsafe_from(start);
  }
  const Label done = as_.newLabel();
  const Label slow = out_of_line([this, call_allocate, done] {
    call_allocate();
    as_.jmp(done);
  });
  const x86::Gp list = step.temporary(0);
  const x86::Gp cells = step.temporary(1);
  const x86::Gp out = step.out();
  as_.mov(list, CONTEXT_FIELD(heap.free_lists));
  if (!length) {
    as_.lea(x86::rax, x86::ptr(step.in(0), -1));
    as_.cmp(x86::rax, max_inline_length(cell_size));
    as_.jae(slow);
    as_.imul(x86::eax, step.in(0).r32(), cell_size);
    as_.add(x86::eax, 7);
    as_.and_(x86::eax, -16);
    static_assert(sizeof(heap::FreeList) == heap::slot_bytes(0));
    as_.add(list, x86::rax);
  }
  const int64_t bin =
      step.inst.number * heap::size_classes + (length ? heap::size_class(*length * cell_size) : 0);
  const x86::Mem head = x86::qword_ptr(list, static_cast<int32_t>(sizeof(heap::FreeList) * bin));
  as_.mov(out, head);
  as_.mov(cells, out);
  as_.shl(cells, heap::address_shift);
  as_.jz(slow);
  as_.mov(x86::rax, header(cells));
  as_.add(out, x86::rax);
  as_.and_(x86::rax, pooled(heap::address_mask));
  as_.mov(head, x86::rax);
  as_.sub(out, x86::rax);
  as_.btr(out, heap::generation_shift);
  as_.lea(x86::rax,
          length ? x86::ptr(out, static_cast<int32_t>(*length)) : x86::ptr(out, step.in(0)));
  as_.mov(header(cells), x86::rax);
  emit_fill(step, cell_size);
  mark_unsafe_from(start);
  as_.bind(done);
}

void Emitter::emit_fill(const Step& step, int cell_size) {
  constexpr int64_t pattern = heap::uninitialized;
  const x86::Gp cells = step.temporary(1);
  const asmjit::InstId move_pair = float_move(Kind::vector);
  const auto length = function_.constant_of(step.operands[0].value);
  as_.mov(x86::qword_ptr(cells), pattern);
  if (length && *length * cell_size <= 8)
    return;
  as_.emit(move_pair, x86::xmm15, pooled({pattern, pattern}, 16));
  if (length) {
    for (int32_t at = 8; at < *length * cell_size; at += 16)
      as_.emit(move_pair, x86::ptr(cells, at), x86::xmm15);
    return;
  }
  const Label again = as_.newLabel();
  const Label filled = as_.newLabel();
  as_.imul(x86::eax, step.in(0).r32(), cell_size);
  as_.add(x86::eax, 7);
  as_.and_(x86::eax, -16);
  as_.short_().jz(filled);
  as_.bind(again);
  as_.emit(move_pair, x86::ptr(cells, x86::rax, 0, -8), x86::xmm15);
  as_.sub(x86::eax, 16);
  as_.jnz(again);
  as_.bind(filled);
}

void Emitter::emit_release(const Step& step) {
  const size_t start = as_.offset();
  const x86::Gp reference = step.in(0);
  const x86::Gp cells = step.in(1);
  const x86::Gp page = step.temporary(0);
  const Label done = as_.newLabel();
  const Label slow = out_of_line([this, reference, done] {
    as_.mov(CONTEXT_FIELD(helper_arguments[0]), reference);
    call_helper(Helper::free);
    as_.jmp(done);
  });
  const Label push = as_.newLabel();
  const Label foreign = out_of_line([this, page, slow, push] {
    as_.cmp(x86::qword_ptr(page, offsetof(heap::Page, owner)), 0);
    as_.je(slow);
    as_.imul(page.r32(), x86::dword_ptr(page, offsetof(heap::Page, bin)), sizeof(heap::FreeList));
    as_.add(page, CONTEXT_FIELD(heap.free_lists));
    as_.sub(x86::qword_ptr(page, offsetof(heap::FreeList, room)), 1);
    as_.jns(push);
    as_.jmp(slow);
  });
  as_.mov(page, cells);
  as_.and_(page, page_mask);
  as_.lea(x86::rax, CONTEXT_FIELD(heap));
  as_.cmp(x86::rax, x86::ptr(page, offsetof(heap::Page, owner)));
  as_.jne(foreign);
  as_.mov(page, x86::ptr(page, offsetof(heap::Page, free_list)));
  as_.bind(push);
  as_.mov(x86::rax, reference);
  as_.shr(x86::rax, heap::generation_shift);
  as_.sub(x86::rax, 1);
  as_.jb(slow);
  as_.shl(x86::rax, heap::generation_shift);
  as_.add(x86::rax, x86::ptr(page));
  as_.mov(header(cells), x86::rax);
  as_.mov(x86::rax, cells);
  as_.shr(x86::rax, heap::address_shift);
  as_.mov(x86::ptr(page), x86::rax);
  mark_unsafe_from(start);
  as_.bind(done);
}

}  // namespace briljit::jit::x64
