#pragma once

#include <bfda/control.hpp>

#include "condition/statistics.hpp"
#include "sampler/processor.hpp"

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
  /// The arguments must outlive it.
  MarginalLikelihood(Processor& processor, CurveSource& source, const Control& control)
      : processor_(processor), source_(source), control_(control) {}

  /// In one pass. Throws Interrupted, on all processes, if one was asked to stop.
  [[nodiscard]] std::vector<LikelihoodTerms> evaluate(std::span<const Population> populations, Derivatives derivatives,
                                                      bool mixed) const;
  [[nodiscard]] Vector values(std::span<const Population> populations, bool mixed) const;

 private:
  /// Over this process's curves, and then the sum of squares of any that streamed.
  [[nodiscard]] std::vector<double> own_sums(const Backend& backend, std::span<const Population> populations,
                                             const LikelihoodLayout& at, bool mixed) const;

  Processor& processor_;
  CurveSource& source_;
  const Control& control_;
  mutable const Backend* backend_ = nullptr;
  mutable std::unique_ptr<Likelihood> resident_;  // on that backend; null if the source streams
};

}  // namespace bfda
