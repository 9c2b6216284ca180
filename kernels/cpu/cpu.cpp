#include "cpu/cpu.hpp"

#include <hwy/targets.h>

namespace bfda {
namespace {

std::string target_name(std::int64_t target) {
  return target == HWY_AVX3 ? "AVX512" : hwy::TargetName(target);
}

void choose_targets(std::int64_t targets) {
  hwy::SetSupportedTargetsForTest(targets);
  hwy::GetChosenTarget().Update(hwy::SupportedTargets());
}

}  // namespace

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
