#pragma once

#include "posterior/fit_state.hpp"

namespace bfda {

/// All that a fit's files have but its curves, on its grid.
struct PopulationResults {
  Band mean, covariance;
  Band average;  // empty without a link
  std::vector<Effect> effects;
  Comparisons comparisons;
  // With subjects.
  std::vector<std::string> subjects;
  Band subject_curves, between, within;
};

/// Where any covariates are zero.
Band mean_function(const FitState& fit);
/// Throws InputError for a part that the fit lacks.
Band covariance_function(const FitState& fit, CovariancePart part, const Control& control);

/// All processes must call it, and the leader gets them.
PopulationResults population_results(const FitState& fit, const Control& control);

}  // namespace bfda
