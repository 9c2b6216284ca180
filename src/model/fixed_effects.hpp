#pragma once

#include "data/covariates.hpp"
#include "model/gaussian_term.hpp"

namespace bfda {

/// The term sum_j (x_j - centre_j) beta_j(t) of a curve with covariates x. Function 0 is the mean at the `centres`, and
/// the others are the beta_j.
struct FixedEffects final : GaussianTerm {
  CovariateTable table;
  Vector centres;
  SplineBasis basis;  // the model's, once that is chosen
  Matrix estimates;   // a column of spline coefficients for each function
  Matrix directions;  // orthonormal; the functions' errors lie in their span
  Matrix errors;      // posterior draws of the errors' coordinates, a column each: function after function

  explicit FixedEffects(CovariateTable covariates) : table(std::move(covariates)) {}

  void add_offsets(const CurveRange& range, std::vector<double>& offsets) const override;

  /// x - centres, a column for each curve.
  [[nodiscard]] Matrix design(const CurveRange& range) const;
  /// The term's spline coefficients, a column for each of the design's.
  [[nodiscard]] Matrix shifts(const Matrix& design) const { return estimates.rightCols(centres.size()) * design; }
};

}  // namespace bfda
