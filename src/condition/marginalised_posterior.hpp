#pragma once

#include "data/data_summary.hpp"
#include "model/sampling_prior.hpp"

namespace bfda {

/// The posterior of the coefficients that a curve has beside the sampled ones (see MarginalisedTerms), given its points
/// and the rest of it. Covariances are over the noise variance. Curves with the same times and weights can share one.
class MarginalisedPosterior : Uncopied {
 public:
  virtual ~MarginalisedPosterior() = default;

  /// What they are expected to add for the values' residuals from the rest.
  [[nodiscard]] virtual Vector mean(const CurveView& curve, const Vector& rest) const = 0;
  /// What is left of each column of errors in the rest, once they have made up for it.
  [[nodiscard]] virtual Matrix uncorrected(const Matrix& errors) const = 0;
  [[nodiscard]] virtual BandedMatrix band() const = 0;
  /// W C W', for weights with a column per basis function.
  [[nodiscard]] virtual Matrix covariance(const Matrix& weights) const = 0;
  /// Turns columns of residuals from the rest, in units of a typical point's noise, into independent standard ones.
  virtual void standardise(Matrix& residuals, const Address& address) const = 0;
};

/// The model and the rows must outlive it.
std::unique_ptr<MarginalisedPosterior> marginalised_posterior(const Model& model, const std::vector<BasisRow>& rows,
                                                              const CurveView& points);

}  // namespace bfda
