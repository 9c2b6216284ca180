#include "core/limits.hpp"

#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <fstream>

#include "core/text.hpp"

namespace bfda {

double control_group_limit(const std::filesystem::path& membership, const std::filesystem::path& mount) {
  double bytes = INFINITY;
  std::ifstream lines(membership);
  // Each line is ID:CONTROLLERS:PATH. Version 2 names no controllers.
  for (std::string id, controllers, path;
       std::getline(lines, id, ':') && std::getline(lines, controllers, ':') && std::getline(lines, path);) {
    const bool is_unified = controllers.empty();
    if (!is_unified && std::ranges::count(split(controllers, ','), "memory") == 0) continue;
    // A group is bound by its ancestors' limits too. A container may see only the top of the path.
    for (std::filesystem::path group = std::filesystem::path(path).relative_path();; group = group.parent_path()) {
      std::string limit;
      std::ifstream(is_unified ? mount / group / "memory.max"
                               : mount / controllers / group / "memory.limit_in_bytes") >>
          limit;
      bytes = std::min(bytes, parse_plain(limit).value_or(INFINITY));
      if (group.empty()) break;
    }
  }
  return bytes;
}

double usable_memory() {
  static const double kBytes =
      std::min(static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE)),
               control_group_limit("/proc/self/cgroup", "/sys/fs/cgroup"));
  return kBytes;
}

void require_memory(double bytes, std::string_view what, std::string_view remedy) {
  constexpr double kGibibyte = 0x1p30;
  if (bytes > 0.9 * usable_memory()) {
    reject("{} would need about {:.1f} GiB of memory, and this job may use {:.1f} GiB: {}", what, bytes / kGibibyte,
           usable_memory() / kGibibyte, remedy);
  }
}

}  // namespace bfda
