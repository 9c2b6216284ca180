#pragma once

#include <bfda/control.hpp>

#include "common/engine.hpp"
#include "statistics/reduce.hpp"

namespace bfda {

/// One population's sums over all curves, in the terms of LikelihoodLayout. What was not asked for is empty.
struct LikelihoodTerms {
  double value = 0;     // the log-likelihood; NaN if a factorisation failed
  double distance = 0;  // the curves' squared Mahalanobis distances from the mean
  double observations = 0;
  Matrix shrinkage, scatter;
  Vector deviation;
  Matrix expected, observed;
};

/// The likelihood of all the processes' curves, with their coefficients integrated out.
class MarginalLikelihood {
 public:
  /// The arguments must outlive it. The backend must have a Likelihood.
  MarginalLikelihood(const Backend& backend, CurveSource& source, const Control& control);

  /// In one pass. Throws Interrupted, on all processes, if one was asked to stop.
  [[nodiscard]] std::vector<LikelihoodTerms> evaluate(std::span<const Population> populations, Derivatives derivatives,
                                                      bool mixed) const;
  [[nodiscard]] Vector values(std::span<const Population> populations, bool mixed) const;

 private:
  const Backend& backend_;
  const CurveSource& source_;
  const Control& control_;
  std::unique_ptr<Likelihood> held_;  // null if the source streams
};

}  // namespace bfda
