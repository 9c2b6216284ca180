// Summaries of the mean and covariance functions, from the quantiles of their draws.
#pragma once

#include "posterior/fit_state.hpp"

namespace bfda {

/// Up to `count` evenly spread members.
std::vector<const Population*> thin(const std::vector<Population>& populations, std::size_t count);

/// The half-width of a normal interval, in standard deviations.
inline double band_width(double level) {
  return -normal_quantile((1 - level) / 2);
}

/// The mean and the equal-tailed interval. Reorders the sample.
Estimate summarise_draws(std::span<double> sample, double level);

void append(Band& band, const Estimate& estimate);
void resize(Band& band, std::size_t size);
void store(Band& band, std::size_t at, const Estimate& estimate);

/// Linear functions of a curve, a row to each: features * zeta + offsets.
struct Functionals {
  Matrix features;
  Vector offsets;
  Vector mean_errors;           // the variances that the other terms add to the mean
  std::optional<Matrix> fixed;  // the covariance of any fixed directions
};

/// The variance that the fixed directions add to the estimate of a covariance's entry, by normal theory. The arguments
/// have the two variances and the covariance.
double fixed_variance(const FitState& fit, const Eigen::Array3d& sampled, const Eigen::Array3d& fixed);

/// The spline coefficients themselves, unless the model is Markov, and the values at some times.
Functionals coefficient_functionals(const FitState& fit);
Functionals on_grid(const FitState& fit, std::span<const double> times);

/// F U^-1 for features F with a row per time. Times its transpose it is the covariance, and times w the centred mean.
Matrix covariance_root(const Matrix& features, const Population& population);

/// The prior of a curve's spline coefficients under a population, at the fit's noise variance and without the detail.
SplineGaussian curve_prior(const FitState& fit, const Population& population);

/// That at the posterior means of the population's mean and covariance.
SplineGaussian mean_distribution(const FitState& fit);

Band mean_band(const FitState& fit, const Functionals& functionals);

/// Row by row.
Band covariance_band(const FitState& fit, const Functionals& functionals, const Control& control);

}  // namespace bfda
