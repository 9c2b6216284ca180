#pragma once

#include "basis/bspline.hpp"
#include "data/covariates.hpp"

namespace bfda {

/// The term sum_j (x_j - centre_j) beta_j(t) of a curve with covariates x. Function 0 is the mean at the `centres`, and
/// the others are the beta_j.
struct FixedEffects {
  CovariateTable table;
  Vector centres;
  SplineBasis basis;  // the model's, once that is chosen
  Matrix estimates;   // a column of spline coefficients for each function
  Matrix directions;  // orthonormal; the functions' errors lie in their span
  Matrix errors;      // posterior draws of the errors' coordinates, a column each: function after function

  /// x - centres, a column for each of `count` curves from `first` on.
  [[nodiscard]] Matrix design(const Curves& curves, std::size_t first, std::size_t count) const;
  /// The term's spline coefficients, a column for each of the design's.
  [[nodiscard]] Matrix shifts(const Matrix& design) const { return estimates.rightCols(centres.size()) * design; }
  /// The term at each point of those curves.
  [[nodiscard]] std::vector<double> offsets(const Curves& curves, std::size_t first, std::size_t count) const;
};

}  // namespace bfda
