#pragma once

#include "core/dense.hpp"
#include "sampler/chart.hpp"
#include "sampler/hamiltonian.hpp"

namespace bfda {

/// The log-likelihood to second order in a chart's natural coordinates: the stand-in. Its cost does not depend on the
/// number of curves.
class Expansion {
 public:
  /// Takes one pass. If `observed`, the curvature is the data's own as far as that leaves the stand-in a maximum, and
  /// otherwise its expectation. Throws FactorisationError.
  Expansion(const MarginalLikelihood& likelihood, const Hyperparameters& prior, const Population& centre,
            bool observed);
  /// From the likelihood's terms at the centre.
  Expansion(const LikelihoodTerms& terms, const Hyperparameters& prior, const Population& centre);

  [[nodiscard]] const Chart& chart() const { return chart_; }
  [[nodiscard]] double value_at_centre() const { return value_; }
  /// Free coordinates, in rows.
  [[nodiscard]] Matrix coordinates(std::span<const Population> populations) const;
  [[nodiscard]] std::vector<Population> populations(const Matrix& free) const;

  /// The stand-in's log-likelihood at each row of free coordinates.
  [[nodiscard]] Vector values(const Matrix& free) const;
  /// The posterior under the stand-in, and under the exact likelihood. Both refer to this expansion.
  [[nodiscard]] Target stand_in() const;
  [[nodiscard]] Target exact(const MarginalLikelihood& likelihood, bool mixed) const;
  /// For a posterior of which these are draws. Throws FactorisationError.
  [[nodiscard]] Metric metric(std::span<const Population> sample) const;

 private:
  [[nodiscard]] std::vector<Chart::Point> points(const Matrix& free) const;
  [[nodiscard]] Heights quadratic(std::span<const Chart::Point> points) const;
  [[nodiscard]] Heights with_prior(std::span<const Chart::Point> points, Heights heights) const;

  Chart chart_;
  double value_;
  Vector gradient_;
  dense::Panel information_;
};

}  // namespace bfda
