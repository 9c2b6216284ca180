// Yuan and Johnson's (2012) test of a model by a pivotal discrepancy of its draws.
#pragma once

#include "common/summary_math.hpp"
#include "core/numerics.hpp"

namespace bfda {

double count_above(std::span<const double> residuals, double edge);

/// Pearson's statistic, with three degrees of freedom, of residuals counted in the quartile cells of N(0, 1).
double quartile_statistic(std::span<const double> residuals);
/// The same from their counts above each quartile.
double quartile_statistic(double points, std::span<const double, kQuartiles> above);

/// From a column of standardised residuals per draw: a bound on the p-value that holds however the draws depend on
/// each other.
double fit_test_p_value(const Matrix& residuals);
/// From the statistic of each draw.
double fit_test_p_value(std::vector<double> statistics);

}  // namespace bfda
