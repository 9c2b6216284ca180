// Bands that hold a whole function.
#pragma once

#include <map>

#include "posterior/curves.hpp"

namespace bfda {

/// For draws of a function's error, a row to a time: their root mean square at each time.
inline Vector error_scales(const Matrix& errors) {
  return errors.cwiseAbs2().rowwise().mean().cwiseSqrt().cwiseMax(1e-300);
}

/// Each draw's largest error in those units.
inline Vector largest_errors(const Matrix& errors) {
  return (error_scales(errors).cwiseInverse().asDiagonal() * errors).cwiseAbs().colwise().maxCoeff();
}

/// The half-width in those units that holds a share of the draws.
inline double simultaneous_width(const Matrix& errors, double level) {
  std::vector<double> largest = to_list(largest_errors(errors));
  return sample_quantile(largest, level);
}

inline Band band_around(const Vector& centres, const Vector& halves) {
  return {to_list(centres), to_list(centres - halves), to_list(centres + halves)};
}

/// The angle between two errors with these variances and this covariance.
double angle_between(double first, double second, double covariance);

/// That half-width for a normal error, from the sum of the angles between its values at neighbouring times. Rice's
/// formula for the expected crossings of the band bounds the chance of any, and closely at the usual levels.
double tube_width(double length, double level);

/// The half-widths of the curves' bands, in a normal distribution's standard deviations. For a mixture, Rice's formula
/// takes its components' mean length.
class CurveWidths {
 public:
  /// `fit` must outlive it.
  CurveWidths(const FitState& fit, int derivative);

  [[nodiscard]] double operator()(const SmoothedCurve& curve) const;

 private:
  /// A few in each interval between knots, in order.
  [[nodiscard]] std::vector<BasisRow> rows_of(const SplineBasis& basis) const;
  /// The sum of the angles between a component's errors at neighbouring rows. `effects` are in its basis, or null.
  [[nodiscard]] double length_of(const CurveComponent& curve, const CurveEffects* effects) const;

  const FitState& fit_;
  int derivative_;
  double pointwise_;
  std::map<const SplineBasis*, std::vector<BasisRow>> shared_;  // for the models' bases; empty for pointwise bands
};

}  // namespace bfda
