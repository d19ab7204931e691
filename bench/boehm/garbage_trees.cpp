// collected/garbage_trees.bril as a C++ programmer would write it.
#include <cstdio>
#include <cstdlib>

#include "lib_trees.h"

int main(int /*argc*/, char** argv) {
  GC_INIT();
  long total = 0;
  for (long round = std::atol(argv[2]); round > 0; --round)
    total += count(build(std::atol(argv[1])));
  std::printf("%ld\n", total);
}
