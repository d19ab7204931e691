#include "jit/translate/outline.h"

namespace briljit::jit {
namespace {

using Opcode = bytecode::Op;
using bytecode::Slot;

constexpr size_t max_liveness_words = size_t{1} << 21;
constexpr uint32_t varies = no_index - 1;

}  // namespace

Outline::Outline(const bytecode::Function& function)
    : function_(function), block_at_(function.code.size()) {
  std::vector<bool> leads(function.code.size() + 1);
  leads[0] = true;
  for (size_t pc = 0; pc < function.code.size(); ++pc) {
    const bytecode::Instruction& at = function.code[pc];
    if (at.op == Opcode::jump)
      leads[at.a] = true;
    if (is_branch(at.op))
      leads[at.c] = leads[at.d] = true;
    // A return is a block of its own, so that compiled loops can leave it to the interpreter.
    if (at.op == Opcode::ret || at.op == Opcode::loop)
      leads[pc] = true;
    if (at.op == Opcode::jump || is_branch(at.op) || at.op == Opcode::ret || at.op == Opcode::trap)
      leads[pc + 1] = true;
  }
  for (uint32_t pc = 0; pc < function.code.size(); ++pc) {
    if (leads[pc])
      starts_.push_back(pc);
    block_at_[pc] = starts_.size() - 1;
  }
  starts_.push_back(function.code.size());
}

void Outline::analyse() {
  if (graph_)
    return;
  Groups::Pairs edges;
  for (uint32_t block = 0; block < block_count(); ++block) {
    const bytecode::Instruction& last = function_.code[end(block) - 1];
    if (last.op == Opcode::jump)
      edges.emplace_back(block, block_at_[last.a]);
    else if (is_branch(last.op))
      edges.insert(edges.end(), {{block, block_at_[last.c]}, {block, block_at_[last.d]}});
    else if (last.op != Opcode::ret && last.op != Opcode::trap)
      edges.emplace_back(block, block + 1);
  }
  forest_.emplace(graph_.emplace(block_count(), edges));
  find_liveness();
}

void Outline::find_liveness() {
  constant_writers_.assign(function_.slot_count(), no_index);
  std::fill_n(constant_writers_.begin(), function_.parameter_words, varies);
  bit_of_slot_.assign(function_.slot_count(), no_index);
  std::vector<uint32_t> written_in(function_.slot_count(), no_index);
  Groups::Pairs exposed;
  Groups::Pairs killed;
  std::vector<Slot> read;
  std::vector<Slot> written;
  uint32_t bits = 0;
  for (uint32_t pc = 0; pc < function_.code.size(); ++pc) {
    const bytecode::Instruction& at = function_.code[pc];
    read.clear();
    written.clear();
    function_.slots_of(at, read, written);
    for (const Slot slot : read) {
      if (written_in[slot] == block_at_[pc])
        continue;
      if (bit_of_slot_[slot] == no_index)
        bit_of_slot_[slot] = bits++;
      exposed.emplace_back(block_at_[pc], slot);
    }
    for (const Slot slot : written) {
      written_in[slot] = block_at_[pc];
      killed.emplace_back(block_at_[pc], slot);
      uint32_t& writer = constant_writers_[slot];
      const bool same = at.op == Opcode::constant && writer != varies &&
                        (writer == no_index || function_.code[writer].constant() == at.constant());
      writer = same ? pc : varies;
    }
  }
  words_ = bits / 64 + 1;
  if (words_ * block_count() > max_liveness_words)
    return;
  const Groups uses(block_count(), exposed);
  const Groups kills(block_count(), killed);
  live_in_.resize(words_ * block_count());
  std::vector<uint64_t> live(words_);
  // Each round carries liveness over one more back edge, and only absurd nests need many.
  for (int round = 0; round < 64; ++round) {
    bool changed = false;
    for (size_t i = graph_->order().size(); i-- > 0;) {
      const uint32_t block = graph_->order()[i];
      std::fill(live.begin(), live.end(), 0);
      for (const uint32_t next : graph_->successors(block))
        for (size_t word = 0; word < words_; ++word)
          live[word] |= live_in_[next * words_ + word];
      for (const uint32_t slot : kills[block])
        if (const uint32_t bit = bit_of_slot_[slot]; bit != no_index)
          live[bit / 64] &= ~(uint64_t{1} << bit % 64);
      for (const uint32_t slot : uses[block])
        live[bit_of_slot_[slot] / 64] |= uint64_t{1} << bit_of_slot_[slot] % 64;
      for (size_t word = 0; word < words_; ++word)
        changed |= std::exchange(live_in_[block * words_ + word], live[word]) != live[word];
    }
    if (!changed)
      return;
  }
  live_in_.clear();
}

std::vector<uint32_t> Outline::region(uint32_t pc) {
  analyse();
  if (forest_->is_header(block_at_[pc])) {
    const auto members = forest_->members(forest_->loops()[forest_->loop_of(block_at_[pc])]);
    return {members.begin(), members.end()};
  }
  std::vector<uint32_t> blocks = graph_->order();
  std::erase_if(blocks,
                [&](uint32_t block) { return function_.code[start(block)].op == Opcode::ret; });
  return blocks;
}

std::optional<uint32_t> Outline::enclosing_loop(uint32_t pc) {
  analyse();
  uint32_t loop = forest_->loop_of(block_at_[pc]);
  if (forest_->is_header(block_at_[pc]))
    loop = forest_->loops()[loop].parent;
  if (loop == no_index)
    return std::nullopt;
  const uint32_t head = start(forest_->loops()[loop].header);
  return function_.code[head].op == Opcode::loop ? std::optional(head) : std::nullopt;
}

bool Outline::is_live(uint32_t block, Slot slot) {
  analyse();
  const uint32_t bit = bit_of_slot_[slot];
  return bit != no_index &&
         (live_in_.empty() || (live_in_[block * words_ + bit / 64] >> bit % 64 & 1) != 0);
}

std::optional<int64_t> Outline::constant(Slot slot) {
  analyse();
  return constant_writers_[slot] < varies
             ? std::optional(function_.code[constant_writers_[slot]].constant())
             : std::nullopt;
}

}  // namespace briljit::jit
