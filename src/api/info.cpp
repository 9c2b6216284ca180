#include <omp.h>

#include <bfda/info.hpp>

#include "cpu/cpu.hpp"

namespace bfda {

std::string version() {
  return BFDA_VERSION;
}

MachineInfo machine_info() {
  return {omp_get_max_threads(), cpu_instruction_sets(), {}, "this build has no CUDA engine"};
}

}  // namespace bfda
