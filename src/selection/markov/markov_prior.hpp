#pragma once

// The model for very long curves, whose cost is linear in their length.

#include <bfda/control.hpp>
#include <limits>

#include "model/sampling_prior.hpp"
#include "selection/settings.hpp"

namespace bfda {

struct MarkovSearch {
  int rounds = 3;                    // a first estimate needs only one
  double widest_spacing = INFINITY;  // of the knots; if that is beyond a dense model, it decides for this one
};

/// Each curve is the mean, a few sampled directions and a MarkovDetail. Nothing if a dense covariance can resolve the
/// curves, or the options ask for one.
std::optional<WhitenedPrior> markov_prior(const DataSummary& data, const PriorSettings& options, const Control& control,
                                          MarkovSearch search = {});

}  // namespace bfda
