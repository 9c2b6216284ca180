// The span in which the covariates' effects are estimated.
#pragma once

#include "model/model.hpp"
#include "model/spline_gaussian.hpp"
#include "selection/mean_prior.hpp"

namespace bfda {

/// Orthonormal directions D among the splines, from the smoothest on: eigenvectors of a dense covariance, or cosines
/// under a Markov process. There are as many as the curves and the effects vary in, as far as that can be paid for.
class EffectDirections {
 public:
  static constexpr double kSmoothness = 2.5;  // of the Matern part of an effect's prior

  struct Study {
    Index functions;        // the mean and the effects
    double curves, groups;  // a group has its times and weights in common
    Matrix effects;         // any earlier estimates, for covariates of unit variance: a row of coefficients each
  };

  EffectDirections(const Model& model, const SplineGaussian& curves, const Study& study);

  [[nodiscard]] Index size() const { return rows_.rows(); }
  /// Those on which the Matern part of a prior acts.
  [[nodiscard]] Index leading() const { return leading_at_sites_.rows(); }
  /// D'
  [[nodiscard]] const dense::Panel& rows() const { return rows_; }
  /// The curves' average variance.
  [[nodiscard]] double level() const { return level_; }
  /// A covariate's standard deviation may move a curve as far as curves differ. No prior is narrower, since one that
  /// shrank to nothing would leave the tests no chance of error and the bands no width.
  [[nodiscard]] const Matrix& narrowest_prior() const { return narrowest_prior_; }
  /// The priors of the leading directions, with the narrowest as C. They refer to this object.
  [[nodiscard]] MeanPrior leading_priors() const;
  /// If the directions are fewer than are wanted.
  [[nodiscard]] const std::optional<std::string>& warning() const { return warning_; }

 private:
  /// The leading rows' coordinates of a correlation among the sites, at the curves' level.
  [[nodiscard]] Matrix coordinates(const Matrix& correlation) const;
  [[nodiscard]] Matrix matern(double range) const;
  /// Keeps some leading `candidates`. Smooth curves are served by the `usual` number.
  void choose(const Matrix& candidates, Index usual, const SplineGaussian& curves, const Study& study);

  Vector sites_;  // in shares of the domain
  double circumference_, level_;
  dense::Panel rows_, leading_at_sites_;
  Matrix narrowest_prior_;
  std::optional<std::string> warning_;
};

}  // namespace bfda
