#include "jit/analysis/local_records.h"

#include <algorithm>
#include <set>
#include <unordered_set>

namespace briljit::jit {
namespace {

constexpr int64_t max_cells = 16;
// These two bound the searches for what follows a use.
constexpr size_t max_blocks_searched = 256;
constexpr size_t max_uses = 2000;
// At most this share of a family's allocations may be expected to escape.
constexpr double max_escaping_share = 0.6;

}  // namespace

LocalRecords::LocalRecords(Function& function, const Environment& environment, const Loops& loops,
                           bool hopeful)
    : function_(function),
      environment_(environment),
      loops_(loops),
      positions_(function.value_count()) {
  find_records(hopeful);
  UnionFind families(function.value_count());
  for (const uint32_t id : loops.graph().tree_order()) {
    uint32_t position = 0;
    for (const auto* list : {&function[BlockId(id)].phis, &function[BlockId(id)].insts}) {
      for (const Value value : *list) {
        positions_[value] = position++;
        const Inst& inst = function[value];
        for (uint32_t i = 0; i < inst.args.size() && inst.op != Op::cells; ++i) {
          const Value record = record_of(inst.args[i]);
          if (record.valid())
            uses_[record].push_back({value, i});
          if (record.valid() && inst.op == Op::phi && records_.contains(value))
            families.merge(record, value);
        }
      }
    }
  }
  std::map<uint32_t, std::vector<Value>> members;
  for (const auto& [record, layout] : records_) {
    members[families.find(record)].push_back(record);
    uses_.try_emplace(record);
  }
  for (const auto& [first, family] : members)
    if (!accept(family))
      for (const Value record : family)
        records_.erase(record);
}

Value LocalRecords::record_of(Value value) const {
  if (function_[value].op == Op::cells)
    value = function_[value].args[0];
  const Op op = function_[value].op;
  return (op == Op::alloc || op == Op::phi) && records_.contains(value) ? value : Value();
}

// Each phi first takes the layout of any record that reaches it, and is then dropped if it has
// another argument.
void LocalRecords::find_records(bool hopeful) {
  std::vector<Value> phis;
  for (const uint32_t id : loops_.graph().order()) {
    const Block& block = function_[BlockId(id)];
    phis.insert(phis.end(), block.phis.begin(), block.phis.end());
    for (const Value value : block.insts) {
      const Inst& inst = function_[value];
      const int64_t length =
          inst.op == Op::alloc ? function_.constant_of(inst.args[0]).value_or(0) : 0;
      if (length >= 1 && length <= max_cells)
        records_[value] = {
            inst.number, length,
            environment_.program.types.shape(environment_.module.cell_types[inst.number])};
    }
  }
  constexpr int spreading_rounds = 3;
  for (int round = 0; round < spreading_rounds; ++round)
    for (const Value phi : phis)
      for (const Value arg : function_[phi].args)
        if (const auto found = records_.find(arg); found != records_.end())
          records_.try_emplace(phi, found->second);
  for (size_t before = 0; std::exchange(before, records_.size()) != records_.size();) {
    for (const Value phi : phis) {
      const auto own = records_.find(phi);
      if (own == records_.end())
        continue;
      const auto others = std::ranges::count_if(function_[phi].args, [&](Value arg) {
        const auto found = records_.find(arg);
        return found == records_.end() || found->second != own->second;
      });
      if (others > (hopeful && may_start_elsewhere(phi) ? 1 : 0))
        records_.erase(own);
    }
  }
}

// Whether it heads a loop, and is new after the first iteration.
bool LocalRecords::may_start_elsewhere(Value phi) const {
  const BlockId header = function_[phi].block;
  if (!loops_.forest().is_header(header))
    return false;
  const Loop& loop = loops_.all()[loops_.forest().loop_of(header)];
  const auto is_new = [&](Value value) {
    return function_[value].op == Op::alloc && records_.contains(value);
  };
  const Value next = loop.next(function_, phi);
  return !records_.contains(loop.initial(function_, phi)) && records_.contains(next) &&
         (is_new(next) || std::ranges::all_of(function_[next].args, is_new));
}

// A tag's index is computed from the length. If that is zero, a check fails before the access.
std::optional<uint64_t> LocalRecords::evaluate_index(Value index, Value record, int depth) const {
  const Inst& inst = function_[index];
  if (inst.op == Op::constant)
    return inst.number;
  if ((inst.op == Op::length || inst.op == Op::whole_length) && inst.args[0] == record)
    return records_.at(record).length;
  if (depth == 0 || (inst.op != Op::add && inst.op != Op::mul))
    return std::nullopt;
  const auto left = evaluate_index(inst.args[0], record, depth - 1);
  const auto right = evaluate_index(inst.args[1], record, depth - 1);
  if (!left || !right)
    return std::nullopt;
  return inst.op == Op::add ? *left + *right : *left * *right;
}

int64_t LocalRecords::word_of(const Inst& access, Value record) const {
  const Layout& layout = records_.at(record);
  const bool is_tag = access.shape == Shape::tag;
  const uint64_t index = evaluate_index(access.args[1], record, 2).value_or(-1) -
                         static_cast<uint64_t>(is_tag ? 8 * layout.length : 0);
  if ((is_tag ? Shape::tagged : access.shape) != layout.shape ||
      index > static_cast<uint64_t>((layout.length - 1) * cell_words(access.shape)))
    return -1;
  return static_cast<int64_t>(index) + (is_tag ? layout.length : access.number / 8);
}

bool LocalRecords::is_tame(Use use, Value record) const {
  const Inst& inst = function_[use.user];
  if (use.index >= inst.operand_count() || inst.is_hint() || inst.op == Op::length ||
      inst.op == Op::release || inst.op == Op::cell_type)
    return true;
  if (inst.op == Op::whole_length)
    return use.index < 2 && inst.shape == Shape::tagged &&
           records_.at(record).shape == Shape::tagged;
  if (inst.op == Op::tags)
    return use.index == 1 && records_.at(record).shape == Shape::tagged &&
           inst.last_field() < records_.at(record).length;
  if (inst.op == Op::phi)
    return records_.contains(use.user);
  return is_plain_access(inst.op) && use.index == 0 && word_of(inst, record) >= 0;
}

bool LocalRecords::is_filled_at_once(Value alloc) const {
  uint64_t missing = (uint64_t{1} << records_.at(alloc).words()) - 1;
  for (const Use use : uses_.at(alloc)) {
    const Inst& inst = function_[use.user];
    if (inst.op == Op::phi)
      continue;
    if (inst.block != function_[alloc].block || !is_tame(use, alloc))
      break;
    if (inst.op == Op::store)
      missing &= ~(uint64_t{1} << word_of(inst, alloc));
  }
  return missing == 0;
}

// A phi uses its argument at the end of the predecessor.
BlockId LocalRecords::block_of(Use use) const {
  const Inst& inst = function_[use.user];
  return inst.op == Op::phi ? function_[inst.block].preds[use.index] : inst.block;
}

uint32_t LocalRecords::position_of(Use use) const {
  return function_[use.user].op == Op::phi ? no_index : positions_[use.user];
}

// The other uses that can come after this one, or with it, before the record is defined again.
// Nothing if one of them can also be reached without it.
std::optional<std::vector<Use>> LocalRecords::uses_after(Use use, Value record) const {
  const Inst& inst = function_[use.user];
  const bool is_edge = inst.op == Op::phi;
  std::unordered_set<uint32_t> reached;
  std::vector<BlockId> work{inst.block};
  if (!is_edge)
    work.assign(function_[inst.block].succs.begin(), function_[inst.block].succs.end());
  while (!work.empty()) {
    const BlockId block = work.back();
    work.pop_back();
    if (block != function_[record].block && reached.insert(block).second)
      work.insert(work.end(), function_[block].succs.begin(), function_[block].succs.end());
    if (reached.size() > max_blocks_searched)
      return std::nullopt;
  }
  std::vector<Use> later;
  for (const Use other : uses_.at(record)) {
    const BlockId block = block_of(other);
    const bool is_same = other.user == use.user && other.index == use.index;
    const bool is_beside = !is_same && block == block_of(use) &&
                           position_of(other) >= position_of(use) &&
                           (!is_edge || function_[other.user].block == inst.block);
    if (!is_beside && !reached.contains(block))
      continue;
    if (is_edge || (reached.contains(block) &&
                    (block == inst.block || !loops_.graph().dominates(inst.block, block))))
      return std::nullopt;
    later.push_back(other);
  }
  return later;
}

bool LocalRecords::is_last(Use use, Value record) const {
  const std::optional<std::vector<Use>> later = uses_after(use, record);
  return later && std::ranges::all_of(*later, [&](Use other) { return other.user == use.user; });
}

// A phi gets a copy of its argument's words, so the argument must end there.
bool LocalRecords::find_escapes(Value record, std::vector<Escape>& escapes) const {
  std::vector<Use> uses = uses_.at(record);
  if (uses.size() > max_uses)
    return false;
  // A phi is listed where it stands, which may be before the escape that its argument follows.
  std::stable_partition(uses.begin(), uses.end(),
                        [&](Use use) { return function_[use.user].op != Op::phi; });
  std::unordered_set<uint64_t> covered;
  for (const Use use : uses) {
    const bool is_phi = function_[use.user].op == Op::phi;
    if (covered.contains(uint64_t{use.user} << 32 | use.index) || (!is_phi && is_tame(use, record)))
      continue;
    std::optional<std::vector<Use>> later = uses_after(use, record);
    if (!later || function_[function_[use.user].args[use.index]].op == Op::cells)
      return false;
    if (is_tame(use, record))
      continue;
    for (const Use other : *later) {
      if (function_[other.user].op == Op::phi && records_.contains(other.user))
        return false;
      covered.insert(uint64_t{other.user} << 32 | other.index);
    }
    escapes.push_back({record, use, std::move(*later)});
  }
  return true;
}

// An allocation that can leak must exist, so that the leak is reported. Until it is freed or
// escapes, every state must therefore name it: the VM makes only those records when it takes over.
bool LocalRecords::is_always_consumed(Value record, const std::vector<Escape>& escapes) const {
  std::unordered_set<uint32_t> seen, consumers, naming;
  std::set<std::pair<BlockId, BlockId>> passing_edges;
  for (const Use use : uses_.at(record)) {
    if (const Inst& inst = function_[use.user]; inst.op == Op::phi)
      passing_edges.emplace(block_of(use), inst.block);
    else if (use.index >= inst.operand_count())
      naming.insert(use.user);
    else if (inst.op == Op::release)
      consumers.insert(use.user);
  }
  for (const Escape& escape : escapes)
    if (escape.record == record && function_[escape.at.user].op != Op::phi)
      consumers.insert(escape.at.user);
  const BlockId home = function_[record].block;
  for (std::vector<BlockId> work{home}; !work.empty();) {
    const BlockId block = work.back();
    work.pop_back();
    const auto& insts = function_[block].insts;
    const auto decisive = std::ranges::find_if(insts, [&](Value value) {
      return (block != home || positions_[value] > positions_[record]) &&
             (consumers.contains(value) ||
              (function_[value].state.valid() && !naming.contains(value)));
    });
    if (decisive != insts.end()) {
      if (!consumers.contains(*decisive))
        return false;
      continue;
    }
    if (function_.terminator(block).op == Op::ret || seen.size() > max_blocks_searched)
      return false;
    for (const BlockId succ : function_[block].succs) {
      if (passing_edges.contains({block, succ}))
        continue;
      if (succ == home)
        return false;
      if (seen.insert(succ).second)
        work.push_back(succ);
    }
  }
  return true;
}

bool LocalRecords::accept(const std::vector<Value>& family) {
  double allocated = 0;
  for (const Value record : family) {
    const Inst& inst = function_[record];
    allocated += inst.op == Op::alloc ? function_[inst.block].frequency : 0;
    // Most allocations escape at once, which is quickly seen.
    if (std::ranges::any_of(uses_.at(record),
                            [&](Use use) {
                              return function_[use.user].op != Op::phi &&
                                     function_[use.user].block == inst.block &&
                                     !is_tame(use, record);
                            }) &&
        inst.op == Op::alloc)
      return false;
  }
  std::vector<Escape> escapes;
  if (!std::ranges::all_of(family, [&](Value record) { return find_escapes(record, escapes); }))
    return false;
  double escaped = 0;
  for (const Escape& escape : escapes) {
    const Inst& inst = function_[escape.at.user];
    escaped += inst.op == Op::phi ? edge_frequency(function_, block_of(escape.at), inst.block)
                                  : function_[inst.block].frequency;
  }
  // What is copied to the heap must be whole, and must not have been freed.
  const auto can_be_copied = [&](Value record) {
    return (function_[record].op == Op::phi || is_filled_at_once(record)) &&
           std::ranges::all_of(uses_.at(record), [&](Use use) {
             return function_[use.user].op != Op::release || is_last(use, record);
           });
  };
  if (escaped > max_escaping_share * allocated || !std::ranges::all_of(family, [&](Value record) {
        return (escapes.empty() || can_be_copied(record)) &&
               (environment_.options.collects || is_always_consumed(record, escapes));
      }))
    return false;
  escapes_.insert(escapes_.end(), escapes.begin(), escapes.end());
  return true;
}

}  // namespace briljit::jit
