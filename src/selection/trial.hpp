// How models with different noise are compared.
#pragma once

#include "model/point_prediction.hpp"
#include "selection/model_selector.hpp"

namespace bfda {

/// A model that is being tried.
struct Trial : SelectedModel {
  double penalty = 0;  // of the weights that the process was fitted with

  /// The noise model, with the process for its pilot.
  [[nodiscard]] NormalNoise piloted() const;
};

/// How much higher the log evidence of `one` is, on the curves that both were fitted to.
double advantage(const Trial& one, const Trial& other);

/// A model's leave-one-out predictions of some curves' points.
class Assessment {
 public:
  /// The curves must outlive it. `noise` has a pilot in this basis.
  Assessment(const NormalNoise& noise, const SplineBasis& basis, std::span<const CurveView> curves);
  Assessment(const Trial& trial, std::span<const CurveView> curves)
      : Assessment(trial.piloted(), trial.process.interpolation.basis(), curves) {}

  [[nodiscard]] std::span<const CurveView> curves() const { return curves_; }
  [[nodiscard]] const std::vector<PointPrediction>& points() const { return points_; }
  /// The mean log predictive density of a point.
  [[nodiscard]] double log_score() const { return log_score_; }
  /// Each curve's sum of squared errors.
  [[nodiscard]] Vector squares_by_curve() const;
  /// The sum over the points that `judge` does not take for outliers.
  [[nodiscard]] double ordinary_squares(const Assessment& judge) const;
  /// Whether the log score exceeds the other by more than a misshapen kernel could make it.
  [[nodiscard]] bool is_decisive_against(double log_score) const;

 private:
  std::span<const CurveView> curves_;
  std::vector<PointPrediction> points_;
  double log_score_ = 0;
};

/// Whether the `rich` model's noise is what its evidence says, and not the curves' own peaks or turns. Those are not
/// normal either, so heteroscedastic noise gains evidence by absorbing them, but it then predicts worse than `plain`.
bool is_borne_out(const Trial& rich, const Assessment& own, const Trial& plain, const Assessment& standard);

}  // namespace bfda
