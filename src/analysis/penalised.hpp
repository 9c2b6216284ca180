// Least squares in which some blocks of coefficients are smooth functions.
#pragma once

#include "basis/bspline.hpp"

namespace bfda {

/// Cubic splines over a domain, rotated so that the roughness penalty is diagonal. The first two are straight lines.
class SmoothBasis {
 public:
  SmoothBasis(Interval domain, Index size);

  [[nodiscard]] Index size() const { return roughness_.size(); }
  /// A row per time. Each function's mean square is about 1.
  [[nodiscard]] Matrix at(std::span<const double> times) const { return splines_.evaluate(times, rotation_); }
  /// Relative to that of the first curved function.
  [[nodiscard]] const Vector& roughness() const { return roughness_; }

 private:
  SplineBasis splines_;
  Matrix rotation_;
  Vector roughness_;
};

struct NormalEquations {
  Matrix gram;
  Vector moments;
  double squares = 0;
  double count = 0;

  explicit NormalEquations(Index size) : gram(Matrix::Zero(size, size)), moments(Vector::Zero(size)) {}
  void add_rows(const Matrix& design, const Vector& response);
  void add(const NormalEquations& other, double sign);
};

struct SmoothBlock {
  Index first;
  const SmoothBasis* basis;
};

struct PenalisedSolution {
  Vector coefficients;
  Vector penalty;  // the diagonal that was added
  Matrix inverse;  // of the penalised Gram matrix
  Vector degrees;  // of freedom, per coefficient
};

// Each block's penalty is weight * roughness^power, and both are chosen. Its straight lines stay all but free.

/// For independent rows: by restricted maximum likelihood.
PenalisedSolution solve_by_likelihood(const NormalEquations& equations, const std::vector<SmoothBlock>& blocks);

/// For rows that depend on each other within a fold: by the error of predicting each fold from the others.
PenalisedSolution solve_by_folds(const std::vector<NormalEquations>& folds, const std::vector<SmoothBlock>& blocks);

}  // namespace bfda
