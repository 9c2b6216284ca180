#include <fmt/format.h>
#include <omp.h>

#include <bfda/info.hpp>

#include "sampler/gpu.hpp"
#include "sampler/processor.hpp"

namespace bfda {

MachineInfo machine_info() {
  MachineInfo machine{omp_get_max_threads(), cpu_instruction_sets(), {}, gpus().why_none};
  for (const GpuInfo& gpu : gpus().devices) {
    machine.gpus.push_back(fmt::format("{}, compute capability {:.1f}, {:.1f} GiB", gpu.name,
                                       gpu.compute_capability / 10.0, gpu.memory_bytes / 0x1p30));
  }
  return machine;
}

std::string version() {
  return BFDA_VERSION;
}

}  // namespace bfda
