#include "base/assertion.h"

#include <cstdio>
#include <cstdlib>

namespace briljit {

void fail_assertion(const char* condition, const char* file, int line) {
  std::fprintf(stderr, "error: internal error, please report it: %s:%d: %s\n", file, line,
               condition);
  std::abort();
}

}  // namespace briljit
