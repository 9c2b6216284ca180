#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

namespace bfda {

/// What a curve's other points say of one.
struct PointPrediction {
  double error;           // of their prediction
  double curve_variance;  // the part of its variance that is not noise
  double noise_variance;  // given the other points' errors, and were the point no outlier
  double level;           // the curve's posterior mean
  double outlier = 0;     // a probability
  double inflation = 1;   // of the noise variance, for being an outlier
  double rounding = 0;    // the most by which that has moved the value

  [[nodiscard]] double variance() const { return curve_variance + noise_variance; }
  /// The value less the curve's posterior mean, and the curve's posterior variance, were the errors independent.
  [[nodiscard]] double residual() const { return error / (1 + curve_variance / (inflation * noise_variance)); }
  [[nodiscard]] double posterior_variance() const {
    return curve_variance / (1 + curve_variance / (inflation * noise_variance));
  }
  /// The part of the error's size that rounding cannot explain, by which an outlier is judged.
  [[nodiscard]] double excess() const { return std::max(0.0, std::abs(error) - rounding); }
  /// The point's residual degrees of freedom, 1 - leverage = v / (v + Var f), and its squared residual over v. Both
  /// count by the probability that it is no outlier.
  [[nodiscard]] double degrees() const { return (1 - outlier) * noise_variance / variance(); }
  [[nodiscard]] double squares() const { return degrees() * error * error / variance(); }
  /// Of the error, for an outlier in a component. The last component reaches as far as any value does.
  [[nodiscard]] double outlier_variance(std::size_t component) const;
  /// The error's density if the point is no outlier, or an outlier in a component, without the constant.
  [[nodiscard]] double ordinary_density() const;
  [[nodiscard]] double outlier_density(std::size_t component) const;
  /// Of the error, with these shares of outliers, and with the constant.
  [[nodiscard]] double log_density(const std::vector<double>& outlier_shares) const;
};

}  // namespace bfda
