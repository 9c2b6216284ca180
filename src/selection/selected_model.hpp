#pragma once

#include "model/normal_noise.hpp"
#include "selection/learned_covariance.hpp"
#include "selection/whitening.hpp"

namespace bfda {

/// A process together with a model of the noise.
struct SelectedModel {
  std::shared_ptr<const DataSummary> data;  // with that model's weights, and without the curves that it sets aside
  NormalNoise noise;
  Candidate process;
  std::optional<LearnedCovariance> learned;  // if the process's covariance is more than a kernel
  bool noise_is_vague = false;               // so that other candidates stand for its other values

  /// The splines of the model. Between the points of a curve as rough as a random walk, they are straight.
  [[nodiscard]] Interpolation interpolation() const;
  /// The process in the data's units, with a kernel whose variances average 1.
  [[nodiscard]] PriorCentre centre() const;
  /// The process in the data's units, in the coefficients of these splines through its sites.
  [[nodiscard]] SplineGaussian distribution(const Interpolation& splines) const;
  /// The noise model with that for its pilot.
  [[nodiscard]] NormalNoise observations(const Interpolation& splines) const;
};

}  // namespace bfda
