#include "base/graph.h"

#include <algorithm>
#include <numeric>

namespace briljit {

Groups::Groups(size_t keys, const Pairs& pairs, bool reversed)
    : starts_(keys + 2), values_(pairs.size()) {
  for (const auto& [key, value] : pairs)
    ++starts_[(reversed ? value : key) + 2];
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  for (const auto& [key, value] : pairs)
    values_[starts_[(reversed ? value : key) + 1]++] = reversed ? key : value;
}

std::vector<bool> Groups::reached_from(std::vector<uint32_t> work) const {
  std::vector<bool> reached(starts_.size() - 2);
  while (!work.empty()) {
    const uint32_t key = work.back();
    work.pop_back();
    if (!reached[key])
      work.insert(work.end(), (*this)[key].begin(), (*this)[key].end());
    reached[key] = true;
  }
  return reached;
}

UnionFind::UnionFind(size_t size) : parents_(size) {
  std::iota(parents_.begin(), parents_.end(), 0);
}

uint32_t UnionFind::find(uint32_t item) {
  while (parents_[item] != item) {
    parents_[item] = parents_[parents_[item]];
    item = parents_[item];
  }
  return item;
}

Graph::Graph(size_t nodes, const Groups::Pairs& edges)
    : successors_(nodes, edges), predecessors_(nodes, edges, true), rank_(nodes, no_index) {
  std::vector<uint32_t> preorder;
  std::vector<uint32_t> parent(nodes, no_index);
  Groups::Pairs path;
  preorder.reserve(nodes);
  path.reserve(nodes);
  order_.reserve(nodes);
  preorder.push_back(0);
  path.emplace_back(0, 0);
  parent[0] = 0;
  while (!path.empty()) {
    auto& [node, visited] = path.back();
    const auto next = successors(node);
    if (visited == next.size()) {
      order_.push_back(node);
      path.pop_back();
      continue;
    }
    // Visiting the last successor first puts the first one first in reverse postorder.
    const uint32_t successor = next[next.size() - ++visited];
    if (parent[successor] != no_index)
      continue;
    parent[successor] = node;
    preorder.push_back(successor);
    path.emplace_back(successor, 0);
  }
  std::reverse(order_.begin(), order_.end());
  for (uint32_t i = 0; i < order_.size(); ++i)
    rank_[order_[i]] = i;
  find_dominators(preorder, parent);
  number_tree();
}

// Lengauer and Tarjan's algorithm, with path compression.
void Graph::find_dominators(const std::vector<uint32_t>& preorder,
                            const std::vector<uint32_t>& parent) {
  struct Node {
    uint32_t semi = 0, best = 0, ancestor = no_index, bucket = no_index, next = no_index;
  };
  std::vector<Node> nodes(size());
  for (uint32_t i = 0; i < preorder.size(); ++i)
    nodes[preorder[i]] = {i, preorder[i]};
  std::vector<uint32_t> path;
  const auto lowest = [&](uint32_t start) {
    if (nodes[start].ancestor == no_index)
      return start;
    for (uint32_t at = start; nodes[nodes[at].ancestor].ancestor != no_index;
         at = nodes[at].ancestor)
      path.push_back(at);
    for (; !path.empty(); path.pop_back()) {
      Node& node = nodes[path.back()];
      const Node& above = nodes[node.ancestor];
      if (nodes[above.best].semi < nodes[node.best].semi)
        node.best = above.best;
      node.ancestor = above.ancestor;
    }
    return nodes[start].best;
  };
  dominator_.assign(size(), no_index);
  for (size_t i = preorder.size(); i-- > 1;) {
    const uint32_t id = preorder[i];
    Node& node = nodes[id];
    for (const uint32_t from : predecessors(id))
      if (reachable(from))
        node.semi = std::min(node.semi, nodes[lowest(from)].semi);
    node.next = std::exchange(nodes[preorder[node.semi]].bucket, id);
    node.ancestor = parent[id];
    for (uint32_t at = std::exchange(nodes[parent[id]].bucket, no_index); at != no_index;
         at = nodes[at].next) {
      const uint32_t low = lowest(at);
      dominator_[at] = nodes[low].semi < nodes[at].semi ? low : parent[id];
    }
  }
  for (const uint32_t id : preorder)
    if (id != 0 && dominator_[id] != preorder[nodes[id].semi])
      dominator_[id] = dominator_[dominator_[id]];
}

void Graph::number_tree() {
  tree_size_.assign(size(), 0);
  for (size_t i = order_.size(); i-- > 0;) {
    ++tree_size_[order_[i]];
    if (i != 0)
      tree_size_[dominator_[order_[i]]] += tree_size_[order_[i]];
  }
  tree_rank_.assign(size(), no_index);
  tree_order_.resize(order_.size());
  std::vector<uint32_t> next_child(size());
  for (const uint32_t node : order_) {
    tree_rank_[node] = node == 0 ? 0 : next_child[dominator_[node]];
    if (node != 0)
      next_child[dominator_[node]] += tree_size_[node];
    next_child[node] = tree_rank_[node] + 1;
    tree_order_[tree_rank_[node]] = node;
  }
}

LoopForest::LoopForest(const Graph& graph) : loop_of_(graph.size(), no_index) {
  UnionFind outermost(graph.size());
  std::vector<uint32_t> work;
  for (size_t i = graph.order().size(); i-- > 0;) {
    const uint32_t header = graph.order()[i];
    for (const uint32_t from : graph.predecessors(header))
      if (graph.dominates(header, from))
        work.push_back(from);
    if (work.empty())
      continue;
    const uint32_t id = loop_of_[header] = loops_.size();
    Loop loop{header};
    loop.size = 1;
    while (!work.empty()) {
      const uint32_t node = outermost.find(work.back());
      work.pop_back();
      if (node == header || !graph.reachable(node))
        continue;
      outermost.merge(node, header);
      if (loop_of_[node] == no_index) {
        loop_of_[node] = id;
        ++loop.size;
      } else {
        loops_[loop_of_[node]].parent = id;
        loop.size += loops_[loop_of_[node]].size;
        loop.innermost = false;
      }
      work.insert(work.end(), graph.predecessors(node).begin(), graph.predecessors(node).end());
    }
    loops_.push_back(loop);
  }
  arrange(graph);
}

void LoopForest::arrange(const Graph& graph) {
  order_.resize(graph.order().size());
  rank_.assign(graph.size(), no_index);
  std::vector<uint32_t> cursors(loops_.size());
  uint32_t top = 0;
  const auto cursor = [&](uint32_t loop) -> uint32_t& {
    return loop == no_index ? top : cursors[loop];
  };
  for (const uint32_t node : graph.order()) {
    if (is_header(node)) {
      Loop& loop = loops_[loop_of_[node]];
      cursors[loop_of_[node]] = loop.first = cursor(loop.parent);
      cursor(loop.parent) += loop.size;
    }
    rank_[node] = cursor(loop_of_[node])++;
    order_[rank_[node]] = node;
  }
}

}  // namespace briljit
