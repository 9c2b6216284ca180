// The two levels of a model with subjects: a curve is the mean and effects, plus its subject's curve, plus its own.
#pragma once

#include "common/engine.hpp"
#include "core/numerics.hpp"

namespace bfda {

/// A covariance E Sigma E' + R R' of spline coefficients, in the data's units. Sigma is that of K leading coordinates,
/// E the regression on them, and R R' what they leave.
struct RegressedCovariance {
  Matrix loadings;  // E
  Matrix leading;   // Sigma
  Matrix rest;      // R

  /// Of the covariance `root` root', for the coordinates that the rows of `functionals` give. Their covariance must be
  /// definite.
  static RegressedCovariance of(const Matrix& root, const Matrix& functionals);
};

/// Sigma is sampled, under the prior IW(weight + K + 1, weight * kernel). The other parts stay at their estimates.
struct Level : RegressedCovariance {
  Matrix kernel;
  double weight = 0;
  double units = 0;  // from how many subjects or curves the other parts were estimated
};

/// Both levels have the coordinates of the model's sampled term, which with the model's other terms is their sum.
struct SubjectLevels {
  Level between, within;
};

/// A draw of both levels is one Population of twice the rank, with the root diag(U_b, U_w) and the mean [U_b mu; 0].
Population join_levels(const Matrix& between_root, const Matrix& within_root, const Vector& mean,
                       double noise_precision);
/// One of those roots.
Matrix between_root(const Population& both);
Matrix within_root(const Population& both);
Vector mean_of_levels(const Population& both);

}  // namespace bfda
