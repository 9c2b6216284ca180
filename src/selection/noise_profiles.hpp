// Regression of the noise variance on time and level.
#pragma once

#include "model/normal_noise.hpp"

namespace bfda {

/// A sum of squares with its degrees of freedom, in units of the variance without the profiles.
struct NoiseReading {
  double time, level, squares, degrees;
};

struct Profiles {
  Profile by_time, by_level;  // their logs average zero over the readings
  double log_factor = 0;      // on all points
  double penalty = 0;         // the log-likelihood at the estimates, less the evidence
};

/// Fits those of the two that are forced, and of the `optional` ones those that gain beyond chance.
Profiles fit_profiles(const std::vector<NoiseReading>& readings, NoiseParts forced, NoiseParts optional,
                      const std::optional<Interval>& period);

}  // namespace bfda
