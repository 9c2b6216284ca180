#include "cpu/cpu.hpp"

#include <hwy/targets.h>

#include "cpu/engine.hpp"

namespace bfda {
namespace {

class CpuBackend final : public Backend {
 public:
  [[nodiscard]] std::unique_ptr<Engine> engine(const CurveStatistics& curves,
                                               const EngineSettings& settings) const override {
    return cpu::make_engine(curves, settings);
  }
  [[nodiscard]] std::unique_ptr<Smoother> smoother(const std::vector<Population>& populations,
                                                   std::uint64_t seed) const override {
    return cpu::make_smoother(populations, seed);
  }
};

std::string target_name(std::int64_t target) {
  return target == HWY_AVX3 ? "AVX512" : hwy::TargetName(target);
}

void choose_targets(std::int64_t targets) {
  hwy::SetSupportedTargetsForTest(targets);
  hwy::GetChosenTarget().Update(hwy::SupportedTargets());
}

}  // namespace

std::shared_ptr<const Backend> cpu_backend() {
  return std::make_shared<CpuBackend>();
}

std::vector<std::string> cpu_instruction_sets() {
  std::vector<std::string> names;
  for (const std::int64_t target : hwy::SupportedAndGeneratedTargets()) names.push_back(target_name(target));
  return names;
}

InstructionSetOverride::InstructionSetOverride(const std::string& name) {
  for (const std::int64_t target : hwy::SupportedAndGeneratedTargets()) {
    if (target_name(target) != name) continue;
    choose_targets(target);
    return;
  }
  throw Error("this processor has no instruction set " + name);
}

InstructionSetOverride::~InstructionSetOverride() {
  choose_targets(0);
}

}  // namespace bfda
