// What the tests of the whole binary share.
#pragma once

#include <gmock/gmock.h>
#include <sys/resource.h>

#include "base/strings.h"
#include "tests/support/files.h"
#include "tests/support/process.h"

namespace briljit::testing {

using ::testing::HasSubstr;
using ::testing::Not;
using ::testing::StartsWith;

inline std::vector<std::string> tiers() {
  if (can_only_interpret())
    return {"--tier=interp"};
  return {"--tier=interp", "--tier=jit", "--tier=auto", "--tier-seed=1"};
}

// How many random programs a test tries.
inline uint64_t seed_count(uint64_t if_sanitized, uint64_t otherwise) {
  return is_emulated() ? if_sanitized / 2 : is_sanitized() ? if_sanitized : otherwise;
}

inline const std::vector<std::string> schedulers{"--sched=steal", "--sched=global", "--sched=os",
                                                 "--sched=tbb"};
// Those under which threads take turns on the workers.
inline const std::vector<std::string> sharing_schedulers{"--sched=steal", "--sched=global",
                                                         "--sched=tbb"};

inline void expect_success(const Outcome& outcome, const std::string& out) {
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_EQ(outcome.out, out);
}

inline void expect_error(const Outcome& outcome, const std::string& phrase,
                         const std::string& out = "") {
  EXPECT_EQ(outcome.status, 2) << outcome;
  EXPECT_THAT(outcome.headline(), ::testing::AllOf(StartsWith("error: "), HasSubstr(phrase)));
  EXPECT_EQ(outcome.out, out);
}

inline void set_limit(__rlimit_resource resource, rlim_t amount) {
  const rlimit both{amount, amount};
  setrlimit(resource, &both);
}

}  // namespace briljit::testing
