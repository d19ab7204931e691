#include "base/host_limits.h"

#include <fcntl.h>
#include <sched.h>
#include <unistd.h>

#include <algorithm>
#include <charconv>
#include <string_view>
#include <vector>

namespace briljit {
namespace {

// Empty if it cannot be read. Every run comes here, so this avoids the start-up of iostreams.
std::string read_small_file(const std::string& path) {
  std::string text;
  const int file = open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (file < 0)
    return text;
  char block[4096];
  for (ssize_t got = 0; (got = read(file, block, sizeof block)) > 0;)
    text.append(block, got);
  close(file);
  return text;
}

std::vector<std::string_view> split(std::string_view text, char separator) {
  std::vector<std::string_view> parts;
  for (size_t start = 0, end = 0; start < text.size(); start = end + 1) {
    end = std::min(text.find(separator, start), text.size());
    parts.push_back(text.substr(start, end - start));
  }
  return parts;
}

bool lists(std::string_view commas, std::string_view item) {
  const std::vector<std::string_view> items = split(commas, ',');
  return std::find(items.begin(), items.end(), item) != items.end();
}

// Zero for "max", "-1" and a missing file, which all mean no limit.
uint64_t leading_number(std::string_view text) {
  uint64_t number = 0;
  std::from_chars(text.begin(), text.end(), number);
  return number;
}

// The list of mounts writes a space in a path as \040.
std::string unescaped(std::string_view path) {
  std::string out;
  for (size_t i = 0; i < path.size(); ++i) {
    uint8_t code = path[i];
    if (path[i] == '\\' && i + 3 < path.size()) {
      std::from_chars(&path[i + 1], &path[i + 1] + 3, code, 8);
      i += 3;
    }
    out += static_cast<char>(code);
  }
  return out;
}

class ControlGroups {
 public:
  explicit ControlGroups(const std::string& root)
      : root_(root),
        memberships_(read_small_file(root + "/proc/self/cgroup")),
        mounts_(read_small_file(root + "/proc/self/mountinfo")) {}

  // The folders of this process's group and of those above it, as far as they are mounted.
  // Version 1 has a hierarchy for each `controller`; version 2 has one, with an empty name.
  std::vector<std::string> folders(std::string_view controller) const {
    const std::string_view group = group_in(controller);
    for (const std::string_view line : split(mounts_, '\n')) {
      // ID PARENT DEVICE ROOT MOUNT-POINT OPTIONS... - TYPE SOURCE OPTIONS
      if (group.empty() ||
          line.find(controller.empty() ? " - cgroup2 " : " - cgroup ") == std::string_view::npos)
        continue;
      const std::vector<std::string_view> fields = split(line, ' ');
      if (fields.size() < 5 || (!controller.empty() && !lists(fields.back(), controller)))
        continue;
      // A container often has only its own group mounted, and may not be told that group's name.
      const std::string mounted = fields[3] == "/" ? "" : unescaped(fields[3]);
      std::vector<std::string> found{root_ + unescaped(fields[4])};
      for (const std::string_view name :
           split(group.starts_with(mounted) ? group.substr(mounted.size()) : "", '/'))
        if (!name.empty())
          found.push_back((found.back() + '/').append(name));
      return found;
    }
    return {};
  }

 private:
  std::string_view group_in(std::string_view controller) const {
    for (std::string_view line : split(memberships_, '\n')) {
      // ID:CONTROLLERS:PATH
      line.remove_prefix(line.find(':') + 1);
      const std::string_view controllers = line.substr(0, line.find(':'));
      if (controllers != line && (controllers == controller || lists(controllers, controller)))
        return line.substr(controllers.size() + 1);
    }
    return {};
  }

  const std::string& root_;
  std::string memberships_, mounts_;
};

}  // namespace

HostLimits read_control_groups(const std::string& root) {
  HostLimits limits;
  const auto limit_memory = [&](const std::string& path) {
    if (const uint64_t bytes = leading_number(read_small_file(path)))
      limits.memory = std::min(limits.memory, bytes);
  };
  const auto limit_cores = [&](uint64_t quota, uint64_t period) {
    if (quota != 0 && period != 0)
      limits.cores = std::min(limits.cores, (quota - 1) / period + 1);
  };
  const ControlGroups groups(root);
  for (const std::string& folder : groups.folders("")) {
    limit_memory(folder + "/memory.max");
    const std::string both = read_small_file(folder + "/cpu.max");
    limit_cores(leading_number(both), leading_number(both.substr(both.find(' ') + 1)));
  }
  for (const std::string& folder : groups.folders("memory"))
    limit_memory(folder + "/memory.limit_in_bytes");
  for (const std::string& folder : groups.folders("cpu"))
    if (const uint64_t quota = leading_number(read_small_file(folder + "/cpu.cfs_quota_us")))
      limit_cores(quota, leading_number(read_small_file(folder + "/cpu.cfs_period_us")));
  return limits;
}

uint64_t allowed_cores() {
  cpu_set_t affinity;
  const long cores = sched_getaffinity(0, sizeof affinity, &affinity) == 0
                         ? CPU_COUNT(&affinity)
                         : sysconf(_SC_NPROCESSORS_ONLN);
  return std::max(cores, 1L);
}

HostLimits host_limits() {
  const HostLimits groups = read_control_groups();
  return {std::min(groups.cores, allowed_cores()),
          std::min<uint64_t>(groups.memory, sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE))};
}

}  // namespace briljit
