#pragma once

#include "data/covariates.hpp"

namespace bfda {

/// The covariates' effects, as splines in the model's basis. Function 0 is the mean at the covariates' `centres`.
struct FixedEffects {
  CovariateTable table;
  Vector centres;
  Matrix estimates;   // a column for each function
  Matrix directions;  // in which they can err
  Matrix errors;      // draws in those directions, a column each: function after function

  /// What some curves' covariates add to function 0, a column for each.
  [[nodiscard]] Matrix shifts(const Matrix& covariates) const {
    return estimates.rightCols(centres.size()) * (covariates.colwise() - centres);
  }
};

}  // namespace bfda
