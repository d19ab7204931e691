// How much of the machine this process may use. A container's limits are those of its control
// group, and of every group above that.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

namespace briljit {

struct HostLimits {
  uint64_t cores = UINT64_MAX;
  uint64_t memory = UINT64_MAX;  // In bytes.
};

// What version 1 and version 2 control groups allow. `root` goes before every path that is read.
HostLimits read_control_groups(const std::string& root = "");
// The same, within the process's affinity and the machine's memory.
HostLimits host_limits();
// How many the process may run on, whatever its quota.
uint64_t allowed_cores();

}  // namespace briljit
