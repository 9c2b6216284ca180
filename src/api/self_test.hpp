// The cases of `bfda info --self-test`.
#pragma once

#include "sampler/comparison.hpp"

namespace bfda {

struct SelfTestCase {
  std::string name;
  std::function<std::vector<StepError>(bool mixed)> errors;
};

/// Between them they launch every kernel of a fit, in every size class and both precisions.
std::vector<SelfTestCase> gpu_self_tests(int device);

}  // namespace bfda
