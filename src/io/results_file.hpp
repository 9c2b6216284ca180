// `results.nc`: a fit's tables as labelled arrays, for other programs to read.
#pragma once

#include "io/staging.hpp"
#include "posterior/population_results.hpp"

namespace bfda {

constexpr const char* kResultsName = "results.nc";

/// Smooths the curves as it writes them, and returns the p-values of their fit tests.
std::vector<double> write_results_file(const FitState& fit, const PopulationResults& population, Staging& staging,
                                       const Control& control);

}  // namespace bfda
