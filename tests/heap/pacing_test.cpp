#include "heap/pacing.h"

#include <gtest/gtest.h>

namespace briljit::heap {
namespace {

constexpr size_t mebibyte = size_t{1} << 20;

struct PacingTest : ::testing::Test {
  // Returns whether the collection was hasty.
  bool collect(size_t live_bytes, size_t if_hasty) {
    const bool is_hasty = pacing.allows_haste();
    pacing.note_collection(is_hasty, is_hasty ? if_hasty : live_bytes, 0, 1);
    return is_hasty;
  }

  size_t grow_until_haste() {
    size_t live = mebibyte;
    for (int i = 0; i < 100 && !pacing.allows_haste(); ++i)
      collect(live += 1000, 0);
    EXPECT_TRUE(pacing.allows_haste());
    return live;
  }

  Pacing pacing{1024 * mebibyte, std::nullopt};
};

TEST_F(PacingTest, SlowGrowthIsSeldomCollectedExactly) {
  int exact = 0;
  for (size_t live = 1000; live <= 1'000'000; live += 1000)
    exact += collect(live, live) ? 0 : 1;
  EXPECT_LT(exact, 20);
}

TEST_F(PacingTest, DataThatComesAndGoesIsAlwaysCollectedExactly) {
  for (size_t i = 0; i < 1000; ++i)
    ASSERT_FALSE(collect((1 + i % 5) * mebibyte, 0));
}

TEST_F(PacingTest, HasteDoesNotLetTheHeapGrow) {
  const size_t live = grow_until_haste();
  const size_t budget = pacing.budget();
  ASSERT_TRUE(collect(live, live + budget / 4));
  EXPECT_EQ(pacing.budget(), budget - budget / 4);
}

// A dead node of a queue names all that have followed it.
TEST_F(PacingTest, HasteIsRareWhereItReclaimsNothing) {
  size_t live = grow_until_haste();
  int hasty = 0;
  for (int i = 0; i < 1000; ++i) {
    live += 1000;
    hasty += collect(live, live + pacing.budget()) ? 1 : 0;
  }
  EXPECT_LT(hasty, 200);
}

TEST_F(PacingTest, HasteEndsWhenGrowthHas) {
  const size_t live = grow_until_haste();
  int hasty = 0;
  for (int i = 0; i < 1000; ++i)
    hasty += collect(live, live) ? 1 : 0;
  EXPECT_EQ(hasty, 1);
}

}  // namespace
}  // namespace briljit::heap
