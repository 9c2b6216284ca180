// The covariance on a grid as a candidate, under any noise that is not correlated.
#pragma once

#include "selection/grid_covariance.hpp"
#include "selection/score.hpp"

namespace bfda {

/// With noise that is constant or changes with time. `screened` has
/// what is known of the noise beforehand.
ScoredTrial grid_with_plain_noise(const std::shared_ptr<const DataSummary>& data, NormalNoise screened, Drift drift,
                                  const Scorer& scorer, const Control& control);

/// With the parts of the noise that a `kernel`'s trial has. Its outliers are holes to the grid.
ScoredTrial grid_with_noise_of(const Trial& kernel, const DataSummary& data, const Scorer& scorer,
                               const Control& control);

}  // namespace bfda
