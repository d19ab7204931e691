// The trees of the programs in collected/, on the Boehm collector.
#pragma once

#include <gc.h>

struct Node {
  bool is_inner;
  Node* left;
  Node* right;
};

inline Node* build(long depth) {
  auto* node = static_cast<Node*>(GC_MALLOC(sizeof(Node)));
  node->is_inner = depth > 0;
  if (node->is_inner) {
    node->left = build(depth - 1);
    node->right = build(depth - 1);
  }
  return node;
}

inline long count(const Node* node) {
  return node->is_inner ? 1 + count(node->left) + count(node->right) : 1;
}
