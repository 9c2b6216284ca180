#pragma once

#include "core/dense.hpp"
#include "sampler/hamiltonian.hpp"
#include "sampler/transform.hpp"

namespace bfda {

/// The log-likelihood to second order in a transform's natural coordinates: the surrogate. Its cost does not depend on
/// the number of curves.
class QuadraticSurrogate {
 public:
  /// Takes one pass. If `observed`, the curvature is the data's own as far as that leaves the surrogate a maximum, and
  /// otherwise its expectation. Throws FactorisationError.
  QuadraticSurrogate(const MarginalLikelihood& likelihood, const Hyperparameters& prior, const Population& centre,
                     bool observed);
  /// From the likelihood's terms at the centre.
  QuadraticSurrogate(const LikelihoodTerms& terms, const Hyperparameters& prior, const Population& centre);

  [[nodiscard]] const UnconstrainedTransform& transform() const { return transform_; }
  [[nodiscard]] double value_at_centre() const { return value_; }
  /// Free coordinates, in rows.
  [[nodiscard]] Matrix coordinates(std::span<const Population> populations) const;
  [[nodiscard]] std::vector<Population> populations(const Matrix& free) const;

  /// The surrogate's log-likelihood at each row of free coordinates.
  [[nodiscard]] Vector values(const Matrix& free) const;
  /// The posterior under the surrogate, and under the exact likelihood. Both refer to this expansion.
  [[nodiscard]] Target surrogate() const;
  [[nodiscard]] Target exact(const MarginalLikelihood& likelihood, bool mixed) const;
  /// For a posterior of which these are draws. Throws FactorisationError.
  [[nodiscard]] Metric metric(std::span<const Population> sample) const;

 private:
  [[nodiscard]] std::vector<UnconstrainedTransform::Point> points(const Matrix& free) const;
  [[nodiscard]] LogDensities quadratic(std::span<const UnconstrainedTransform::Point> points) const;
  [[nodiscard]] LogDensities with_prior(std::span<const UnconstrainedTransform::Point> points,
                                        LogDensities densities) const;

  UnconstrainedTransform transform_;
  double value_;
  Vector gradient_;
  dense::Panel information_;
};

}  // namespace bfda
