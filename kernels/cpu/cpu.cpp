#include "cpu/cpu.hpp"

#include <hwy/targets.h>

#include <cstdlib>

namespace bfda {
namespace {

std::string target_name(std::int64_t target) {
  return target == HWY_AVX3 ? "AVX512" : hwy::TargetName(target);
}

void choose_targets(std::int64_t targets) {
  hwy::SetSupportedTargetsForTest(targets);
  hwy::GetChosenTarget().Update(hwy::SupportedTargets());
}

/// Disables the sets that are better than the one that BFDA_CPU names. False if it names none.
bool cap_instruction_set() noexcept {
  const char* setting = std::getenv("BFDA_CPU");
  const std::string_view name = setting != nullptr ? setting : "";
  if (name.empty() || name == "avx512" || name == "AVX512") return true;
  const bool is_avx2 = name == "avx2" || name == "AVX2";
  if (!is_avx2 && name != "sse4" && name != "SSE4") return false;
  hwy::DisableTargets((is_avx2 ? HWY_AVX2 : HWY_SSE4) - 1);  // better targets have lower bits
  return true;
}

bool is_capped() noexcept {
  static const bool kIsValid = cap_instruction_set();
  return kIsValid;
}

// When the library is loaded, so that it comes before any kernel.
[[maybe_unused]] const bool kCappedOnLoad = is_capped();

}  // namespace

void require_valid_cpu_setting() {
  if (!is_capped()) throw InputError("the environment variable BFDA_CPU must be avx512, avx2 or sse4");
}

std::vector<std::string> cpu_instruction_sets() {
  require_valid_cpu_setting();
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
