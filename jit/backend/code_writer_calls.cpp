// The calling convention, and moves that happen at once.
#include "base/strings.h"
#include "jit/backend/code_writer.h"

namespace briljit::jit {

std::optional<size_t> CodeWriter::argument_in_context(const Inst& inst) const {
  const auto word = static_cast<size_t>(inst.number);
  const bool from_service = inst.op == Op::result && function_[inst.args[0]].op == Op::service;
  return from_service || word >= rules_.arguments.size() ? std::optional(word) : std::nullopt;
}

void CodeWriter::pass_words(std::span<const Location> words) {
  std::vector<Move> moves;
  for (size_t i = 0; i < words.size(); ++i) {
    if (i < rules_.arguments.size())
      moves.push_back({{words[i].value, rules_.arguments[i]}, words[i]});
    else
      store_in_context(argument_offset(i), words[i]);
  }
  move_all(std::move(moves));
}

// The frame and the stack must wait, since operands may be in slots.
void CodeWriter::pass_unwound_words(const Placement& at) {
  const Location words[] = {at.operands[2], at.operands[3], at.operands[4], at.operands[0],
                            at.operands[1]};
  pass_words(words);
}

void CodeWriter::emit_call(const Placement& at) {
  const FunctionId callee(at.inst.number);
  pass_words(at.operands);
  if (!is_compiled_(callee))
    set_request(callee);
  code_.links.push_back({emit_linked_call(), callee});
  note_call();
  if (environment_.options.dumps_asm) {
    const Program& program = environment_.program;
    const Definition& source =
        program.definitions[environment_.module.functions[callee].definition];
    assembler_->comment(("    call @" + printable(program.names[source.name])).c_str());
  }
}

void CodeWriter::call_helper(Helper helper, Fault fault, int64_t detail) {
  set_request(static_cast<uint32_t>(helper));
  call_stub(has_floats_ ? offsetof(Context, stubs.helper_stub)
                        : offsetof(Context, stubs.word_helper_stub));
  note_call(fault, detail);
}

void CodeWriter::call_helper_of(const Placement& at) {
  const size_t start = offset();
  for (size_t i = 0; i < at.operands.size(); ++i)
    store_in_context(offsetof(Context, helper_arguments) + 8 * i, at.operands[i]);
  call_helper(at.inst.helper);
  mark_unsafe_from(start);
}

void CodeWriter::note_call(Fault fault, int64_t detail) {
  const auto dead = assignment_.dead_places.find(emitted_);
  code_.calls.push_back({offset(), site_.valid() ? site_ : function_.entry_site,
                         assignment_.framed[block_], fault, detail, frame_bytes_,
                         dead == assignment_.dead_places.end() ? DeadPlaces() : dead->second});
}

void CodeWriter::move_all(std::vector<Move> moves) {
  if (moves.size() == 1)
    return move(moves[0].to, moves[0].from);
  std::erase_if(moves, [](const Move& move) { return move.to.same_place(move.from); });
  const auto place = [](const Location& location) {
    return location.reg.valid() ? uint32_t{location.reg} : register_count + location.value;
  };
  // A move is made once nothing else still reads its target. What then remains are cycles.
  std::unordered_map<uint32_t, uint32_t> readers;
  std::unordered_map<uint32_t, size_t> writer;
  std::unordered_map<uint32_t, Value> content;
  for (size_t i = 0; i < moves.size(); ++i) {
    ++readers[place(moves[i].from)];
    writer[place(moves[i].to)] = i;
    content[place(moves[i].from)] = moves[i].from.value;
  }
  const auto make_chain = [&](uint32_t target, const Location& saved, const Location& scratch) {
    for (auto next = writer.find(target); next != writer.end() && readers[target] == 0;
         next = writer.find(target)) {
      const Move& pending = moves[next->second];
      writer.erase(next);
      move(pending.to,
           scratch.reg.valid() && pending.from.same_place(saved) ? scratch : pending.from);
      target = place(pending.from);
      --readers[target];
    }
  };
  for (const Move& pending : moves)
    make_chain(place(pending.to), {}, {});
  for (const Move& pending : moves) {
    if (!writer.contains(place(pending.to)))
      continue;
    const Location saved{content[place(pending.to)], pending.to.reg};
    const Location scratch{saved.value, scratch_for(kind_of(saved))};
    move(scratch, saved);
    readers[place(pending.to)] = 0;
    make_chain(place(pending.to), saved, scratch);
  }
}

}  // namespace briljit::jit
