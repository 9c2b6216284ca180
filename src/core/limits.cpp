#include "core/limits.hpp"

#include <unistd.h>

#include <algorithm>
#include <fstream>

#include "core/text.hpp"

namespace bfda {

double usable_memory() {
  static const double kBytes = [] {
    double bytes = static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE));
    for (const char* path : {"/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"}) {
      if (double limit = 0; std::ifstream(path) >> limit) bytes = std::min(bytes, limit);
    }
    return bytes;
  }();
  return kBytes;
}

void require_memory(double bytes, std::string_view what, std::string_view remedy) {
  constexpr double kGibibyte = 0x1p30;
  if (bytes > 0.9 * usable_memory()) {
    reject("{} would need about {:.1f} GiB of memory, and this machine has {:.1f} GiB: {}", what, bytes / kGibibyte,
           usable_memory() / kGibibyte, remedy);
  }
}

}  // namespace bfda
