// Control-flow graphs with their dominators and loops, in near-linear time and without recursion.
// Node 0 is the entry.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>
#include <vector>

namespace briljit {

constexpr uint32_t no_index = UINT32_MAX;

// For each key, the values that were paired with it, in the order given.
class Groups {
 public:
  using Pairs = std::vector<std::pair<uint32_t, uint32_t>>;
  Groups() = default;
  Groups(size_t keys, const Pairs& pairs, bool reversed = false);
  std::span<const uint32_t> operator[](size_t key) const {
    return {values_.data() + starts_[key], starts_[key + 1] - starts_[key]};
  }
  // Taking each value as a key in turn: for each key, whether it can be reached from those in
  // `work`.
  std::vector<bool> reached_from(std::vector<uint32_t> work) const;

 private:
  std::vector<uint32_t> starts_, values_;
};

class UnionFind {
 public:
  explicit UnionFind(size_t size);
  uint32_t find(uint32_t item);
  // The representative of `into` represents both afterwards.
  void merge(uint32_t item, uint32_t into) { parents_[find(item)] = find(into); }

 private:
  std::vector<uint32_t> parents_;
};

class Graph {
 public:
  Graph(size_t nodes, const Groups::Pairs& edges);

  size_t size() const { return rank_.size(); }
  std::span<const uint32_t> successors(uint32_t node) const { return successors_[node]; }
  std::span<const uint32_t> predecessors(uint32_t node) const { return predecessors_[node]; }

  // The reachable nodes in reverse postorder, and a node's place in it.
  const std::vector<uint32_t>& order() const { return order_; }
  uint32_t rank(uint32_t node) const { return rank_[node]; }
  bool reachable(uint32_t node) const { return rank_[node] != no_index; }

  uint32_t dominator(uint32_t node) const { return dominator_[node]; }
  bool dominates(uint32_t above, uint32_t below) const {
    return tree_rank_[below] - tree_rank_[above] < tree_size_[above];
  }
  // A preorder of the dominator tree in which every forward edge goes forward.
  const std::vector<uint32_t>& tree_order() const { return tree_order_; }
  // The places in that order at which a node's subtree starts and ends.
  uint32_t tree_rank(uint32_t node) const { return tree_rank_[node]; }
  uint32_t tree_end(uint32_t node) const { return tree_rank_[node] + tree_size_[node]; }

 private:
  void find_dominators(const std::vector<uint32_t>& preorder, const std::vector<uint32_t>& parent);
  void number_tree();

  Groups successors_, predecessors_;
  std::vector<uint32_t> order_, rank_, dominator_, tree_order_, tree_rank_, tree_size_;
};

// The natural loops. A cycle with several entries is not one.
class LoopForest {
 public:
  struct Loop {
    uint32_t header;
    uint32_t parent = no_index;
    uint32_t first = 0;  // In order().
    uint32_t size = 0;
    bool innermost = true;
  };

  explicit LoopForest(const Graph& graph);

  // A loop comes before the loops that contain it.
  const std::vector<Loop>& loops() const { return loops_; }
  // The innermost loop around a node, or no_index.
  uint32_t loop_of(uint32_t node) const { return loop_of_[node]; }
  bool is_header(uint32_t node) const {
    return loop_of_[node] != no_index && loops_[loop_of_[node]].header == node;
  }
  bool contains(const Loop& loop, uint32_t node) const {
    return node < rank_.size() && rank_[node] - loop.first < loop.size;
  }
  std::span<const uint32_t> members(const Loop& loop) const {
    return {order_.data() + loop.first, loop.size};
  }

  // An order in which forward edges go forward and each loop is contiguous, header first.
  const std::vector<uint32_t>& order() const { return order_; }
  uint32_t rank(uint32_t node) const { return rank_[node]; }

 private:
  void arrange(const Graph& graph);

  std::vector<Loop> loops_;
  std::vector<uint32_t> loop_of_, order_, rank_;
};

}  // namespace briljit
