// The coordinates in which covariances between and within subjects are estimated.
#pragma once

#include "condition/level_moments.hpp"

namespace bfda {

/// The leading eigenvectors of the curves' whole covariance, each scaled to unit variance.
struct LevelSpace {
  Matrix directions;   // among the splines, a column each
  Matrix functionals;  // rows that give the coordinates of spline coefficients
  Vector variances;    // of the eigenvectors, with a floor
  Matrix rest;         // a root of the covariance beyond them

  /// Variances below `negligible` are raised to it, or dropped if they lie beyond the `count` that are kept.
  LevelSpace(const Matrix& covariance, Index count, double negligible);
  /// For the covariance root root', which may be too large to form.
  static LevelSpace of_root(const Matrix& root, Index count);

  [[nodiscard]] Index size() const { return directions.cols(); }
  [[nodiscard]] Matrix coordinates(const Matrix& covariance) const {
    return dense::product(dense::product(functionals, covariance), functionals.transpose());
  }
};

/// Some of the subjects that this process owns: the same ones however the curves are shared out. `chance` gives each
/// one's probability, and it keeps at most so many curves, evenly spread over its own.
std::vector<Subject> sample_subjects(const SubjectCurves& all, const std::function<double(const Subject&)>& chance,
                                     std::size_t most_curves);

}  // namespace bfda
