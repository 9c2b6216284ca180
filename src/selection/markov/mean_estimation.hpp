#pragma once

// The mean of very long curves, under a Markov process of its own.

#include "model/volatility.hpp"
#include "selection/markov/process_estimation.hpp"

namespace bfda {

/// The likelihood of the mean m, with each curve's detail integrated out. Its curvature is taken to be that of one
/// curve with all the points, whose detail is the `average` of theirs. That is exact for curves with the same times.
struct MeanLikelihood {
  SymmetricBand information;  // the sum of B' D^-1 B
  MarkovProcess average;
  std::function<Vector(const Vector&)> score;  // the exact gradient in m
};

class MarkovMean {
 public:
  explicit MarkovMean(Vector start)
      : estimate_(std::move(start)),
        error_(Vector::Zero(estimate_.size())),
        in_curves_(estimate_.size()),
        absorbed_(estimate_.size()) {}

  /// Fits the prior, with a volatility if the mean has peaks, and moves to the posterior mean.
  void update(const MeanLikelihood& likelihood, const Control& control);

  [[nodiscard]] const Vector& estimate() const { return estimate_; }
  /// A posterior draw of its error. Residuals from their sum have the squares that an E step needs.
  [[nodiscard]] const Vector& error() const { return error_; }
  /// The covariance of the error: as far as it reaches the curves, and the rest, which their own detail absorbs.
  [[nodiscard]] const BandedMatrix& error_in_curves() const { return in_curves_; }
  [[nodiscard]] const BandedMatrix& absorbed_error() const { return absorbed_; }

 private:
  void fit_prior(const MeanLikelihood& likelihood, const Vector& score, const Control& control);
  void fit_volatility(const MeanLikelihood& likelihood, const SplineSums& joint, const Control& control);
  [[nodiscard]] MarkovProcess prior() const;
  void solve(const MeanLikelihood& likelihood, const BandCholesky& joint, Vector score);
  void assess(const MeanLikelihood& likelihood, const BandCholesky& joint);

  Vector estimate_, error_;
  BandedMatrix in_curves_, absorbed_;
  std::optional<ProcessEstimate> stationary_;
  std::optional<Volatility> volatility_;
};

}  // namespace bfda
