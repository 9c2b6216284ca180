#pragma once

#include "condition/conditional.hpp"
#include "condition/point_prediction.hpp"
#include "model/noise_model.hpp"

namespace bfda {

/// The noise of one curve's points.
struct CurveNoise {
  std::vector<double> weights;   // as in CurveView, with outliers discounted. Zero for a curve that is set aside
  std::vector<double> factors;   // each point's variance over a typical one's, were it no outlier; empty if all are 1
  std::vector<double> outliers;  // probabilities; empty if all are 0
  double observations = 0;       // what the curve counts for in the estimate of the noise
  bool constant = false;
  bool set_aside = false;

  /// Whether the curve is smoothed by itself, since the others say nothing about it.
  [[nodiscard]] bool stands_alone() const { return constant || set_aside; }
  [[nodiscard]] double factor(std::size_t point) const { return factors.empty() ? 1 : factors[point]; }
  [[nodiscard]] double outlier(std::size_t point) const { return outliers.empty() ? 0 : outliers[point]; }
  [[nodiscard]] bool is_outlier(std::size_t point) const { return outlier(point) > 0.5; }
  /// The curve with these weights. It must not outlive them.
  [[nodiscard]] CurveView on(CurveView curve) const {
    curve.weights = weights;
    return curve;
  }
};

/// A curve's own log factor on the noise variance, given its sum of squares without that factor. Its prior is normal,
/// but for a small chance of a much wider one: a single odd instrument should not loosen the prior of all the others.
struct OwnFactor {
  double mode = 0, variance = 0;
  double log_likelihood = 0;          // at the mode
  double log_evidence = 0;            // with the factor integrated out
  double score = 0, information = 0;  // of that, for the prior's centre

  static OwnFactor given(double squares, double degrees, double spread);
};

/// Finds the weights of a curve's points, by turns with what its points say of each other. It serves one thread.
class Reweighter {
 public:
  /// A curve part of the way there.
  struct State {
    std::vector<BasisRow> rows;
    Vector residuals;
    Vector observed;                      // the values, on the scale of the noise's level
    std::vector<PointPrediction> points;  // empty before the first step
    double own_factor = 1;
    std::vector<Interval> levels;  // where each point's may lie, under noise by level; empty until that is known
  };

  /// The arguments must outlive it.
  Reweighter(const NoiseModel& noise_model, const SplineBasis& basis)
      : noise_model_(noise_model), basis_(basis), conditional_(noise_model.pilot) {}

  [[nodiscard]] CurveNoise weigh(const CurveView& curve);

  /// What the points say of each other once their weights have settled.
  [[nodiscard]] State settle(const CurveView& curve);
  [[nodiscard]] State begin(const CurveView& curve) const;
  /// Renews the evidence under the present weights, and the weights under that. False if they have settled.
  bool step(const CurveView& curve, State& state);

 private:
  /// The factors that do not depend on the values.
  [[nodiscard]] double given_factor(const CurveView& curve, std::size_t point) const;
  [[nodiscard]] CurveNoise weigh_constant(const CurveView& curve);
  bool discount_outliers(std::vector<PointPrediction>& points) const;

  const NoiseModel& noise_model_;
  const SplineBasis& basis_;
  Conditional conditional_;
};

/// Calls `use(i, noise)` for each i below `count`, on threads.
void weigh_each(const NoiseModel& noise_model, const SplineBasis& basis, std::size_t count,
                const std::function<CurveView(std::size_t)>& curve,
                const std::function<void(std::size_t, CurveNoise)>& use);

}  // namespace bfda
