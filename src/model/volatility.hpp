#pragma once

// Stochastic volatility: factors on the variances of a Markov process's innovations, for curves with peaks or bursts.

#include <optional>

#include "model/markov_process.hpp"

namespace bfda {

/// Within a short window the innovations share a factor, whose prior is scaled inverse chi-square. Its degrees of
/// freedom are given, and its centre is estimated. Factors and centre follow by a fixed-point iteration (MacKay, 1992).
class Volatility {
 public:
  /// It starts from the stationary process.
  Volatility(Index size, double prior_degrees) : prior_degrees_(prior_degrees), factors_(Vector::Ones(size)) {}

  [[nodiscard]] const Vector& factors() const { return factors_; }
  /// A step, from the innovations under the present factors. False if they have settled.
  bool update(const Innovations& innovations);

 private:
  double prior_degrees_, centre_ = 1;
  Vector factors_;
};

/// For the innovations of some curves, each with a volatility of its own: the prior's degrees of freedom with the most
/// evidence. Nothing unless the log evidence over that of one factor for all is above `least_gain(degrees)`, for all
/// the innovations' degrees of freedom.
std::optional<double> volatility_degrees(std::span<const Innovations> curves, double (*least_gain)(double));

/// The correlation between two sets of curves' local log variances, and the number of windows that both inform.
std::pair<double, double> volatility_correlation(const Innovations& one, const Innovations& other);

}  // namespace bfda
