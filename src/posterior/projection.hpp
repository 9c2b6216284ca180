#pragma once

#include "posterior/curves.hpp"

namespace bfda {

/// Weighted sums of a curve's values on a grid, as weights on its spline coefficients.
class Projection {
 public:
  /// `weights` has a row per sum and a column per time.
  Projection(const FitState& fit, std::vector<double> grid, Matrix weights)
      : grid_(std::move(grid)),
        weights_(std::move(weights)),
        shared_basis_(&fit.model.basis),
        shared_(onto(fit.model.basis)) {}

  /// Of the curve less its covariates' effects.
  [[nodiscard]] Vector mean(const SmoothedCurve& curve) const {
    Vector sums =
        curve.basis == shared_basis_ ? Vector(shared_ * curve.coefficients) : onto(*curve.basis) * curve.coefficients;
    if (curve.shift) sums -= shared_ * *curve.shift;
    return sums;
  }
  [[nodiscard]] Matrix covariance(const SmoothedCurve& curve) const {
    return curve.covariance_of(curve.basis == shared_basis_ ? shared_ : onto(*curve.basis));
  }

 private:
  [[nodiscard]] Matrix onto(const SplineBasis& basis) const {
    Matrix result = Matrix::Zero(weights_.rows(), basis.size());
    const std::vector<BasisRow> rows = basis.at(grid_);
    for (Index j = 0; j < weights_.cols(); ++j)
      result.middleCols<4>(rows[j].first).noalias() += weights_.col(j) * rows[j].values.transpose();
    return result;
  }

  std::vector<double> grid_;
  Matrix weights_;
  const SplineBasis* shared_basis_;
  Matrix shared_;
};

}  // namespace bfda
