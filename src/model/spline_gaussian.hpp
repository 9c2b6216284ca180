#pragma once

#include <memory>
#include "basis/products.hpp"
#include "data/data_summary.hpp"

namespace bfda {

/// What a distribution gives for a curve that is seen at all the sites of a grid.
struct WholeGrid {
  std::vector<double> sites;
  Vector variances;        // of the noise
  dense::Panel precision;  // W, of the points
  dense::Panel gain;       // C B' W, from their residuals to the coefficients' posterior mean
  BandedMatrix band;       // of the coefficients' posterior covariance
};

/// A normal distribution of a curve's spline coefficients.
struct SplineGaussian {
  Vector mean;
  dense::Panel transposed_root;
  dense::Panel covariance;
  std::shared_ptr<const WholeGrid> grid;  // may be null

  SplineGaussian() = default;
  /// The covariance is F F' for the root F.
  SplineGaussian(Vector centre, const Matrix& root)
      : mean(std::move(centre)), transposed_root(root.transpose()), covariance(dense::gram(root)) {}

  [[nodiscard]] bool empty() const { return covariance.rows() == 0; }
  /// Makes it cheap to treat curves that have this noise, and most of these times.
  void expect_grid(const SplineBasis& basis, std::vector<double> sites, const Vector& variances);

  /// y - offsets - B m, for the splines B at the curve's times.
  [[nodiscard]] Vector residuals(const std::vector<BasisRow>& rows, const CurveView& curve) const {
    return Vector::NullaryExpr(std::ssize(rows), [&](Index j) { return curve.adjusted(j) - rows[j].dot(mean); });
  }
};

}  // namespace bfda
