// Summaries of the mean and covariance functions, from the quantiles of their draws.
#pragma once

#include "posterior/fit_state.hpp"

namespace bfda {

/// The mean and the equal-tailed interval. Reorders the sample.
Estimate summarise_draws(std::span<double> sample, double level);

void append(Band& band, const Estimate& estimate);

/// F U^-1 for features F with a row per time. Times its transpose it is the covariance, and times w the centred mean.
Matrix covariance_root(const Matrix& features, const Population& population);

Band mean_band(const FitState& fit, std::span<const double> times, int derivative = 0);

/// Row by row.
Band covariance_band(const FitState& fit, std::span<const double> times, const Control& control);

}  // namespace bfda
