// collected/renewal.bril as a C++ programmer would write it.
#include <cstdio>
#include <cstdlib>

#include "lib_trees.h"

int main(int /*argc*/, char** argv) {
  GC_INIT();
  const long n = std::atol(argv[1]);
  auto* trees = static_cast<Node**>(GC_MALLOC(n * sizeof(Node*)));
  long seed = 1;
  long total = 0;
  for (long i = 0, rounds = std::atol(argv[2]); i < rounds; ++i) {
    seed = seed * 48271 % 2147483647;
    total += count(trees[i < n ? i : seed % n] = build(8));
  }
  std::printf("%ld\n", total);
}
