#pragma once

#include <optional>

#include "basis/bspline.hpp"

namespace bfda {

/// A natural cubic spline, and the Bayesian covariance of its coefficients (Wahba, 1983).
struct SmoothingSpline {
  SplineBasis basis;
  Vector coefficients;
  BandedMatrix system;  // factored; the coefficients' covariance is its inverse times the noise variance
  double residual_squares = 0;
  double residual_degrees = 0;
};

/// Minimises p * sum (y - f)^2 + (1 - p) * integral f''^2 over the domain. With `weights`, p is the one among them of
/// least leave-one-out error. Without, generalised cross-validation searches all p, and units do not matter.
/// Times must be sorted. Fewer than two distinct times give a constant.
SmoothingSpline fit_smoothing_spline(std::span<const double> times, std::span<const double> values, Interval domain,
                                     const std::optional<Steps>& weights);

/// The same for any times, which are folded. The curve's ends meet nearly, not exactly.
SmoothingSpline fit_periodic_spline(std::span<const double> times, std::span<const double> values, Interval period);

}  // namespace bfda
