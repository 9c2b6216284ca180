// Checks a GPU's passes over the points against the host's, for the self-test and the test suite.
#pragma once

#include "posterior/fit_state.hpp"
#include "sampler/comparison.hpp"

namespace bfda {

/// On a fit's first few curves, which must have times of their own. Work that the host redid has an infinite error.
/// Only the summaries have a mixed precision.
std::vector<StepError> compare_point_passes(const FitState& fit, const std::string& device, bool mixed);

}  // namespace bfda
