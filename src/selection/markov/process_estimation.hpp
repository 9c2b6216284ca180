#pragma once

// The maximum likelihood estimate of a stationary Markov process that is seen through noise.

#include <bfda/control.hpp>

#include "model/markov_process.hpp"
#include "selection/markov/spline_sums.hpp"

namespace bfda {

struct ProcessEstimate {
  Vector correlations;  // partial
  double variance;      // of the innovations
  double noise_variance;
  double score = -INFINITY;  // the log-likelihood, less half of Schwarz's criterion

  [[nodiscard]] MarkovProcess process(Index size) const { return {correlations, Vector::Constant(size, variance)}; }
};

struct ProcessRules {
  Interval noise;                                        // the bounds of its variance
  Index most_order;                                      // the order doubles up to it, as long as the score rises
  MarkovProcess::Places places = MarkovProcess::kAlone;  // of the coefficients among each stretch's unknowns
};

/// From independent stretches. Where the process could also be the noise, the noise is as large as the data allow.
ProcessEstimate estimate_process(std::span<const SplineSums> stretches, const ProcessEstimate& start,
                                 const ProcessRules& rules, const Control& control);

/// Where a stretch of this `length` begins among `size` places. The golden ratio spreads any number of them evenly.
Index stretch_start(Index index, Index length, Index size);

}  // namespace bfda
