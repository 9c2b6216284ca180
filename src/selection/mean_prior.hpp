#pragma once

#include <bfda/control.hpp>

#include "basis/matern.hpp"
#include "condition/mean_equations.hpp"

namespace bfda {

/// The prior N(0, a M(rho, nu) + b C) of a mean function or of a covariate's effect. M is a Matern correlation, and C
/// is a covariance of the curves, since a mean tends to vary as they do.
class MeanPrior {
 public:
  /// Places in a vector of the parameters' logarithms.
  enum Parameter : Index { a, rho, nu, b };
  /// Carries a covariance among the positions to the coordinates of C.
  using Coordinates = std::function<Matrix(const Matrix&)>;

  /// The positions lie on a circle if its `circumference` is positive.
  MeanPrior(Vector positions, double circumference, Coordinates coordinates, Matrix of_curves)
      : positions_(std::move(positions)),
        circumference_(circumference),
        coordinates_(std::move(coordinates)),
        of_curves_(std::move(of_curves)) {}

  [[nodiscard]] Matrix covariance(const Vector& logs) {
    return std::exp(logs[a]) * matern(logs[rho], logs[nu]) + std::exp(logs[b]) * of_curves_;
  }
  /// The parameters with the most evidence, and minus its logarithm.
  [[nodiscard]] Minimum fit(const MeanEquations& equations, const Search& search, const Control& control);

 private:
  [[nodiscard]] Matrix matern(double log_rho, double log_nu);

  Vector positions_;
  double circumference_;
  Coordinates coordinates_;
  Matrix of_curves_;
  std::optional<std::pair<double, MaternTable>> table_;  // for the last log nu
};

}  // namespace bfda
