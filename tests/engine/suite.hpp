// One equivalence suite, which each engine's test file instantiates.
#pragma once

#include "sampler/comparison.hpp"
#include "support.hpp"

namespace bfda {

/// A backend, and whatever must stay alive while it is used. A null backend skips the test, for `reason`.
struct BackendLease {
  std::shared_ptr<const Backend> backend;
  std::shared_ptr<void> scope;
  std::string reason;
};

struct EngineCase {
  std::string name;
  std::function<BackendLease()> lease;
  bool mixed = false;
  TrialShape shape;
};

/// Each shape in both precisions.
std::vector<EngineCase> engine_cases(const std::string& name, const std::function<BackendLease()>& lease,
                                     const std::vector<TrialShape>& shapes);

class EngineSuite : public testing::TestWithParam<EngineCase> {};

inline std::string case_name(const testing::TestParamInfo<EngineCase>& info) {
  return info.param.name;
}

inline std::ostream& operator<<(std::ostream& stream, const EngineCase& engine) {
  return stream << engine.name;
}

}  // namespace bfda
