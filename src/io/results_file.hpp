// `results.nc`: a fit's tables as labelled arrays, for other programs to read.
#pragma once

#include "io/staging.hpp"
#include "posterior/fit_state.hpp"

namespace bfda {

constexpr const char* kResultsName = "results.nc";

/// The functions of the population, on the fit's grid.
struct PopulationBands {
  const Band& mean;
  const Band& covariance;
  std::span<const Effect> effects;
};

/// Smooths the curves as it writes them, and returns the p-values of their fit tests.
std::vector<double> write_results_file(const FitState& fit, const PopulationBands& population, Staging& staging,
                                       const Control& control);

}  // namespace bfda
