// Hamiltonian Monte Carlo for several chains in step, so that one pass over the curves serves them all.
#pragma once

#include "core/dense.hpp"

namespace bfda {

/// A log density and its gradient at some points, a row to each.
struct LogDensities {
  Vector values;
  Matrix gradients;
};
using Target = std::function<LogDensities(const Matrix& points)>;

/// A normal distribution near the target, which is standard in the metric's own coordinates. All vectors are rows.
class Metric {
 public:
  /// Reads the lower triangle. Throws FactorisationError unless it is definite.
  Metric(Vector centre, const Matrix& precision);

  [[nodiscard]] Matrix standardised(const Matrix& points) const;
  [[nodiscard]] Matrix points(const Matrix& standardised) const;
  /// The target, with its gradients in the metric's coordinates.
  [[nodiscard]] LogDensities densities(const Target& target, const Matrix& standardised) const;

 private:
  Vector centre_;
  dense::Cholesky factor_;
};

/// Chains that are in step. The integrator follows the metric's normal distribution exactly, and the rest of the target
/// by kicks.
class HmcChains {
 public:
  /// The metric must outlive them.
  HmcChains(Target target, const Metric& metric, const Matrix& points);

  /// One transition of each chain, reversible for the target. Chain c uses `address` with that number. Returns the mean
  /// chance of acceptance.
  double transition(double step, Address address);
  /// Puts one chain where it is in `other`.
  void take(Index chain, const HmcChains& other);
  [[nodiscard]] Matrix points() const { return metric_->points(position_); }

  /// The transitions so far in which a chain's energy changed by more than any sound trajectory's does.
  [[nodiscard]] int divergences() const { return divergences_; }
  /// The evaluations of the target in a transition, on average.
  static double evaluations(double step);

 private:
  Target target_;
  const Metric* metric_;
  Matrix position_;
  LogDensities densities_;
  int divergences_ = 0;
};

}  // namespace bfda
