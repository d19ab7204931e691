// Frames, calls and returns.
#include "base/strings.h"
#include "jit/x64/emitter.h"

namespace briljit::jit::x64 {
namespace {

// A function that calls nothing may use this much without a check. The rest of the reserve is for
// its return address, its frame pointer, and the return address of a helper.
constexpr int32_t unchecked_frame_bytes = sched::Stack::reserve - 3 * sizeof(void*);
constexpr uint8_t call_opcode = 0xE8;
constexpr uint8_t jump_opcode = 0xE9;
constexpr x86::Mem outer_link = x86::qword_ptr(x86::rbp, -int32_t{outer_link_offset});

}  // namespace

// When the frame does not fit, the helper links a second frame on a new segment to the first, and
// the function goes on in that.
void Emitter::emit_prologue() {
  const bool is_outer = descent_ != nullptr && block_ == entry_block;
  const int32_t bytes = is_outer ? static_cast<int32_t>(assignment_.outer_bytes) : frame_bytes_;
  as_.push(x86::rbp);
  as_.mov(x86::rbp, x86::rsp);
  if (bytes != 0)
    as_.sub(x86::rsp, bytes);
  if (makes_calls_ || bytes > unchecked_frame_bytes) {
    note_line(function_.entry_site);
    const Label resume = as_.newLabel();
    emit_test_of(mnemonic::kIdCmp, x86::rsp, CONTEXT_FIELD(stack_limit));
    jump_if(x86::CondCode::kB, out_of_line([this, resume, bytes] {
              as_.mov(x86::rsp, x86::rbp);
              as_.mov(CONTEXT_FIELD(helper_arguments[0]), bytes);
              call_helper(Helper::grow_stack);
              as_.mov(x86::rbp, x86::rax);
              as_.lea(x86::rsp, x86::ptr(x86::rax, -bytes));
              jump(resume);
            }));
    as_.bind(resume);
  }
  if (is_outer)
    as_.mov(outer_frame, x86::rbp);
  else if (descent_ != nullptr)
    as_.mov(outer_link, outer_frame);
}

void Emitter::emit_return(const Placed& at) {
  pass_words(at.operands);
  if (assignment_.framed[block_])
    as_.leave();
  emit_ret();
}

void Emitter::pass_words(std::span<const Location> words, uint64_t skipped) {
  std::vector<Move> moves;
  for (size_t i = 0; i < words.size(); ++i, skipped >>= 1) {
    if ((skipped & 1) != 0)
      continue;
    if (i < rules_.arguments.size())
      moves.push_back({{words[i].value, rules_.arguments[i]}, words[i]});
    else
      store(argument(i), words[i]);
  }
  move_all(std::move(moves));
}

// The frame and the stack wait in the registers after the results', since operands may be in slots.
void Emitter::emit_unwind(const Placed& at) {
  const Location words[] = {at.operands[2], at.operands[3], at.operands[4], at.operands[0],
                            at.operands[1]};
  pass_words(words);
  as_.mov(x86::rbp, x86::gpq(rules_.arguments[3]));
  as_.mov(x86::rsp, x86::gpq(rules_.arguments[4]));
  emit_ret();
}

void Emitter::emit_service(const Placed& at) {
  for (size_t i = 0; i < at.operands.size(); ++i)
    store(argument(i), at.operands[i]);
  const Label done = as_.newLabel();
  as_.lea(x86::rax, x86::ptr(done));
  as_.push(x86::rax);
  as_.mov(x86::eax, at.inst.number);
  transfer_through(mnemonic::kIdJmp, CONTEXT_FIELD(stubs.service_stub));
  note_call();
  as_.bind(done);
  after_call();
}

void Emitter::emit_helper(const Placed& at) {
  const size_t start = as_.offset();
  for (size_t i = 0; i < at.operands.size(); ++i)
    store(CONTEXT_FIELD(helper_arguments).cloneAdjusted(static_cast<int64_t>(8 * i)),
          at.operands[i]);
  call_helper(at.inst.helper);
  mark_unsafe_from(start);
  as_.mov(at.out(), x86::rax);
}

// A call or a jump whose displacement is aligned, so that it can be changed while other workers run
// this code. Returns the displacement's offset.
uint32_t Emitter::emit_linked(uint8_t opcode) {
  constexpr uint8_t padding[][3] = {{}, {0x90}, {0x66, 0x90}, {0x0F, 0x1F, 0x00}};
  constexpr size_t bytes = 5;
  pad_for(3 - as_.offset() % 4 + bytes);
  const size_t gap = 3 - as_.offset() % 4;
  asmjit::Logger* logger = holder_.logger();
  holder_.setLogger(nullptr);
  if (gap != 0)
    as_.embed(padding[gap], gap);
  as_.embedUInt8(opcode);
  as_.embedUInt32(0);
  holder_.setLogger(logger);
  return as_.offset() - sizeof(uint32_t);
}

void Emitter::emit_call(const Placed& at) {
  const FunctionId callee(at.inst.number);
  pass_words(at.operands, at.inst.descends ? descent_->number : 0);
  if (!is_compiled_(callee))
    as_.mov(x86::eax, uint32_t{callee});
  const uint32_t offset = emit_linked(call_opcode);
  if (at.inst.descends)
    code_.descents.push_back(offset);
  else
    code_.links.push_back({offset, callee});
  note_call();
  if (environment_.options.dumps_asm) {
    const Program& program = environment_.program;
    const Definition& source =
        program.definitions[environment_.module.functions[callee].definition];
    as_.comment(fmt::format("    call @{}{}", printable(program.names[source.name]),
                            at.inst.descends ? ", after its start" : "")
                    .c_str());
  }
  after_call();
}

// Even a call that descends may come back through the interpreter, which keeps no register.
void Emitter::after_call() {
  if (descent_ != nullptr)
    as_.mov(outer_frame, outer_link);
}

void Emitter::emit_descend(const Placed& at) {
  pass_words(at.operands, at.inst.number);
  pad_for(5);
  as_.call(labels_[assignment_.inner_start]);
  note_call();
  code_.calls.back().site = {};
  as_.leave();
  emit_ret();
}

void Emitter::emit_restart() {
  code_.restart_offset = as_.offset();
  std::vector<Location> words;
  for (const Value value : descent_->args)
    words.push_back({value});
  pass_words(words, ~descent_->number);
  code_.links.push_back({emit_linked(jump_opcode), function_.sites[function_.entry_site].function});
}

void Emitter::emit_fixed(const Placed& at) {
  const auto word = static_cast<size_t>(at.inst.number);
  const bool from_service =
      at.inst.op == Op::result && function_[at.inst.args[0]].op == Op::service;
  if (from_service || word >= rules_.arguments.size())
    as_.mov(at.out(), argument(word));
}

void Emitter::call_helper(Helper helper, Fault fault, int64_t detail) {
  as_.mov(x86::eax, static_cast<uint32_t>(helper));
  transfer_through(mnemonic::kIdCall, CONTEXT_FIELD(stubs.helper_stub));
  note_call(fault, detail);
}

void Emitter::note_call(Fault fault, int64_t detail) {
  const bool is_outer =
      descent_ != nullptr && !cfg_.graph.dominates(assignment_.inner_start, block_);
  const auto dead = assignment_.dead_places.find(emitted_);
  code_.calls.push_back({static_cast<uint32_t>(as_.offset()),
                         site_.valid() ? site_ : function_.entry_site, assignment_.framed[block_],
                         fault, detail,
                         is_outer ? assignment_.outer_bytes : static_cast<uint32_t>(frame_bytes_),
                         dead == assignment_.dead_places.end() ? DeadPlaces() : dead->second});
}

}  // namespace briljit::jit::x64
