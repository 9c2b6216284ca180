#pragma once

#include "model/error_terms.hpp"
#include "model/normal_noise.hpp"
#include "model/subject_levels.hpp"

namespace bfda {

constexpr std::size_t kMostRivals = 4;

/// Curves may differ in how much they vary: each then has the sampled model's covariance times one of these factors.
inline constexpr std::array kVariationFactors{1.0, 1.0 / 16, 1.0 / 4, 4.0, 16.0};

/// A candidate model that has a share in every curve's posterior, but is not sampled. The curves' distribution is
/// fixed at its estimate, the observation model's pilot, and only the error of its mean is integrated out.
struct Rival {
  double weight = 0;
  SplineBasis basis;
  std::shared_ptr<const ObservationModel> observations;
  double noise_variance = 0;                    // at a point of weight 1
  Matrix mean_error;                            // a root of the covariance of the mean's coefficients
  Terms errors;                                 // terms that no point informs, with any InterpolationError first
  std::shared_ptr<const SubjectLevels> levels;  // how its covariance divides between and within any subjects
};

/// `noise` has the variance and the pilot. The sites of `between` are the grid that the curves share.
Rival make_rival(double weight, SplineBasis basis, NormalNoise noise, Matrix mean_error,
                 const std::optional<InterpolationError>& between);

}  // namespace bfda
