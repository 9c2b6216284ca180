// The one score by which models are compared, whatever their kernel, basis and noise.
#pragma once

#include "model/point_prediction.hpp"
#include "selection/selected_model.hpp"

namespace bfda {

/// A model that is being tried.
struct Trial : SelectedModel {
  double penalty = 0;  // of the weights that the process was fitted with

  /// The noise model, with the process for its pilot.
  [[nodiscard]] NormalNoise piloted() const;
};

struct ScoredTrial : Trial {
  std::vector<PointPrediction> points;  // its leave-one-out predictions
  double score = 0;                     // the log of its weight, but for a constant
  double log_score = 0;                 // the first term of that
};

/// For the leave-one-out errors e_j of n points, with the predictive densities p_j, the score is
///
///   (a (sum log p_j(e_j) - c) - b n / 2 log(sum e_j^2 / n)) / sqrt(n) + log prior.
///
/// The first sum is the log score, and c is what the evidence charges for the parameters that were fitted to the same
/// points. That alone would reward noise that absorbs the curves' own peaks, which are not normal either. So the log
/// score of the same errors under one normal variance is added, which only accuracy can raise. No candidate is true,
/// and the standard error of a difference in such sums grows as sqrt(n), so they are tempered by that.
class Scorer {
 public:
  /// The curves must outlive it. If they `have_sites`, the squared errors are weighted by those sites' precisions.
  explicit Scorer(std::span<const CurveView> curves, bool have_sites = false);

  [[nodiscard]] std::span<const CurveView> curves() const { return curves_; }
  /// A weight for each point, with the mean 1, by which every curve counts alike. One dense curve would otherwise speak
  /// for many sparse ones.
  [[nodiscard]] const std::vector<double>& weights_by_curve() const { return weights_by_curve_; }
  [[nodiscard]] std::vector<PointPrediction> predict(const Trial& trial) const;
  /// `cavities_of(i)` serves a `chunk` of curves from i on, under the pilot of `noise`.
  [[nodiscard]] std::vector<PointPrediction> predict(const NormalNoise& noise,
                                                     const std::function<Cavities(std::size_t)>& cavities_of,
                                                     std::size_t chunk) const;

  [[nodiscard]] ScoredTrial score(Trial trial) const;
  [[nodiscard]] ScoredTrial score(Trial trial, std::vector<PointPrediction> points) const;
  [[nodiscard]] double mean_square_error(const std::vector<PointPrediction>& points) const;

 private:
  std::span<const CurveView> curves_;
  std::vector<double> weights_by_curve_;
  std::vector<bool> tied_;  // points whose density is left out, since a model that trusts ties can give them any
  std::vector<double> error_weights_;  // 0 for extreme points, since a few faults would swamp all others
};

/// That without the prior, from the first sum less c.
inline double tempered_score(double log_score, double mean_square, double points) {
  return (kLogScoreWeight * log_score - kAccuracyWeight * points / 2 * std::log(mean_square + 1e-300)) /
         std::sqrt(points);
}

}  // namespace bfda
