#pragma once

#include "model/marginalised_terms.hpp"
#include "model/noise_model.hpp"
#include "selection/learned_covariance.hpp"

namespace bfda {

/// Known errors are taken at their word while the noise variance is within this factor of theirs.
constexpr double kHarmlessRatio = 1.5;

/// A process together with a model of the noise.
struct SelectedModel {
  std::shared_ptr<const DataSummary> data;  // with that model's weights, and without the curves that it sets aside
  NoiseModel noise;
  Candidate process;
  PossibleNoise possible;
  std::optional<LearnedCovariance> learned;  // if the process's covariance is more than a kernel
};

/// The best of those that the options allow.
SelectedModel select_model(const DataSummary& data, const PriorSettings& options, const Control& control);

/// The process in the data's units, as a distribution of the coefficients of these splines through its sites. It saves
/// work if its covariance was `learned`.
SplineGaussian process_distribution(const DataSummary& data, const Candidate& process,
                                    const Interpolation& interpolation,
                                    const std::optional<LearnedCovariance>& learned = {});

}  // namespace bfda
