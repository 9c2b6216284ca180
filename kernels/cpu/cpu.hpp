#pragma once

#include <string>

#include "common/engine.hpp"

namespace bfda {

/// The curves whose sums are formed in the lanes' own precision before they are added in double.
constexpr std::size_t kSlabCurves = 256;

/// SIMD lanes and OpenMP threads. Results do not depend on the number of threads.
class CpuBackend final : public Backend {
 public:
  [[nodiscard]] std::unique_ptr<Engine> engine(const CurveStatistics&, const EngineSettings&) const override;
  [[nodiscard]] std::unique_ptr<Smoother> smoother(const std::vector<Population>&, std::uint64_t seed) const override;
  [[nodiscard]] std::unique_ptr<Likelihood> likelihood(const CurveStatistics&) const override;
  [[nodiscard]] std::unique_ptr<SubjectPass> subject_pass(const SubjectStatistics&) const override;
  /// On the calling thread's team.
  [[nodiscard]] Limits measure_limits() const override;
};

inline std::shared_ptr<const Backend> cpu_backend() {
  return std::make_shared<CpuBackend>();
}

/// Throws InputError if the environment variable BFDA_CPU, which caps the instruction set, names none.
void require_valid_cpu_setting();

/// The instruction sets that both this build and this processor have, up to that cap, best first.
std::vector<std::string> cpu_instruction_sets();

/// Makes the whole process use one of them for a scope. No other thread may be in the library meanwhile.
class InstructionSetOverride : Uncopied {
 public:
  explicit InstructionSetOverride(const std::string& name);
  ~InstructionSetOverride();
};

}  // namespace bfda
