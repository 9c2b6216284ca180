#include <fmt/format.h>
#include <omp.h>

#include <bfda/info.hpp>

#include "sampler/comparison.hpp"
#include "sampler/gpu.hpp"
#include "sampler/processor.hpp"

namespace bfda {
namespace {

void test_engine(const std::string& name, const Backend& backend, const TrialShape& shape,
                 std::vector<SelfTestRow>& rows) {
  const EngineTrial trial(shape);
  for (const bool mixed : {false, true}) {
    std::vector<StepError> errors;
    try {
      errors = compare_steps(backend, mixed, *reference_backend(), trial);
    } catch (const std::exception& error) {
      errors = {{error.what(), INFINITY}};
    }
    for (const StepError& row : errors) {
      rows.push_back({fmt::format("{}, K = {}", name, shape.rank), mixed ? "mixed" : "double", row.step, row.error,
                      step_tolerance(mixed)});
    }
  }
}

}  // namespace

MachineInfo machine_info() {
  MachineInfo machine{omp_get_max_threads(), cpu_instruction_sets(), {}, gpus().why_none};
  for (const GpuInfo& gpu : gpus().devices) {
    machine.gpus.push_back(fmt::format("{}, compute capability {:.1f}, {:.1f} GiB", gpu.name,
                                       gpu.compute_capability / 10.0, gpu.memory_bytes / 0x1p30));
  }
  return machine;
}

std::vector<SelfTestRow> self_test() {
  const TrialShape small{19, 77, {5, 60}};
  std::vector<SelfTestRow> rows;
  for (const std::string& name : cpu_instruction_sets()) {
    const InstructionSetOverride chosen(name);
    test_engine("cpu " + name, *cpu_backend(), small, rows);
  }
  for (int device = 0; device < std::ssize(gpus().devices); ++device) {
    for (const TrialShape& shape : {small, TrialShape{37, 19, {3}}, TrialShape{67, 11, {3}}})
      test_engine(fmt::format("cuda:{}", device), *gpus().backend(device), shape, rows);
  }
  return rows;
}

std::string version() {
  return BFDA_VERSION;
}

}  // namespace bfda
