#include "jit/ir/ir.h"

#include <algorithm>
#include <bit>

namespace briljit::jit {

Cond swapped(Cond cond) {
  using enum Cond;
  constexpr Cond table[] = {eq, ne, gt, le, ge, lt, above, below_eq, above_eq, below};
  return table[static_cast<size_t>(cond)];
}

bool evaluate(Cond cond, int64_t left, int64_t right) {
  const auto x = std::bit_cast<double>(left);
  const auto y = std::bit_cast<double>(right);
  const auto u = static_cast<uint64_t>(left);
  const auto v = static_cast<uint64_t>(right);
  const bool holds[] = {left == right, left < right, left <= right, u < v,
                        u <= v,        x == y,       x < y,         x <= y};
  return holds[static_cast<size_t>(cond) / 2] != is_negation(cond);
}

void Inst::take_state(const Inst& other) {
  for (const size_t count = operand_count(); args.size() > count;)
    args.pop_back();
  for (size_t i = other.operand_count(); i < other.args.size(); ++i)
    args.push_back(other.args[i]);
  state = other.state;
}

void Inst::set_condition(Condition condition) {
  cond = condition.cond;
  args[0] = condition.left;
  args[1] = condition.right;
}

// The hints keep this constant in time when thousands of branches share a target.
size_t Function::pred_index(BlockId block, BlockId pred) {
  const Edges& preds = blocks_[block].preds;
  for (const uint32_t hint : blocks_[pred].edge_hints)
    if (hint < preds.size() && preds[hint] == pred)
      return hint;
  for (size_t i = 0; i < preds.size(); ++i)
    set_pred(block, i, preds[i]);
  return std::find(preds.begin(), preds.end(), pred) - preds.begin();
}

void Function::set_pred(BlockId block, size_t index, BlockId pred) {
  blocks_[block].preds[index] = pred;
  Block& from = blocks_[pred];
  from.edge_hints[from.succs.size() == 2 && from.succs[1] == block ? 1 : 0] = index;
}

std::vector<BlockId> Function::blocks() const {
  std::vector<BlockId> ids;
  ids.reserve(blocks_.size());
  for (size_t i = 0; i < blocks_.size(); ++i)
    if (!blocks_[i].removed())
      ids.emplace_back(i);
  return ids;
}

size_t Function::size() const {
  size_t total = 0;
  for (size_t i = 0; i < blocks_.size(); ++i)
    total += size_of(BlockId(i));
  return total;
}

size_t Function::size_of(BlockId block) const {
  const std::vector<Value>& insts = blocks_[block].insts;
  return std::count_if(insts.begin(), insts.end(),
                       [&](Value value) { return !insts_[value].is_hint(); });
}

Value Function::constant(int64_t bits, Kind kind) {
  Value& value = constants_[kind == Kind::real ? 1 : 0][bits];
  if (!value.valid())
    value = create({}, {Op::constant, kind, {}, bits});
  return value;
}

Value Function::create(BlockId block, Inst inst) {
  inst.block = block;
  insts_.push_back(std::move(inst));
  replacements_.emplace_back();
  return Value(insts_.size() - 1);
}

Value Function::append(BlockId block, Inst inst) {
  constexpr size_t usual_block = 14;
  blocks_[block].insts.reserve(usual_block);
  return blocks_[block].insts.emplace_back(create(block, std::move(inst)));
}

Value Function::insert_before_end(BlockId block, Inst inst) {
  return *blocks_[block].insts.insert(blocks_[block].insts.end() - 1,
                                      create(block, std::move(inst)));
}

Value Function::add_phi(BlockId block, Kind kind, Arguments args) {
  return blocks_[block].phis.emplace_back(create(block, {Op::phi, kind, std::move(args)}));
}

BlockId Function::add_block() {
  blocks_.push_back({});
  return BlockId(blocks_.size() - 1);
}

int64_t Function::add_variable(Kind kind) {
  variables.push_back(kind);
  return static_cast<int64_t>(variables.size()) - 1;
}

SiteId Function::add_site(Site site) {
  sites.push_back(site);
  return SiteId(sites.size() - 1);
}

StateId Function::add_state(FrameState state) {
  states.push_back(std::move(state));
  return StateId(states.size() - 1);
}

void Function::add_to_state(Inst& inst, FrameState::Allocation allocation,
                            const Arguments& values) {
  std::vector<Value> args(inst.args.begin(), inst.args.end());
  args.insert(args.begin() + static_cast<ptrdiff_t>(inst.operand_count()), values.begin(),
              values.end());
  inst.args = args;
  inst.state = add_state({.function = {},
                          .slots = std::vector<bytecode::Slot>(values.size()),
                          .caller = inst.state,
                          .allocation = std::move(allocation)});
}

Value Function::follow_replacements(Value value) {
  Value last = value;
  while (is_replaced(last))
    last = replacements_[last];
  while (value != last)
    value = std::exchange(replacements_[value], last);
  return last;
}

void Function::apply_replacements_in(std::vector<Value>& list) {
  std::erase_if(list, [&](Value value) {
    if (!is_replaced(value))
      resolve_args(insts_[value]);
    return is_replaced(value);
  });
}

void Function::apply_replacements() {
  for (size_t i = 0; has_replacements_ && i < blocks_.size(); ++i)
    apply_replacements_in(blocks_[i].insts);
  apply_replacements_to_phis();
}

void Function::apply_replacements_to_phis() {
  for (size_t i = 0; has_replacements_ && i < blocks_.size(); ++i)
    apply_replacements_in(blocks_[i].phis);
  has_replacements_ = false;
}

void Function::add_edge(BlockId from, BlockId to) {
  blocks_[from].succs.push_back(to);
  blocks_[to].preds.push_back(from);
  set_pred(to, blocks_[to].preds.size() - 1, from);
}

void Function::end_with_jump(BlockId from, BlockId to) {
  append(from, {Op::jump});
  add_edge(from, to);
}

void Function::end_with_branch(BlockId from, Condition condition, BlockId if_true, BlockId if_false,
                               float probability) {
  append(from, {Op::branch, Kind::none, {condition.left, condition.right}, 0, condition.cond});
  add_edge(from, if_true);
  add_edge(from, if_false);
  blocks_[from].probability = probability;
}

void Function::remove_pred(BlockId block, size_t index) {
  set_pred(block, index, blocks_[block].preds.back());
  blocks_[block].preds.pop_back();
  for (const Value phi : blocks_[block].phis) {
    Arguments& args = insts_[phi].args;
    args[index] = args.back();
    args.pop_back();
  }
}

void Function::keep_only_successor(BlockId block, size_t index) {
  Edges& succs = blocks_[block].succs;
  const BlockId dropped = succs[1 - index];
  remove_pred(dropped, pred_index(dropped, block));
  succs = {succs[index]};
  terminator(block).op = Op::jump;
  terminator(block).args.clear();
}

void Function::remove_successors(BlockId block) {
  for (const BlockId succ : std::exchange(blocks_[block].succs, {}))
    remove_pred(succ, pred_index(succ, block));
}

void Function::move_successors(BlockId from, BlockId to) {
  blocks_[to].succs = std::exchange(blocks_[from].succs, {});
  blocks_[to].probability = blocks_[from].probability;
  blocks_[to].samples = blocks_[from].samples;
  for (const BlockId succ : blocks_[to].succs)
    set_pred(succ, pred_index(succ, from), to);
}

void Function::move_edge(BlockId from, BlockId old_target, BlockId target) {
  const size_t index = pred_index(old_target, from);
  for (size_t i = 0; i < blocks_[target].phis.size(); ++i)
    insts_[blocks_[target].phis[i]].args.push_back(insts_[blocks_[old_target].phis[i]].args[index]);
  remove_pred(old_target, index);
  std::replace(blocks_[from].succs.begin(), blocks_[from].succs.end(), old_target, target);
  blocks_[target].preds.push_back(from);
}

BlockId Function::split_edge(BlockId block, size_t index) {
  const BlockId middle = add_block();
  const BlockId pred = blocks_[block].preds[index];
  set_pred(block, index, middle);
  std::replace(blocks_[pred].succs.begin(), blocks_[pred].succs.end(), block, middle);
  append(middle, {Op::jump});
  blocks_[middle].preds = {pred};
  blocks_[middle].succs = {block};
  return middle;
}

std::vector<bool> Function::reached_from(BlockId from) const {
  std::vector<bool> reached(blocks_.size());
  std::vector<BlockId> work;
  work.reserve(blocks_.size());
  for (work.push_back(from); !work.empty();) {
    const BlockId block = work.back();
    work.pop_back();
    for (const BlockId succ : blocks_[block].succs) {
      if (!reached[succ])
        work.push_back(succ);
      reached[succ] = true;
    }
  }
  return reached;
}

bool Function::has_edges(const Groups::Pairs& edges) const {
  auto edge = edges.begin();
  for (uint32_t block = 0; block < blocks_.size(); ++block)
    for (const BlockId pred : blocks_[block].preds)
      if (edge == edges.end() || *edge++ != std::pair<uint32_t, uint32_t>(pred, block))
        return false;
  return edge == edges.end();
}

Function::Flow& Function::current_flow() const {
  if (!flows_.empty() && flows_.back()->graph.size() == blocks_.size() &&
      has_edges(flows_.back()->edges))
    return *flows_.back();
  Groups::Pairs edges;
  edges.reserve(blocks_.size() * 2);
  for (uint32_t block = 0; block < blocks_.size(); ++block)
    for (const BlockId pred : blocks_[block].preds)
      edges.emplace_back(pred, block);
  Graph graph(blocks_.size(), edges);
  return *flows_.emplace_back(std::make_shared<Flow>(Flow{std::move(edges), std::move(graph)}));
}

const Graph& Function::graph() const {
  return current_flow().graph;
}

const LoopForest& Function::loop_forest() const {
  Flow& flow = current_flow();
  return flow.forest ? *flow.forest : flow.forest.emplace(flow.graph);
}

void Function::drop_old_graphs() {
  if (flows_.size() > 1)
    flows_.erase(flows_.begin(), flows_.end() - 1);
}

}  // namespace briljit::jit
