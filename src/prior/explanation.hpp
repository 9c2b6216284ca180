#pragma once

#include "basis/remainder.hpp"
#include "noise/law.hpp"
#include "prior/learned_covariance.hpp"

namespace bfda {

/// Known errors are taken at their word while the noise variance is within this factor of theirs.
constexpr double kHarmlessRatio = 1.5;

/// A process together with a law of the noise.
struct Explanation {
  std::shared_ptr<const Survey> survey;  // with that law's weights, and without the curves that it sets aside
  NoiseLaw noise;
  Candidate process;
  PossibleNoise possible;
  std::optional<LearnedCovariance> learned;  // if the process's covariance is more than a kernel
};

/// The best of those that the options allow.
Explanation explain(const Survey& survey, const PriorSettings& options, const Control& control);

/// The process in the data's units, as a law of the coefficients of these splines through its sites. It saves work if
/// its covariance was `learned`.
CurveLaw curve_law(const Survey& survey, const Candidate& process, const Interpolation& interpolation,
                   const std::optional<LearnedCovariance>& learned = {});

}  // namespace bfda
