#pragma once

#include "basis/bspline.hpp"

namespace bfda {

/// B = O T, for a curve's rows B, by Givens rotations a point at a time. T is square and banded, and O has orthonormal
/// columns, but for a zero wherever T has a zero row.
class BandedQr {
 public:
  BandedQr(const std::vector<BasisRow>& rows, Index splines);

  [[nodiscard]] std::vector<BasisRow> triangle() const;
  [[nodiscard]] Matrix orthonormal() const;
  /// X O, for a column of X for each point. Leaves X holding what is orthogonal to O, in some rotation.
  [[nodiscard]] Matrix rotate(Matrix& values) const;

 private:
  struct Rotation {
    Index point, spline;
    double cosine, sine;
  };

  Index points_;
  Matrix bands_;  // column k holds T(k, k), ..., T(k, k + 3)
  std::vector<Rotation> rotations_;
};

}  // namespace bfda
