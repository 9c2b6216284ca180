#pragma once

#include "posterior/curves.hpp"

namespace bfda {

/// Weighted sums of a curve's values on a grid, less its covariates' effects. The error of the mean function is left
/// out, since it is the same in all curves and cancels from their scores.
class Projection {
 public:
  /// `weights` has a row per sum and a column per time. `fit` must outlive it.
  Projection(const FitState& fit, std::vector<double> grid, Matrix weights);

  [[nodiscard]] Vector mean(const SmoothedCurve& curve) const;
  [[nodiscard]] Matrix covariance(const SmoothedCurve& curve) const;

 private:
  /// The sums as weights on spline coefficients: from `known_`, or else formed in `formed`.
  [[nodiscard]] const Matrix& onto(const SplineBasis& basis, Matrix& formed) const;

  std::vector<double> grid_;
  Matrix weights_;
  std::vector<std::pair<const SplineBasis*, Matrix>> known_;  // for the model's basis, and then the rivals'
};

}  // namespace bfda
