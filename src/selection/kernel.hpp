#pragma once

#include "core/numerics.hpp"

namespace bfda {

/// The automatic prior's family of covariances, for times scaled to [0, 1] and standardised values:
///
///   a(s) a(t) [variance * Matern(d / rho; nu) + trend * exp(-d^2 / (2 trend_rho^2))],   d = |w(s) - w(t)|.
///
/// The log of the scale a, and the log of the warp's speed w', are Legendre series without a constant term.
class FlexibleKernel {
 public:
  static constexpr Index kDegree = 4;

  /// Places in a vector of parameters. The first six are logarithms.
  enum Parameter : Index {
    noise,
    variance,
    rho,
    nu,
    trend,
    trend_rho,
    scale,
    warp = scale + kDegree,
    count = warp + kDegree
  };

  /// The log of a trend that is not there.
  static constexpr double kNoTrend = -200;

  /// A periodic one measures d along the chord, and must be stationary and without a trend.
  explicit FlexibleKernel(Vector unit_times, bool periodic = false)
      : times_(std::move(unit_times)), circle_(periodic ? 1 : 0) {}

  /// Without the noise.
  [[nodiscard]] Matrix covariance(const Vector& parameters) const;
  /// The derivatives of tr(weights * covariance), for symmetric weights.
  [[nodiscard]] Vector gradient(const Vector& parameters, const Matrix& weights) const;
  [[nodiscard]] double circumference() const { return circle_; }
  /// w at the times. It runs from 0 to 1 over them.
  [[nodiscard]] Vector warped(const Vector& parameters) const;

 private:
  [[nodiscard]] Vector scales(const Vector& parameters) const;

  Vector times_;
  double circle_;
};

}  // namespace bfda
