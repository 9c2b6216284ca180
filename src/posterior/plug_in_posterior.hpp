#pragma once

#include "condition/conditional.hpp"
#include "posterior/fit_state.hpp"
#include "posterior/smoothed_curve.hpp"

namespace bfda {

/// Conditions curve after curve on a population that is taken as known. An error in its mean, with the root E, reaches
/// a curve through A = I - C B' W B, and so adds A E E' A' to the curve's covariance. It serves one thread, and the
/// arguments of its constructors must outlive it.
class PlugInPosterior {
 public:
  explicit PlugInPosterior(const Rival& rival);
  /// The fit's sampled model, with another distribution of the curves.
  PlugInPosterior(const FitState& fit, const SplineGaussian& prior);

  /// False if the observation model sets the curve aside. Otherwise the functions below are of it, until the next call.
  bool observe(const CurveView& curve);
  /// With the prior's odds against the points that it takes for outliers.
  [[nodiscard]] double log_marginal() const;
  /// The score of Scorer, on this curve alone and without a prior.
  [[nodiscard]] double own_score();
  [[nodiscard]] CurveComponent component(double weight);

 private:
  PlugInPosterior(const SplineBasis& basis, const ObservationModel& observations, const SplineGaussian& prior,
                  double noise_variance, const Terms& terms);

  const ObservationModel& observations_;
  const SplineGaussian& prior_;
  const Matrix* mean_error_ = nullptr;  // E
  Cavities cavities_;
  Conditional conditional_;
  CurveComponent component_;
  bool has_band_ = false;  // of the present factorisation
  Matrix reached_;         // A E
  Vector residuals_;
  double outliers_ = 0;
};

}  // namespace bfda
