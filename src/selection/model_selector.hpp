#pragma once

#include "model/error_terms.hpp"
#include "model/normal_noise.hpp"
#include "selection/learned_covariance.hpp"
#include "selection/whitening.hpp"

namespace bfda {

/// Known errors are taken at their word while the noise variance is within this factor of theirs.
constexpr double kHarmlessRatio = 1.5;

/// A process together with a model of the noise.
struct SelectedModel {
  std::shared_ptr<const DataSummary> data;  // with that model's weights, and without the curves that it sets aside
  NormalNoise noise;
  Candidate process;
  std::optional<NoiseFunction> rival_noise;  // that explains the data nearly as well as the curves' own detail does
  std::optional<LearnedCovariance> learned;  // if the process's covariance is more than a kernel

  /// The splines of the model. Between the points of a curve as rough as a random walk, they are straight.
  [[nodiscard]] Interpolation interpolation() const;
  /// The process in the data's units, with a kernel whose variances average 1.
  [[nodiscard]] PriorCentre centre() const;
  /// The process in the data's units, in the coefficients of these splines through its sites.
  [[nodiscard]] SplineGaussian distribution(const Interpolation& splines) const;
  /// The noise model with that for its pilot.
  [[nodiscard]] NormalNoise observations(const Interpolation& splines) const;
};

/// The best of those that the options allow.
SelectedModel select_model(const DataSummary& data, const PriorSettings& options, const Control& control);

}  // namespace bfda
