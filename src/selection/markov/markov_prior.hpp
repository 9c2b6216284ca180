#pragma once

// The model for very long curves, whose cost is linear in their length.

#include <bfda/control.hpp>
#include <limits>

#include "model/sampling_prior.hpp"
#include "selection/settings.hpp"

namespace bfda {

/// Each curve is the mean, a few sampled directions and a MarkovDetail. Nothing if a dense covariance can resolve the
/// curves, the options ask for one, or the model would have more than `most_splines`. A first estimate needs only one
/// of the `rounds`.
std::optional<WhitenedPrior> markov_prior(const DataSummary& data, const PriorSettings& options, const Control& control,
                                          Index most_splines = std::numeric_limits<Index>::max(), int rounds = 3);

}  // namespace bfda
