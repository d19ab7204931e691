#include "jit/translate/outline.h"

#include <algorithm>
#include <bit>

namespace briljit::jit {
namespace {

using Opcode = bytecode::Op;
using bytecode::Slot;

constexpr size_t max_liveness_words = size_t{1} << 21;
// Listing the live slots of a block may take this many entries.
constexpr size_t max_listed_slots = 50'000;
// A state has far fewer, so it is not worth listing them.
constexpr size_t max_live_out = 256;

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
  bit_of_slot_.assign(function_.slot_count(), no_index);
  std::vector<uint32_t> written_in(function_.slot_count(), no_index);
  Groups::Pairs exposed;
  Groups::Pairs killed;
  std::vector<Slot> read;
  std::vector<Slot> written;
  exposed.reserve(function_.code.size());
  killed.reserve(function_.code.size());
  for (uint32_t pc = 0; pc < function_.code.size(); ++pc) {
    const bytecode::Instruction& at = function_.code[pc];
    read.clear();
    written.clear();
    function_.slots_of(at, read, written);
    for (const Slot slot : read) {
      if (written_in[slot] == block_at_[pc])
        continue;
      if (bit_of_slot_[slot] == no_index) {
        bit_of_slot_[slot] = slot_of_bit_.size();
        slot_of_bit_.push_back(slot);
      }
      exposed.emplace_back(block_at_[pc], slot);
    }
    for (const Slot slot : written) {
      written_in[slot] = block_at_[pc];
      killed.emplace_back(block_at_[pc], slot);
    }
  }
  words_ = slot_of_bit_.size() / 64 + 1;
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

std::span<const uint32_t> Outline::successors(uint32_t block) {
  analyse();
  return graph_->successors(block);
}

bool Outline::leaves_loop(uint32_t block, uint32_t successor) {
  analyse();
  const uint32_t loop = forest_->loop_of(block);
  return loop != no_index && !forest_->contains(forest_->loops()[loop], successor);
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

size_t Outline::size_of_region(uint32_t pc) {
  size_t size = 0;
  for (const uint32_t block : region(pc))
    size += end(block) - start(block);
  return size;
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

std::vector<Slot> Outline::live_across(uint32_t pc) {
  analyse();
  std::vector<bool> live(function_.slot_count());
  for (const uint32_t next : graph_->successors(block_at(pc)))
    for (const Slot slot : slot_of_bit_)
      live[slot] = live[slot] || is_live(next, slot);
  std::vector<Slot> read;
  std::vector<Slot> written;
  for (uint32_t at = end(block_at(pc)); at-- > pc;) {
    read.clear();
    written.clear();
    function_.slots_of(function_.code[at], read, written);
    for (const Slot slot : written)
      live[slot] = false;
    for (const Slot slot : read)
      live[slot] = live[slot] || at != pc;
  }
  std::vector<Slot> slots;
  for (uint32_t slot = 0; slot < live.size(); ++slot)
    if (live[slot] && !function_.known_slots[slot])
      slots.emplace_back(slot);
  return slots;
}

// Sorted. It gives up once there are more than `max_live_out`.
std::vector<Slot> Outline::live_out(uint32_t block, std::optional<std::span<const Slot>> only) {
  const auto successors = graph_->successors(block);
  std::vector<Slot> live;
  if (only) {
    for (size_t i = 0; i < only->size() && live.size() <= max_live_out; ++i)
      if (const Slot slot = (*only)[i];
          !function_.known_slots[slot] &&
          std::ranges::any_of(successors, [&](uint32_t next) { return is_live(next, slot); }))
        live.push_back(slot);
    return live;
  }
  for (size_t word = 0; word < words_ && live.size() <= max_live_out; ++word) {
    uint64_t bits = 0;
    for (const uint32_t next : successors)
      bits |= live_in_[next * words_ + word];
    for (; bits != 0; bits &= bits - 1)
      if (const Slot slot = slot_of_bit_[64 * word + std::countr_zero(bits)];
          !function_.known_slots[slot])
        live.push_back(slot);
  }
  std::sort(live.begin(), live.end());
  return live;
}

std::vector<std::vector<Slot>> Outline::live_through(uint32_t block,
                                                     std::optional<std::span<const Slot>> only) {
  analyse();
  if (live_in_.empty())
    return {};
  const auto is_listed = [&](Slot slot) {
    return !function_.known_slots[slot] &&
           (!only || std::binary_search(only->begin(), only->end(), slot));
  };
  std::vector<Slot> live = live_out(block, only);
  if (live.size() > max_live_out)
    return {};
  std::vector<std::vector<Slot>> lists(end(block) - start(block) + 1);
  lists.back() = live;
  std::vector<Slot> read;
  std::vector<Slot> written;
  size_t total = 0;
  for (uint32_t pc = end(block); pc-- > start(block);) {
    read.clear();
    written.clear();
    function_.slots_of(function_.code[pc], read, written);
    for (const Slot slot : written)
      std::erase(live, slot);
    for (const Slot slot : read)
      if (const auto at = std::lower_bound(live.begin(), live.end(), slot);
          is_listed(slot) && (at == live.end() || *at != slot))
        live.insert(at, slot);
    if ((total += live.size()) > max_listed_slots)
      return {};
    // Only these can have a state, or follow a call or a join.
    const Opcode op = function_.code[pc].op;
    if (pc == start(block) || is_load(op) || is_store(op) || is_atomic(op) ||
        checks_int_cells(function_.code[pc]) || op == Opcode::length || op == Opcode::div ||
        is_branch(op) || function_.code[pc - 1].op == Opcode::call ||
        function_.code[pc - 1].op == Opcode::service)
      lists[pc - start(block)] = live;
  }
  return lists;
}

}  // namespace briljit::jit
