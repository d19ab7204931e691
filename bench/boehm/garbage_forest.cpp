// collected/garbage_forest.bril as a C++ programmer would write it, with a POSIX thread a worker.
#define GC_THREADS
#include <pthread.h>

#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <vector>

#include "lib_trees.h"

namespace {

struct Forest {
  long depth, rounds;
  std::atomic<long> left, total;
};

void* grow(void* shared) {
  Forest& forest = *static_cast<Forest*>(shared);
  while (forest.left-- > 0)
    for (long round = 0; round < forest.rounds; ++round)
      forest.total += count(build(forest.depth));
  return nullptr;
}

}  // namespace

int main(int /*argc*/, char** argv) {
  GC_INIT();
  Forest forest{std::atol(argv[1]), std::atol(argv[2]), std::atol(argv[3]), 0};
  const char* workers = std::getenv("WORKERS");
  std::vector<pthread_t> threads(workers == nullptr ? 1 : std::atol(workers));
  for (pthread_t& thread : threads)
    pthread_create(&thread, nullptr, grow, &forest);
  for (const pthread_t thread : threads)
    pthread_join(thread, nullptr);
  std::printf("%ld\n", forest.total.load());
}
