// What the host allows: control groups, as trees of files, and addresses.
#include <gtest/gtest.h>

#include "base/host_limits.h"
#include "base/mapping.h"
#include "tests/support/files.h"

namespace briljit {
namespace {

struct ControlGroups : ::testing::Test {
  HostLimits read(const std::string& memberships, const std::string& mounts) const {
    root.write("proc/self/cgroup", memberships);
    root.write("proc/self/mountinfo", "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n" + mounts);
    return read_control_groups(root.path());
  }
  testing::Scratch root;
};

TEST_F(ControlGroups, TheTightestOfNestedGroupsHolds) {
  root.write("sys/fs/cgroup/pods/memory.max", "536870912\n");
  root.write("sys/fs/cgroup/pods/cpu.max", "max 100000\n");
  root.write("sys/fs/cgroup/pods/one/memory.max", "max\n");
  root.write("sys/fs/cgroup/pods/one/cpu.max", "250000 100000\n");
  root.write("sys/fs/cgroup/pods/one/job/cpu.max", "800000 100000\n");
  root.write("sys/fs/cgroup/pods/two/memory.max", "4096\n");
  const HostLimits limits =
      read("0::/pods/one/job\n", "30 22 0:26 / /sys/fs/cgroup rw shared:9 - cgroup2 cgroup2 rw\n");
  EXPECT_EQ(limits.memory, 512 << 20);
  EXPECT_EQ(limits.cores, 3);
}

TEST_F(ControlGroups, VersionOneHasAHierarchyForEachController) {
  root.write("my groups/memory/memory.limit_in_bytes", "9223372036854771712\n");
  root.write("my groups/memory/job/memory.limit_in_bytes", "268435456\n");
  root.write("my groups/cpu/cpu.cfs_quota_us", "50000\n");
  root.write("my groups/cpu/cpu.cfs_period_us", "100000\n");
  root.write("my groups/cpu/inner/cpu.cfs_quota_us", "-1\n");
  const HostLimits limits =
      read("5:cpuset:/\n4:memory:/job\n3:cpu,cpuacct:/docker/abc/inner\n0::/\n",
           "31 22 0:27 / /my\\040groups/set rw - cgroup cgroup rw,cpuset\n"
           "32 22 0:28 / /my\\040groups/memory rw - cgroup cgroup rw,memory\n"
           "33 22 0:29 /docker/abc /my\\040groups/cpu rw - cgroup cgroup rw,cpu,cpuacct\n");
  EXPECT_EQ(limits.memory, 256 << 20);
  EXPECT_EQ(limits.cores, 1);
}

TEST_F(ControlGroups, WithoutThemNothingIsLimited) {
  EXPECT_EQ(read_control_groups(root.path()).memory, UINT64_MAX);
  EXPECT_EQ(
      read("junk\n0::/gone\n", "x - cgroup2 \n30 22 0:26 / /sys/fs/cgroup rw - cgroup2 none rw\n")
          .cores,
      UINT64_MAX);
}

// With fewer bits, this host stands in for one whose own choice of address is too high.
TEST(Mapping, AsksForLowAddressesWhenTheSystemChoosesHighOnes) {
  constexpr int bits = 30;
  std::vector<Mapping> mappings;
  for (int i = 0; i < 100; ++i) {
    char* start = mappings.emplace_back(1 << 20, Placement{.bits = bits}).start();
    ASSERT_LE(reinterpret_cast<uintptr_t>(start) + (1 << 20), uintptr_t{1} << bits);
    ASSERT_EQ(std::exchange(start[(1 << 20) - 1], 1), 0);
  }
}

TEST(Mapping, RefusesClearlyWhenThereAreNone) {
  EXPECT_THROW(Mapping(1 << 20, {.bits = 16}), NoLowAddresses);
  EXPECT_NE(std::string(describe_refusal(NoLowAddresses())).find("no addresses below"),
            std::string::npos);
}

TEST(Mapping, GrowsBackOnlyWhereNothingElseLies) {
  constexpr size_t unit = 1 << 20;
  Mapping mapping(4 * unit, {.alignment = unit});
  EXPECT_EQ(reinterpret_cast<uintptr_t>(mapping.start()) % unit, 0);
  mapping.start()[0] = mapping.start()[3 * unit] = 1;
  ASSERT_TRUE(mapping.resize(unit) && mapping.resize(4 * unit));
  EXPECT_EQ(std::pair(mapping.start()[0], mapping.start()[3 * unit]), std::pair('\1', '\0'));
  Mapping front = mapping.split_off(unit);
  EXPECT_FALSE(front.resize(2 * unit));
  EXPECT_TRUE(front.absorb(mapping));
  EXPECT_EQ(front.bytes(), 4 * unit);
}

}  // namespace
}  // namespace briljit
