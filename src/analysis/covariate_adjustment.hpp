// A classifier's scores joined with scalar covariates, by a multinomial logistic regression on both.
#pragma once

#include "analysis/learned.hpp"

namespace bfda {

/// A class's log odds are its log share, plus a positive multiple of its score, plus a linear function of the
/// covariates. So what the curves and the covariates both say is counted once.
class CovariateAdjustment {
 public:
  /// The posterior mode. All matrices have a row per curve: the scores must be held out, and the covariates
  /// standardised. A row counts as 1 / `design_effect` of an independent one.
  CovariateAdjustment(const Matrix& scores, const Matrix& covariates, const Matrix& indicators, const Vector& shares,
                      double design_effect);
  CovariateAdjustment(const Learned& learned, const std::string& name, Index covariates, Index classes);
  void keep(Learned& learned, const std::string& name) const { learned.put(name + "adjustment", parameters_); }

  /// The log odds, less the log shares.
  [[nodiscard]] Matrix operator()(const Matrix& scores, const Matrix& covariates) const;

 private:
  Vector parameters_;  // the log of the scores' multiple, then each class's intercept and slopes
};

}  // namespace bfda
