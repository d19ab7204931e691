// collected/garbage_trees.bril as a C++ programmer would write it, on the Boehm collector.
#include <gc.h>

#include <cstdio>
#include <cstdlib>

namespace {

struct Node {
  bool is_inner;
  Node* left;
  Node* right;
};

Node* build(long depth) {
  auto* node = static_cast<Node*>(GC_MALLOC(sizeof(Node)));
  node->is_inner = depth > 0;
  if (node->is_inner) {
    node->left = build(depth - 1);
    node->right = build(depth - 1);
  }
  return node;
}

long count(const Node* node) {
  return node->is_inner ? 1 + count(node->left) + count(node->right) : 1;
}

}  // namespace

int main(int /*argc*/, char** argv) {
  GC_INIT();
  long total = 0;
  for (long round = std::atol(argv[2]); round > 0; --round)
    total += count(build(std::atol(argv[1])));
  std::printf("%ld\n", total);
}
